import jsonpointer from 'jsonpointer';

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Under Jest, what `fetch` or `structuredClone` makes has the `Object.prototype` of another realm. */
export function isPlainObject(value: unknown): value is JsonObject {
  if (!isObject(value)) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.hasOwn(prototype, 'isPrototypeOf');
}

/** An object or a list. */
export function isStructure(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

export function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}

export function isStringList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

export function asList<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? value : [value as T];
}

/** The parsed value, or undefined if `text` is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null && !Object.isFrozen(value))
    for (const member of Object.values(Object.freeze(value))) deepFreeze(member);
  return value;
}

/** The keys of a JSON pointer (RFC 6901), or undefined if it is malformed. */
export function parsePointer(pointer: string): string[] | undefined {
  if (pointer === '') return [];
  if (!pointer.startsWith('/') || /~(?![01])/.test(pointer)) return undefined;
  return pointer
    .slice(1)
    .split('/')
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
}

/** Data members only: `constructor`, `__proto__` and a list's `length` are none. */
function hasMember(value: unknown, key: string): value is JsonObject {
  return isStructure(value) && Object.prototype.propertyIsEnumerable.call(value, key);
}

/** The value under a list of keys. */
export function valueAt(document: unknown, keys: readonly string[]): unknown {
  return keys.reduce((value, key) => (hasMember(value, key) ? value[key] : undefined), document);
}

export interface Pointer {
  readonly keys: readonly string[];
  read(document: unknown): unknown;
}

/** A JSON pointer, or undefined if it is malformed. */
export function compilePointer(pointer: string): Pointer | undefined {
  const keys = parsePointer(pointer);
  if (!keys) return undefined;
  // jsonpointer follows inherited properties, so it is given one checked step at a time.
  const steps = (pointer.match(/\/[^/]*/g) ?? []).map((step) => jsonpointer.compile(step));
  const read = (document: unknown): unknown =>
    keys.reduce((value, key, at) => (hasMember(value, key) ? steps[at]?.get(value) : undefined), document);
  return { keys, read };
}
