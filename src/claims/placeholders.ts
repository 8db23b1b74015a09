import { ConfigError, Refusal } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';
import { compilePointer, type Pointer } from '../util/json.ts';
import { adviseName } from '../util/spelling.ts';
import { readAll, whenKnown } from './at-once.ts';
import { toJson } from './body.ts';
import type { EnforcerRequest } from './provider.ts';

/** A string; a list if a placeholder gave a list; undefined if a value is missing. */
export type Rendered = string | string[] | undefined;

export type Template = (request: EnforcerRequest) => MaybePromise<Rendered>;

type Reader = (request: EnforcerRequest) => unknown;

/** What is sent once stays plain text, which can stand in a URL. An application's own test may give no `values`. */
const listIfRepeated = (values: readonly string[] | undefined): readonly string[] | undefined =>
  values && values.length > 1 ? values : undefined;

const PLAIN = new Map<string, Reader>([
  ['request.remoteAddr', (request) => request.remoteAddr],
  ['request.method', (request) => request.method],
  ['request.uri', (request) => request.uri],
  ['request.relativePath', (request) => request.relativePath],
  ['request.secure', (request) => request.secure],
  ['request.body', (request) => request.body()],
  ['keycloak.access_token', (request) => request.accessToken],
]);

const WITH_ARGUMENT = new Map<string, (argument: string) => Reader>([
  ['request.parameter', (name) => (request) => request.parameter(name)],
  ['request.parameters', (name) => (request) => request.parameters(name)],
  ['request.header', (name) => (request) => listIfRepeated(request.headerValues?.(name)) ?? request.header(name)],
  ['request.cookie', (name) => (request) => listIfRepeated(request.cookieValues?.(name)) ?? request.cookie(name)],
  ['request.pathParameter', (name) => (request) => request.pathParameter(name)],
  [
    'request.body',
    (pointer) => {
      pointerOf(pointer);
      return (request) => request.body(pointer);
    },
  ],
  [
    'keycloak.access_token',
    (pointer) => {
      const { read } = pointerOf(pointer);
      return (request) => read(request.tokenClaims);
    },
  ],
]);

/** A brace before a letter opens a placeholder; any other brace, as in JSON or `\d{3}`, is text. */
const OPENING = /\{\s*[A-Za-z]/g;
const PLACEHOLDER = /\{\s*([\w.]+)(?:\[(?:'([^']+)'|"([^"]+)")\])?\s*\}/y;

/** Several lists in one text multiply. */
const MAX_VALUES = 1000;

export function pointerOf(text: string): Pointer {
  const pointer = compilePointer(text);
  if (!pointer)
    throw new ConfigError(`"${text}" is not a JSON pointer. Write it like /a/b, with ~0 for ~ and ~1 for /.`);
  return pointer;
}

function readerFor(name: string, argument: string | undefined): Reader {
  const reader = argument === undefined ? PLAIN.get(name) : WITH_ARGUMENT.get(name)?.(argument);
  if (reader) return reader;
  if (WITH_ARGUMENT.has(name)) throw new ConfigError(`{${name}} needs a name, as in {${name}['a']}.`);
  if (PLAIN.has(name)) throw new ConfigError(`{${name}} takes no name in brackets.`);
  const known = [...new Set([...PLAIN.keys(), ...WITH_ARGUMENT.keys()])];
  throw new ConfigError(`{${name}} is not a placeholder. ${adviseName(name, known)}`);
}

/** The text around the placeholders, which has one piece more than there are readers. */
function parseTemplate(text: string): { pieces: string[]; readers: Reader[] } {
  const pieces: string[] = [];
  const readers: Reader[] = [];
  let position = 0;
  for (const { index } of text.matchAll(OPENING)) {
    if (index < position) continue;
    PLACEHOLDER.lastIndex = index;
    const [whole, name, single, double] = PLACEHOLDER.exec(text) ?? [];
    if (!whole || !name)
      throw new ConfigError(
        `The placeholder at character ${index + 1} is malformed. Write it like {request.header['a']}.`,
      );
    pieces.push(text.slice(position, index));
    readers.push(readerFor(name, single ?? double));
    position = index + whole.length;
  }
  return { pieces: [...pieces, text.slice(position)], readers };
}

const asText = (value: unknown): string => (typeof value === 'object' ? toJson(value) : String(value));

/** A JSON value as claim text: a list gives one value for each item, an object gives its JSON. */
export function render(value: unknown): Rendered {
  if (value === undefined || value === null) return undefined;
  if (!Array.isArray(value)) return asText(value);
  const items = value.filter((item) => item !== null).map(asText);
  return items.length ? items : undefined;
}

function fill(pieces: readonly string[], values: readonly unknown[], encode: (value: string) => string): Rendered {
  let result: string | string[] = pieces[0] ?? '';
  for (let index = 0; index < values.length; index++) {
    const value = render(values[index]);
    if (value === undefined) return undefined;
    const after = pieces[index + 1];
    if (typeof value === 'string' && typeof result === 'string') {
      result += encode(value) + after;
      continue;
    }
    const starts: string[] = [result].flat();
    const items = [value].flat();
    if (starts.length * items.length > MAX_VALUES)
      throw new Refusal(413, 'claims-too-large', `A claim would have over ${MAX_VALUES} values.`);
    result = starts.flatMap((start) => items.map((item) => start + encode(item) + after));
  }
  return typeof result === 'string' ? result.trim() : result.map((each) => each.trim());
}

/**
 * Parses text with placeholders, such as `id-{request.header['x-id']}`, and throws a ConfigError for a bad one.
 * Values are inserted as text, through `encode` if it is given, and are never read again.
 */
export function compilePlaceholders(text: string, encode: (value: string) => string = String): Template {
  const { pieces, readers } = parseTemplate(text);
  const [only] = readers;
  // Most texts have one placeholder, and this runs for every request.
  if (only && readers.length === 1) {
    const fillOne = (value: unknown): Rendered => fill(pieces, [value], encode);
    return (request) => whenKnown(only(request), fillOne);
  }
  return (request) => {
    const reading = readAll(readers, (read) => read(request));
    return whenKnown(reading, (values) => fill(pieces, values, encode));
  };
}
