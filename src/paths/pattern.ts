import { ConfigError } from '../errors.ts';

/** One segment of a pattern: fixed text, or a `{name}`. */
export type PatternSegment = { readonly parameter: string } | LiteralSegment;

export interface LiteralSegment {
  readonly parameter?: undefined;
  /** Decoded, in the letter case as written. */
  readonly text: string;
  readonly key: string;
}

export interface Pattern {
  readonly source: string;
  readonly kind: 'exact' | 'template' | 'suffix' | 'wildcard';
  /** For a suffix or a wildcard, its directory. */
  readonly segments: readonly PatternSegment[];
  /** The end that a suffix requires, with its dot; otherwise empty. */
  readonly extension: string;
  /** The same for all patterns that match the same paths. */
  readonly shape: string;
}

const FORMS = 'Use an exact path, {name} for a whole segment, and a final /* or /*.ext';

/** Joins keys. No path or pattern can hold it, while a segment may hold a slash. */
export const SEPARATOR = '\n';

export function foldCase(text: string): string {
  return text.toLowerCase();
}

/** Express compares undecoded paths, so it ignores the case of ASCII letters only. */
export function foldAsciiCase(text: string): string {
  return text.replace(/[A-Z]+/g, foldCase);
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // A lone % in a pattern stands for itself.
    return text;
  }
}

function parseSegment(written: string): PatternSegment | string {
  const parameter = /^\{([^{}*]+)\}$/.exec(written)?.[1];
  if (parameter !== undefined)
    return parameter.includes(':') ? `cannot restrict "${written}" with a regular expression. ${FORMS}` : { parameter };
  // Taken as fixed text, Express's `:id` would leave the paths that were meant unguarded.
  if (/[{}*]|^:\w/.test(written)) return `cannot use "${written}" there. ${FORMS}`;
  const text = decode(written);
  if (text === '') return 'has an empty segment. Remove the double slash';
  if (text === '.' || text === '..' || /[?#]/.test(written) || /[\\\p{Cc}]/u.test(text))
    return 'could never match a request. Leave out dot segments, backslashes, control characters, ? and #';
  return { text, key: foldCase(text) };
}

export function parsePattern(source: string): Pattern | { problem: string } {
  if (!source.startsWith('/')) return { problem: 'must start with /' };
  if (source !== source.trimEnd()) return { problem: 'ends in white space. Remove it, or write it as %20' };
  const parts = source.slice(1).split('/');
  if (parts.at(-1) === '') parts.pop();
  const open = /^\*(\.[^{}*?#\\\p{Cc}]+)?$/u.exec(parts.at(-1) ?? '');
  if (open) parts.pop();

  const segments: PatternSegment[] = [];
  for (const part of parts) {
    const segment = parseSegment(part);
    if (typeof segment === 'string') return { problem: segment };
    segments.push(segment);
  }
  const extension = foldCase(decode(open?.[1] ?? ''));
  const closedKind = segments.some(({ parameter }) => parameter !== undefined) ? 'template' : 'exact';
  const keys = segments.map((segment) => (segment.parameter === undefined ? segment.key : '\x01'));
  if (open) keys.push(`\x02${extension}`);
  const kind = open ? (extension ? 'suffix' : 'wildcard') : closedKind;
  // An array that was pushed to keeps room for 16 more, which counts where thousands of patterns are held.
  return { source, kind, segments: segments.slice(), extension, shape: keys.join(SEPARATOR) };
}

const isClosed = ({ kind }: Pattern): boolean => kind === 'exact' || kind === 'template';
const isLiteral = (segment: PatternSegment | undefined): number => Number(segment?.parameter === undefined);
const countLiterals = ({ segments }: Pattern): number => segments.reduce((sum, segment) => sum + isLiteral(segment), 0);

/** For two patterns that match one path: positive if `a` wins, negative if `b` does, 0 if they have one shape. */
export function compareSpecificity(a: Pattern, b: Pattern): number {
  const difference =
    Number(isClosed(a)) - Number(isClosed(b)) ||
    a.segments.length - b.segments.length ||
    Number(a.kind === 'suffix') - Number(b.kind === 'suffix') ||
    countLiterals(a) - countLiterals(b);
  if (difference) return difference;
  for (let index = 0; index < a.segments.length; index++) {
    const leftmost = isLiteral(a.segments[index]) - isLiteral(b.segments[index]);
    if (leftmost) return leftmost;
  }
  return a.extension.length - b.extension.length;
}

/** For text that the configuration's schema has checked. */
export function checkedPattern(source: string): Pattern {
  const pattern = parsePattern(source);
  if ('problem' in pattern) throw new ConfigError(`The path ${source} ${pattern.problem}.`);
  return pattern;
}
