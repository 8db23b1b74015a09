import { isPlainObject } from '../util/json.ts';

const PLACEHOLDER = /\$\{env\.([^}:]+)(?::([^}]*))?\}/g;

export type KeyPath = readonly PropertyKey[];

/** Copies `value` with every `${env.NAME:fallback}` filled in. One with no value and no fallback is reported, and empty. */
export function substituteEnvironment(
  value: unknown,
  unset: (name: string, path: KeyPath) => void,
  path: KeyPath = [],
): unknown {
  if (typeof value === 'string')
    return value.replace(PLACEHOLDER, (_, name: string, fallback: string | undefined) => {
      const found = (Object.hasOwn(process.env, name) && process.env[name]) || fallback;
      if (found === undefined) unset(name, path);
      return found ?? '';
    });
  if (Array.isArray(value)) return value.map((item, index) => substituteEnvironment(item, unset, [...path, index]));
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [key, substituteEnvironment(member, unset, [...path, key])]),
  );
}
