// What a pattern matches, and which of two patterns wins.
import { pathToRegexp, type Token } from 'path-to-regexp';
import {
  foldCase,
  PARAMETER_KEY,
  type Pattern,
  SEPARATOR,
  type Segment,
  type VariableSegment,
} from '../config/pattern.ts';
import { foldAsciiCase, type Reading, refuse } from './request-path.ts';

export type { Pattern };

/** Users can write any number of patterns that one segment must be tried against, so its length is bounded. */
const MAX_SPLIT_LENGTH = 1024;

const expressions = new WeakMap<VariableSegment, RegExp>();

/** Built from tokens, so that no fixed text is taken for syntax. path-to-regexp matches them in linear time. */
function expressionOf(segment: VariableSegment): RegExp {
  let expression = expressions.get(segment);
  if (expression) return expression;
  const tokens = segment.texts.flatMap((text, index): Token[] => [
    ...(index > 0 ? [{ type: 'param', name: String(index) } as const] : []),
    ...(text ? [{ type: 'text', value: foldCase(text) } as const] : []),
  ]);
  expression = pathToRegexp({ tokens }, { delimiter: SEPARATOR, trailing: false }).regexp;
  expressions.set(segment, expression);
  return expression;
}

/** The values that `text` gives a segment's parameters, or undefined if it does not match. */
export function argumentsOf(segment: VariableSegment, text: string): string[] | undefined {
  if (segment.key === PARAMETER_KEY) return text ? [text] : undefined;
  if (segment.names.length === 0) return foldCase(text).startsWith(segment.key.slice(0, -1)) ? [] : undefined;
  if (text.length > MAX_SPLIT_LENGTH) refuse('has a segment that is too long to be split into parameters');
  const expression = expressionOf(segment);
  return (expression.exec(text) ?? expression.exec(foldCase(text)))?.slice(1);
}

/** Whether the segment's letters outside ASCII have the case that they have in `value`. */
function agreesInCase(segment: Segment, value: string): boolean {
  if (!segment.names) return foldAsciiCase(segment.text) === foldAsciiCase(value);
  const values = argumentsOf(segment, value) ?? [];
  const spelt = segment.texts.map((text, index) => text + (values[index] ?? '')).join('');
  return foldAsciiCase(value).startsWith(foldAsciiCase(spelt));
}

export function matchesSegment(segment: Segment, { keys, values, asciiCaseOnly }: Reading, position: number): boolean {
  const key = keys[position];
  if (key === undefined || (segment.names ? !argumentsOf(segment, key) : segment.key !== key)) return false;
  return !asciiCaseOnly || agreesInCase(segment, values[position] ?? '');
}

export const isClosed = ({ kind }: Pattern): boolean => kind === 'exact' || kind === 'template';

export function matches(pattern: Pattern, reading: Reading): boolean {
  const { segments, extension } = pattern;
  const rest = reading.keys.length - segments.length;
  if (isClosed(pattern) && rest !== 0) return false;
  if (extension && !(rest > 0 && reading.keys.at(-1)?.endsWith(extension))) return false;
  return segments.every((segment, position) => matchesSegment(segment, reading, position));
}

/** What follows the exact pattern `prefix`, or undefined if the reading does not start with it. */
export function below({ segments }: Pattern, full: Reading): Reading | undefined {
  if (!segments.every((segment, position) => matchesSegment(segment, full, position))) return undefined;
  return { ...full, values: full.values.slice(segments.length), keys: full.keys.slice(segments.length) };
}

/** The decoded value of a parameter, if the pattern has it. */
export function parameterOf({ segments }: Pattern, reading: Reading, name: string): string | undefined {
  const position = segments.findIndex(({ names }) => names?.includes(name));
  const segment = segments[position];
  if (!segment?.names) return undefined;
  const values = argumentsOf(segment, reading.values[position] ?? '') ?? [];
  // Routers differ on where `{a}-{b}` splits `x-y-z`, so the handler's value is unknown.
  const between = segment.texts.slice(1, -1).map(foldCase);
  if (between.some((text, index) => (text + foldCase(values[index + 1] ?? '')).lastIndexOf(text) > 0))
    refuse('has a segment that can be split into parameters in two ways');
  return values[segment.names.indexOf(name)];
}

/** How many segments there are up to the last parameter; 0 without one. */
export function lengthToLastParameter(pattern: Pattern | undefined): number {
  return (pattern?.segments.findLastIndex(({ names }) => names?.length) ?? -1) + 1;
}

const countFixed = ({ segments }: Pattern): number => segments.reduce((sum, { names }) => sum + Number(!names), 0);

/** Fixed text counts for more than the one character that a parameter demands. */
function weightOf(segment: Segment | undefined): number {
  return segment?.names ? 2 * segment.texts.join('').length + Number(segment.names.length > 0) : 2 ** 30;
}

/** For two patterns that match one path: positive if `a` wins, negative if `b` does, 0 if they have one shape. */
export function compareSpecificity(a: Pattern, b: Pattern): number {
  if (a.shape === b.shape) return 0;
  let difference =
    Number(isClosed(a)) - Number(isClosed(b)) ||
    a.segments.length - b.segments.length ||
    Number(a.kind === 'suffix') - Number(b.kind === 'suffix') ||
    countFixed(a) - countFixed(b);
  for (let index = 0; !difference && index < a.segments.length; index++)
    difference = weightOf(a.segments[index]) - weightOf(b.segments[index]);
  return difference || a.extension.length - b.extension.length || (a.shape > b.shape ? 1 : -1);
}
