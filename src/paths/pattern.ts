// What a pattern matches, and which of two patterns wins.
import { unescape as decodeLeniently } from 'node:querystring';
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

/** `value`, as far as the segment reaches, with the segment's own fixed text. */
function respell(segment: Segment, value: string): string {
  if (!segment.names) return segment.text;
  if (segment.key === PARAMETER_KEY) return value;
  const values = argumentsOf(segment, value) ?? [];
  return segment.texts.map((text, index) => text + (values[index] ?? '')).join('');
}

const hasCaseOf = (segment: Segment, value: string): boolean => value.startsWith(respell(segment, value));

export function matchesSegment(segment: Segment, reading: Reading, position: number): boolean {
  const key = reading.keys[position];
  if (key === undefined || (segment.names ? !argumentsOf(segment, key) : segment.key !== key)) return false;
  const value = reading.values[position] ?? '';
  if (reading.minded?.[position]) return hasCaseOf(segment, value);
  return !reading.asciiCaseOnly || foldAsciiCase(value).startsWith(foldAsciiCase(respell(segment, value)));
}

export const isClosed = ({ kind }: Pattern): boolean => kind === 'exact' || kind === 'template';

export function matches(pattern: Pattern, reading: Reading): boolean {
  const { segments, extension } = pattern;
  const rest = reading.keys.length - segments.length;
  if (isClosed(pattern) && rest !== 0) return false;
  if (extension && !(rest > 0 && reading.keys.at(-1)?.endsWith(extension))) return false;
  if (!segments.every((segment, position) => matchesSegment(segment, reading, position))) return false;
  const { minded } = reading;
  return !minded || !differences(pattern, reading).some((position) => minded[position]);
}

/** For a pattern that matches: the positions, as in `Reading.minded`, where the path is spelt otherwise. */
export function differences({ source, kind, segments, extension }: Pattern, reading: Reading): number[] {
  const { values, hasFinalSlash = false } = reading;
  const positions: number[] = [];
  for (const [at, segment] of segments.entries()) if (!hasCaseOf(segment, values[at] ?? '')) positions.push(at);
  if (
    extension &&
    !decodeLeniently(source)
      .replace(/\/$/, '')
      .endsWith(values.at(-1)?.slice(-extension.length) ?? '')
  )
    positions.push(values.length - 1);
  // A wildcard covers either, and an instance may be no more than the start of the path.
  const endsPath = kind === 'suffix' || (kind !== 'wildcard' && segments.length === values.length);
  if (endsPath && values.length > 0 && source.endsWith('/') !== hasFinalSlash) positions.push(values.length);
  return positions;
}

/** What follows the exact pattern `prefix`, or undefined if the reading does not start with it. */
export function below({ segments }: Pattern, full: Reading): Reading | undefined {
  if (!segments.every((segment, position) => matchesSegment(segment, full, position))) return undefined;
  const { length } = segments;
  return {
    ...full,
    values: full.values.slice(length),
    keys: full.keys.slice(length),
    minded: full.minded?.slice(length),
  };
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

/** For two patterns that match one path: whether `other` fixes what `pattern` leaves to a parameter. */
export function fixesParameterOf(pattern: Pattern, other: Pattern): boolean {
  const last = pattern.segments.length - 1;
  return pattern.segments.some((own, at) => {
    if (!own.names?.length) return false;
    const theirs = other.segments[at];
    if (theirs) return weightOf(theirs) > weightOf(own);
    // A suffix from farther up would take paths from directories that are not its own.
    return other.kind === 'suffix' && isClosed(pattern) && at === last && other.segments.length === last;
  });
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
