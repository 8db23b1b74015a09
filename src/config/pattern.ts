// The syntax of a path pattern, in the file and on the server alike.
import { ConfigError } from '../errors.ts';

export interface FixedSegment {
  /** Decoded, in the letter case as written. */
  readonly text: string;
  readonly key: string;
  readonly names?: undefined;
}

/** `v{n}.json` has the texts `v` and `.json` around the name `n`. The prefix `pay*` has one text and no name. */
export interface VariableSegment {
  readonly texts: readonly string[];
  readonly names: readonly string[];
  readonly key: string;
}

export type Segment = FixedSegment | VariableSegment;

export interface Pattern {
  readonly source: string;
  /** A prefix is a wildcard whose last segment may go on. */
  readonly kind: 'exact' | 'template' | 'suffix' | 'wildcard';
  /** For a suffix or a wildcard, its directory. */
  readonly segments: readonly Segment[];
  /** The end that a suffix requires, with its dot; otherwise empty. */
  readonly extension: string;
  /** The same for all patterns that match the same paths. */
  readonly shape: string;
}

const FORMS = 'Use an exact path, {name} for a parameter, and a final *, /* or /*.ext';
const NEVER = 'could never match a request. Leave out dot segments, backslashes, control characters, ? and #';

/** Joins keys. No path or pattern can hold a control character, while a segment may hold a slash. */
export const SEPARATOR = '\n';
export const PARAMETER_KEY = '\x01';
const STAR_KEY = '\x02';

/** A sigma has two small forms, and which one it gets depends on what follows it. */
export function foldCase(text: string): string {
  return text.toLowerCase().replaceAll('ς', 'σ');
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // A lone % in a pattern stands for itself.
    return text;
  }
}

const canMatch = (written: string): boolean => !/[?#]/.test(written) && !/[\\\p{Cc}]/u.test(decode(written));

/** The segment, or what is wrong with it. */
export function parseSegment(written: string): Segment | string {
  const parts = written.split(/\{([^{}*]+)\}/);
  const fixed = parts.filter((_, index) => index % 2 === 0);
  const names = parts.filter((_, index) => index % 2 === 1);
  if (names.some((name) => name.includes(':')))
    return `cannot restrict "${written}" with a regular expression. ${FORMS}`;
  // Taken as fixed text, Express's `:id` would leave the paths that were meant unguarded.
  if (/[{}*]|^:\w/.test(fixed.join('/')) || fixed.slice(1, -1).includes(''))
    return `cannot use "${written}" there. ${FORMS}`;
  if (!fixed.every(canMatch)) return NEVER;
  const texts = fixed.map(decode);
  const key = texts.map(foldCase).join(PARAMETER_KEY);
  if (key === '') return 'has an empty segment. Remove the double slash';
  if (key === '.' || key === '..') return NEVER;
  return names.length ? { texts, names, key } : { text: decode(written), key };
}

function parsePrefix(written: string): Segment | string {
  const stem = parseSegment(written.slice(0, -1));
  if (typeof stem === 'string' || stem.names) return `cannot use "${written}" there. ${FORMS}`;
  return { texts: [stem.text], names: [], key: stem.key + STAR_KEY };
}

export function parsePattern(source: string): Pattern | { problem: string } {
  if (!source.startsWith('/') && source !== '*') return { problem: 'must start with /' };
  if (source !== source.trimEnd()) return { problem: 'ends in white space. Remove it, or write it as %20' };
  const parts = source.replace(/^\//, '').split('/');
  if (parts.at(-1) === '') parts.pop();
  const star = /^\*(\.[^{}*]+)?$/.exec(parts.at(-1) ?? '');
  if (star && !canMatch(parts.pop() ?? '')) return { problem: NEVER };
  const isPrefix = !star && source.endsWith('*');

  const parsed = parts.map((part, index) =>
    (isPrefix && index === parts.length - 1 ? parsePrefix : parseSegment)(part),
  );
  const problem = parsed.find((segment) => typeof segment === 'string');
  if (problem !== undefined) return { problem };
  const segments = parsed as Segment[];
  const extension = foldCase(decode(star?.[1] ?? ''));
  const closedKind = segments.some(({ names }) => names) ? 'template' : 'exact';
  const kind = extension ? 'suffix' : star || isPrefix ? 'wildcard' : closedKind;
  const shape = [...segments.map(({ key }) => key), ...(star ? [STAR_KEY + extension] : [])].join(SEPARATOR);
  return { source, kind, segments, extension, shape };
}

/** For text that the configuration's schema has checked. */
export function checkedPattern(source: string): Pattern {
  const pattern = parsePattern(source);
  if ('problem' in pattern) throw new ConfigError(`The path ${source} ${pattern.problem}.`);
  return pattern;
}

export function parameterNames({ segments }: Pattern): string[] {
  return segments.flatMap(({ names }) => names ?? []);
}
