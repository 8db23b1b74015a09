// A policy's `config`: strings, some of which hold a list as JSON.
import * as z from 'zod';
import { block, flag, text } from '../config/values.ts';
import { parseJson } from '../util/json.ts';

export type PolicyConfig = Readonly<Record<string, string>>;

/** One item of a list: what it names, and its `required` or `extendChildren`. */
export interface Entry {
  readonly name: string;
  readonly flag: boolean;
}

const optionalFlag = flag.nullish().transform(Boolean);
const plain = { read: text.transform((name) => ({ name, flag: false })), write: ({ name }: Entry) => name };
const requirement = {
  read: block({ id: text, required: optionalFlag }).transform(({ id, required }) => ({ name: id, flag: required })),
  write: ({ name, flag }: Entry) => ({ id: name, required: flag }),
};
const group = {
  read: block({ id: text.nullish(), path: text.nullish(), extendChildren: optionalFlag })
    .refine(({ id, path }) => id ?? path, 'needs a "path"')
    .transform(({ id, path, extendChildren }) => ({
      name: path ? path.replace(/^\/?/, '/').replace(/(?<=.)\/$/, '') : String(id),
      flag: extendChildren,
    })),
  write: ({ name, flag }: Entry) => ({ [name.startsWith('/') ? 'path' : 'id']: name, extendChildren: flag }),
};

const LISTS = {
  roles: requirement,
  clientScopes: requirement,
  groups: group,
  users: plain,
  clients: plain,
  resources: plain,
  scopes: plain,
  applyPolicies: plain,
};

export type ListKey = keyof typeof LISTS;

/** The lists that name things of the realm, and what each calls them. */
export const REALM_LISTS = {
  roles: 'role',
  groups: 'group',
  users: 'user',
  clients: 'client',
  clientScopes: 'client scope',
} as const;

export type RealmList = keyof typeof REALM_LISTS;

export const TIME_FIELDS = ['year', 'month', 'dayMonth', 'hour', 'minute'].flatMap((key) => [key, `${key}End`]);
const PERMISSION_KEYS = ['resources', 'defaultResourceType', 'scopes', 'applyPolicies'];

/** The keys that Keycloak reads, for each of its own types. */
export const CONFIG_KEYS = new Map<string, readonly string[]>([
  ['role', ['roles', 'fetchRoles']],
  ['group', ['groups', 'groupsClaim']],
  ['user', ['users']],
  ['client', ['clients']],
  ['client-scope', ['clientScopes']],
  ['time', ['nbf', 'noa', ...TIME_FIELDS]],
  ['regex', ['targetClaim', 'pattern', 'targetContextAttributes']],
  ['aggregate', ['applyPolicies']],
  ['resource', PERMISSION_KEYS],
  ['scope', PERMISSION_KEYS],
]);

export const SWITCHES = ['fetchRoles', 'targetContextAttributes'];

export interface Configured {
  readonly type: string;
  readonly config: PolicyConfig;
}

export const isPermission = ({ type }: Configured): boolean => type === 'resource' || type === 'scope';

/** Another type's key of the same name is its own business. */
export function isList(type: string, key: string): key is ListKey {
  return Object.hasOwn(LISTS, key) && (CONFIG_KEYS.get(type)?.includes(key) ?? false);
}

export const listsOf = (type: string): ListKey[] => (CONFIG_KEYS.get(type) ?? []).filter((key) => isList(type, key));

export function parseList(key: ListKey, value: string): z.ZodSafeParseResult<Entry[]> {
  const item: z.ZodType<Entry> = LISTS[key].read;
  const sample = JSON.stringify(writeList(key, [{ name: key === 'groups' ? '/name' : 'name', flag: false }]));
  return z
    .array(item, `must be a string that holds a JSON list, such as ${sample}`)
    .safeParse(parseJson(value || '[]'));
}

/** Of a policy that has been validated. */
export function entriesOf({ type, config }: Configured, key: ListKey): Entry[] {
  return isList(type, key) ? (parseList(key, config[key] ?? '').data ?? []) : [];
}

export const namesIn = (policy: Configured, key: ListKey): string[] => entriesOf(policy, key).map(({ name }) => name);

/** Keycloak keeps these lists as sets, so they are sorted here. */
export function writeList(key: ListKey, entries: readonly Entry[]): string {
  return `[${[...new Set(entries.map((entry) => JSON.stringify(LISTS[key].write(entry))))].sort().join(',')}]`;
}

/** Without what means the same as leaving it out. */
export function essence({ type, config }: Configured): PolicyConfig {
  const matters = ([key, value]: [string, string]): boolean => {
    if (!CONFIG_KEYS.has(type)) return true;
    if (!CONFIG_KEYS.get(type)?.includes(key)) return false;
    if (SWITCHES.includes(key)) return value.toLowerCase() === 'true';
    return key === 'pattern' || (value !== '' && !(isList(type, key) && value === '[]'));
  };
  return Object.fromEntries(Object.entries(config).filter(matters));
}
