// Reads the `config` of one exported policy. Its values are strings, and lists are JSON inside those strings.
import { z } from 'zod';
import { ConfigError } from '../errors.ts';
import { translateJavaPattern } from './java-regex.ts';
import type { Role, Rule, Unresolved } from './model.ts';

/** Looks up what a policy names, by name or id. Undefined means that the realm has no such thing: it is dropped. */
export interface RealmNames {
  userId(reference: string): string | undefined;
  role(reference: string): Role | Unresolved | undefined;
  clientId(reference: string): string | Unresolved | undefined;
  clientScope(reference: string): string | Unresolved | undefined;
  groupPath(reference: string): string | Unresolved | undefined;
}

export interface ConfigReader {
  readonly values: Readonly<Record<string, string>>;
  list<Item>(key: string, item: z.ZodType<Item>): Item[];
  refuse(key: string, problem: string): never;
}

/** Its `refuse` throws a ConfigError that names `place`. */
export function readerFor(values: Readonly<Record<string, string>>, place: string): ConfigReader {
  const refuse = (key: string, problem: string): never => {
    throw new ConfigError(`${place}, config.${key}: ${problem}.`);
  };
  return {
    values,
    refuse,
    list(key, item) {
      let value: unknown;
      try {
        value = JSON.parse(values[key] || '[]');
      } catch {
        refuse(key, 'it must be a string that holds a JSON list');
      }
      const { data, error } = z.array(item).safeParse(value);
      const issue = error?.issues[0];
      return data ?? refuse(key + z.core.toDotPath(issue?.path ?? []), issue?.message ?? 'it is not valid');
    },
  };
}

// Keycloak's JSON reader converts between strings, numbers and booleans.
const text = z.preprocess((value) => (typeof value === 'number' ? String(value) : value), z.string());
const flag = z.union([z.boolean(), z.stringbool(), z.int().transform(Boolean)], 'it must be true or false').nullish();
const requirement = z.object({ id: text, required: flag });
const group = z.object({ id: text.nullish(), path: text.nullish(), extendChildren: flag });

const isTrue = (value: string | undefined): boolean => value?.toLowerCase() === 'true';
const isDefined = <Value>(value: Value | undefined): value is Value => value !== undefined;

function compileRegex(config: ConfigReader): Rule {
  const { targetClaim: claim, pattern: source, targetContextAttributes } = config.values;
  if (!claim) config.refuse('targetClaim', 'a regex policy needs the claim to match');
  if (source === undefined) config.refuse('pattern', 'a regex policy needs a pattern');
  const pattern = translateJavaPattern(source);
  if (!pattern) return { kind: 'unsupported', reason: 'its pattern is invalid, or uses syntax that only Java has' };
  return { kind: 'regex', claim, pattern, pushed: isTrue(targetContextAttributes) };
}

function compileRole(config: ConfigReader, names: RealmNames): Rule {
  const roles = config.list('roles', requirement).flatMap(({ id, required }) => {
    const item = names.role(id);
    return item === undefined ? [] : [{ item, required: required ?? false }];
  });
  return { kind: 'role', roles, fetchRoles: isTrue(config.values.fetchRoles) };
}

function compileClientScope(config: ConfigReader, names: RealmNames): Rule {
  const scopes = config.list('clientScopes', requirement).flatMap(({ id, required }) => {
    const item = names.clientScope(id);
    return item === undefined ? [] : [{ item, required: required ?? false }];
  });
  return { kind: 'client-scope', scopes };
}

function compileGroup(config: ConfigReader, names: RealmNames): Rule {
  const groups = config.list('groups', group).flatMap((entry) => {
    const path = names.groupPath(entry.id ?? entry.path ?? config.refuse('groups', 'a group needs a path'));
    return path === undefined ? [] : [{ path, extendChildren: entry.extendChildren ?? false }];
  });
  return { kind: 'group', groups, claim: config.values.groupsClaim };
}

/** Until Keycloak 26.5, each new resource server got a "Default Policy" whose inline code only grants. */
function compileInlineScript(config: ConfigReader): Rule {
  const statements = (config.values.code ?? '').replace(/\/\/.*|\/\*[\s\S]*?\*\//g, '').trim();
  if (/^\$evaluation\.grant\(\)\s*;?$/.test(statements)) return { kind: 'always' };
  return config.refuse(
    'code',
    'inline code is not run, and Keycloak no longer imports it. Save it as NAME.js, and give the policy the type "script-NAME.js"',
  );
}

/** Any type but `aggregate`, which needs the other policies. */
export function compileRule(type: string, config: ConfigReader, names: RealmNames): Rule {
  switch (type) {
    case 'user':
      return { kind: 'user', userIds: config.list('users', text).map(names.userId).filter(isDefined) };
    case 'client':
      return { kind: 'client', clientIds: config.list('clients', text).map(names.clientId).filter(isDefined) };
    case 'role':
      return compileRole(config, names);
    case 'client-scope':
      return compileClientScope(config, names);
    case 'group':
      return compileGroup(config, names);
    case 'time':
      return { kind: 'time', limits: config.values };
    case 'regex':
      return compileRegex(config);
    case 'js':
      return compileInlineScript(config);
    default:
      if (type.startsWith('script-')) return { kind: 'script', file: type.slice('script-'.length) };
      return { kind: 'unsupported', reason: `the type "${type}" is not supported` };
  }
}
