// The building blocks of the schemas: values as people write them, and errors that name the key and the fix.
import { METHODS } from 'node:http';
import * as z from 'zod';
import { ConfigError } from '../errors.ts';
import { adviseName } from '../util/spelling.ts';
import type { KeyPath } from './environment.ts';

/** The longest delay that a Node timer takes. */
const MAX_INTEGER = 2 ** 31 - 1;

function fromText<Schema extends z.ZodType>(convert: (text: string) => unknown, schema: Schema) {
  return z.preprocess((value) => (typeof value === 'string' ? convert(value.trim()) : value), schema);
}

export const text = z.string('must be a string').min(1, 'must not be empty');

export const flag = fromText(
  (value) => (/^(true|false)$/i.test(value) ? value.toLowerCase() === 'true' : value),
  z.boolean('must be true or false'),
);

export function integer(min: number) {
  const message = `must be a whole number from ${min} to ${MAX_INTEGER}`;
  return fromText(
    (value) => (/^-?\d+$/.test(value) ? Number(value) : value),
    z.int(message).min(min, message).max(MAX_INTEGER, message),
  );
}

/** One of `choices`, in any letter case. */
export function choice<const Choices extends readonly [string, ...string[]]>(...choices: Choices) {
  return fromText(
    (value) => choices.find((known) => known.toLowerCase() === value.toLowerCase()) ?? value,
    z.enum(choices, `must be one of ${choices.join(', ')}`),
  );
}

export const httpMethod = fromText(
  (value) => value.toUpperCase(),
  z
    .string('must be an HTTP method, such as GET')
    .refine((method) => METHODS.includes(method), 'must be one HTTP method, such as GET'),
);

export const headerText = text.regex(/^[\x20-\x7e]*$/, 'must be printable ASCII, since it goes into a header');

export function isHttpUrl(value: string): boolean {
  return /^https?:\/\/[^\s/]\S*$/i.test(value) && URL.canParse(value);
}

export const httpUrl = fromText(
  (value) => value,
  text.refine(isHttpUrl, 'must be a URL such as https://sso.example.com'),
);

export function list<Item extends z.ZodType>(item: Item) {
  return z.array(item, 'must be a list, written in [ ]');
}

/** A list, of which a single item may stand alone. */
export function oneOrMore<Item extends z.ZodType>(item: Item) {
  return z.preprocess((value) => (Array.isArray(value) || value === undefined ? value : [value]), list(item));
}

export function callback<Callback>() {
  return z.custom<Callback>((value) => typeof value === 'function', 'must be a function');
}

export const anyObject = z.record(z.string(), z.unknown(), 'must be an object, written in { }');

/** An object whose unknown keys are errors. */
export function block<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? issue.keys.map((key) => `has the unknown key "${key}". ${adviseName(key, Object.keys(shape))}`).join(' It ')
        : 'must be an object, written in { }',
  });
}

export function formatKey(path: KeyPath): string {
  return path
    .map((key, index) => (typeof key === 'number' ? `[${key}]` : `${index ? '.' : ''}${String(key)}`))
    .join('');
}

/** `origin` is the file, or a name for an object. */
export function configError(origin: string, issues: readonly { path: KeyPath; message: string }[]): ConfigError {
  const lines = issues.map(({ path, message }) => {
    const subject = path.length ? `"${formatKey(path)}"` : 'the top level';
    return `${origin}: ${subject} ${message}${/[.?]$/.test(message) ? '' : '.'}`;
  });
  return new ConfigError(lines.join('\n'));
}

/** Validates `value`, which stands at the key `at` of `origin`. */
export function parse<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  origin: string,
  at: KeyPath = [],
): z.output<Schema> {
  const result = schema.safeParse(value, { jitless: true });
  if (result.success) return result.data;
  throw configError(
    origin,
    result.error.issues.map(({ path, message }) => ({ path: [...at, ...path], message })),
  );
}
