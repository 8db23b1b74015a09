import { foldCase } from '../config/pattern.ts';
import { Refusal } from '../errors.ts';

/** One way in which a router or a file server could understand a request's path. */
export interface Reading {
  /** Differs between any two readings that could be decided differently. */
  readonly id: string;
  /** The decoded segments, which parameters get. */
  readonly values: readonly string[];
  /** What a pattern's fixed text is compared with. */
  readonly keys: readonly string[];
  /** Letters outside ASCII must have the pattern's case too, as they must for Express. */
  readonly asciiCaseOnly: boolean;
  readonly hasFinalSlash?: boolean | undefined;
  /** For each segment, whether it must have the pattern's letter case; after them, the same for the final slash. */
  readonly minded?: readonly boolean[] | undefined;
  /** Set if the host may not read the path so at all. */
  readonly supposes?: 'empty-parameter' | 'rewrite';
}

/** The differences in spelling that some router of the host may mind. */
export interface Strictness {
  readonly letterCase: boolean;
  readonly finalSlash: boolean;
}

export const MINDS_BOTH: Strictness = { letterCase: true, finalSlash: true };

/** Stands in a key for an escape that Express would not undo, so that it equals no fixed text. */
export const UNDECODED = '\0';

const UNUSUAL = /[^ -~]|[%;\\#]|\/[/.]/;
const UPPER_CASE = /[A-Z]/;
const NEEDLESS_ESCAPE = /%(?:2[DE]|3\d|[46][1-9A-F]|[57][\dA]|5F|7E)/gi;
const DOT_SEGMENT = /(?:^|\/)\.\.?(?:$|[/;])/;

/** Each empty segment adds readings, and no real client sends this many. */
const MAX_EMPTY_SEGMENTS = 8;

/** Express compares undecoded paths, so it ignores the case of ASCII letters only. */
export function foldAsciiCase(text: string): string {
  return text.replace(/[A-Z]+/g, foldCase);
}

export function refuse(problem: string): never {
  throw new Refusal(400, 'invalid-path', `The path ${problem}.`);
}

/** Without a final empty segment. By hand, since String.split calls into the runtime and this runs for every request. */
function split(path: string): string[] {
  const segments: string[] = [];
  for (let start = 1; start < path.length; ) {
    const slash = path.indexOf('/', start);
    const end = slash < 0 ? path.length : slash;
    segments.push(path.slice(start, end));
    start = end + 1;
  }
  return segments;
}

function decodeSegment(written: string, allowEncodedSlash: boolean): string {
  let value: string;
  try {
    value = decodeURIComponent(written);
  } catch {
    refuse('has a bad percent-escape');
  }
  if (/[\\\p{Cc}]/u.test(value)) refuse('has a backslash or a control character');
  if (!allowEncodedSlash && value.includes('/')) refuse('has an encoded slash');
  if (DOT_SEGMENT.test(value)) refuse('has a dot segment');
  return value;
}

function reading(
  values: readonly string[],
  texts: readonly string[],
  asWritten: boolean,
  hasFinalSlash: boolean,
): Reading {
  const asciiCaseOnly = asWritten && values.some((value) => /[^ -~]/.test(value));
  const keys = texts.map(foldCase);
  return { id: JSON.stringify([values, keys, asciiCaseOnly]), values, keys, asciiCaseOnly, hasFinalSlash };
}

/** A mounted router swallows one extra slash, so the empty segments may vanish one by one, from the left. */
function* slashFoldings(segments: readonly string[]): Generator<readonly string[]> {
  yield segments;
  const empty = segments.indexOf('');
  if (empty >= 0) yield* slashFoldings(segments.toSpliced(empty, 1));
}

function readUnusual(path: string, allowEncodedSlash: boolean, hasFinalSlash: boolean): Reading[] {
  if (/[^ -~]|#/.test(path)) refuse('has a character that must be escaped');
  const segments = split(path);
  if (segments.filter((segment) => segment === '').length > MAX_EMPTY_SEGMENTS) refuse('has too many empty segments');
  const readings = new Map<string, Reading>();
  const add = (found: Reading): void => void readings.set(found.id, found);

  let values: string[] = [];
  for (const written of slashFoldings(segments)) {
    values = written.map((segment) => decodeSegment(segment, allowEncodedSlash));
    const undecoded = written.map((segment) => decodeURIComponent(segment.replace(NEEDLESS_ESCAPE, UNDECODED)));
    add(reading(values, undecoded, true, hasFinalSlash));
  }
  add(reading(values, values, false, hasFinalSlash));
  // The routers of Restify and Fastify can take a semicolon for the start of the query.
  const cut = /^([^;]*);.*\//.exec(path)?.[1];
  if (cut !== undefined) for (const found of readPath(cut, allowEncodedSlash)) add(found);
  const cleaned = values.map((value) => value.split(';', 1)[0] ?? '').filter(Boolean);
  add(reading(cleaned, cleaned, false, hasFinalSlash));
  return [...readings.values()];
}

/** Every reading of `path`, as written first and cleaned last. A request must pass under all of them. */
export function readPath(path: string, allowEncodedSlash: boolean): readonly Reading[] {
  if (path[0] !== '/') refuse('does not start with a slash');
  const hasFinalSlash = path.length > 1 && path.endsWith('/');
  if (UNUSUAL.test(path)) return readUnusual(path, allowEncodedSlash, hasFinalSlash);
  const values = split(path);
  const keys = UPPER_CASE.test(path) ? split(foldCase(path)) : values;
  return [{ id: path, values, keys, asciiCaseOnly: false, hasFinalSlash }];
}
