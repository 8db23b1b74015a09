// authorization.json: Keycloak's export of a resource server's settings, read into one form with a stable order.
import * as z from 'zod';
import { readJsonFile } from '../config/read-file.ts';
import { block, choice, configError, flag, list, oneOrMore, parse } from '../config/values.ts';
import { withoutNulls } from '../dev-server/realm/spellings.ts';
import { ConfigError } from '../errors.ts';
import { isObject, isScalar } from '../util/json.ts';
import { adviseName } from '../util/spelling.ts';
import { CONFIG_KEYS, isList, parseList, SWITCHES, TIME_FIELDS, writeList } from './policy-config.ts';

/** Keycloak's columns take no more, and it would answer with a bare 500. */
const MAX_LENGTH = 255;

const asText = (value: unknown): unknown => (isScalar(value) ? String(value) : value);
const short = z.string('must be a string').max(MAX_LENGTH, `must have at most ${MAX_LENGTH} characters`);
const label = z.preprocess(asText, short);
const name = z.preprocess(asText, short.min(1, 'must not be empty'));
const unused = z.string().optional().describe('Written by Keycloak. It has no effect: entries are matched by name.');
const byName = (value: unknown): unknown => (typeof value === 'string' ? { name: value } : value);

const configValue = z.preprocess(
  asText,
  z.string({
    error: ({ input }) => `must be a string. Keycloak keeps it as ${JSON.stringify(JSON.stringify(input))}`,
  }),
);

/** A file's unknown key is most likely a typo, while a newer server's is passed over. */
function schemaWith(object: typeof block) {
  const scope = z.preprocess(
    byName,
    object({
      id: unused,
      name: name.describe('An action, such as view.'),
      displayName: label.optional().describe('A name to show.'),
      iconUri: label.optional().describe('An icon to show.'),
    }),
  );
  const resource = object({
    _id: unused,
    name: name.describe('The name by which permissions and rules refer to it.'),
    displayName: label.optional().describe('A name to show.'),
    type: label.optional().describe('A kind of resource, which one permission can cover as a whole.'),
    owner: z
      .preprocess(byName, object({ id: label.optional(), name: label.optional() }))
      .optional()
      .describe('The user who owns it. Default: the resource server.'),
    ownerManagedAccess: flag.default(false).describe('Whether its owner may share it.'),
    attributes: z.record(z.string(), oneOrMore(label)).default({}).describe('Values that script policies can read.'),
    uris: oneOrMore(name).default([]).describe('The paths that it covers, such as /orders/*.'),
    uri: label.optional().describe('One more path, as old exports give it.'),
    scopes: list(scope).default([]).describe('What can be done with it.'),
    icon_uri: label.optional().describe('An icon to show.'),
  });
  const policy = object({
    id: unused,
    name: name.describe('Unique among policies and permissions.'),
    description: label.optional().describe('What it is for.'),
    type: name.describe('"resource" and "scope" are permissions; every other type is a policy.'),
    logic: choice('POSITIVE', 'NEGATIVE').default('POSITIVE').describe("NEGATIVE turns a policy's verdict around."),
    decisionStrategy: choice('UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS')
      .default('UNANIMOUS')
      .describe('Whether all of its policies must permit, one of them, or most.'),
    config: z
      .record(z.string(), configValue, 'must be an object, written in { }')
      .default({})
      .describe('The settings of its type. Each is a string, and a list is JSON inside that string.'),
    policies: list(name).optional().describe('The Admin API\'s spelling of "applyPolicies" in "config".'),
    resources: list(name).optional().describe('The Admin API\'s spelling of "resources" in "config".'),
    scopes: list(name).optional().describe('The Admin API\'s spelling of "scopes" in "config".'),
  });
  return object({
    $schema: z.string().optional().describe('For editors.'),
    id: unused,
    clientId: unused,
    name: unused,
    allowRemoteResourceManagement: flag.default(true).describe('The path enforcer needs it, to read the resources.'),
    policyEnforcementMode: choice('ENFORCING', 'PERMISSIVE', 'DISABLED')
      .default('ENFORCING')
      .describe('Where no permission applies, ENFORCING denies and PERMISSIVE grants. DISABLED grants everything.'),
    decisionStrategy: choice('UNANIMOUS', 'AFFIRMATIVE')
      .default('UNANIMOUS')
      .describe('Whether all permissions that apply must permit, or one of them.'),
    scopes: list(scope).default([]).describe('The actions. Those that a resource lists need not be repeated.'),
    resources: list(resource).default([]).describe('What is protected.'),
    policies: list(policy).default([]).describe('Policies say who; permissions tie them to resources and scopes.'),
  });
}

export const settingsSchema = schemaWith(block);
const serverSchema = schemaWith(z.object as unknown as typeof block);

type Written = z.output<typeof settingsSchema>;
type Fault = (path: PropertyKey[], message: string) => void;

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);
const sorted = (names: readonly string[]): string[] => [...new Set(names)].sort();
const withSortedKeys = <Value>(entries: [string, Value][]): Record<string, Value> =>
  Object.fromEntries(entries.sort(([a], [b]) => compare(a, b)));

function scopeOf({ name, displayName, iconUri }: Written['scopes'][number]) {
  return { name, displayName: displayName || undefined, iconUri: iconUri || undefined };
}

function resourceOf(resource: Written['resources'][number], clientId: string) {
  const owner = resource.owner?.name ?? resource.owner?.id;
  const attributes = Object.entries(resource.attributes).filter(([, values]) => values.length > 0);
  return {
    name: resource.name,
    displayName: resource.displayName || undefined,
    type: resource.type || undefined,
    owner: owner === undefined || owner === clientId ? undefined : { name: owner },
    ownerManagedAccess: resource.ownerManagedAccess,
    attributes: withSortedKeys(attributes),
    uris: sorted([...resource.uris, ...(resource.uri ? [resource.uri] : [])]),
    scopes: sorted(resource.scopes.map((scope) => scope.name)).map((scope) => ({ name: scope })),
    icon_uri: resource.icon_uri || undefined,
  };
}

/** Only for the slips that Java and JavaScript agree on. They read a class inside a class differently. */
function isBrokenPattern(pattern: string): boolean {
  const plain = pattern.replace(/\\Q.*?(\\E|$)|\\./gs, 'x');
  if (/\[\^?\]|\[[^\]]*\[/.test(plain)) return false;
  try {
    return !new RegExp(plain);
  } catch (error) {
    return /^[*+?]/.test(plain) || /: (Unterminated|Unmatched)[^:]*$/.test(String(error));
  }
}

/** What Keycloak would save, and then ignore or fail on at each request. */
function problemWith(key: string, value: string): string | undefined {
  if (key === 'pattern' && isBrokenPattern(value))
    return 'is no regular expression: a bracket is unmatched, or it starts with * or +';
  if (SWITCHES.includes(key) && !/^(true|false)$/i.test(value)) return 'must be "true" or "false"';
  if (TIME_FIELDS.includes(key) && !/^\d+$/.test(value)) return 'must be a whole number';
  if (['nbf', 'noa'].includes(key) && !/^\d{4}-\d\d?-\d\d?($| \d\d?:\d\d?:\d\d?)/.test(value))
    return 'must be a date such as 2030-12-31 or 2030-12-31 18:00:00';
  return undefined;
}

function policyOf(policy: Written['policies'][number], fault: Fault) {
  const { name, description, type, logic, decisionStrategy } = policy;
  const given = { ...policy.config };
  const lists = { applyPolicies: policy.policies, resources: policy.resources, scopes: policy.scopes };
  for (const [key, names] of Object.entries(lists)) if (names?.length) given[key] = JSON.stringify(names);
  if (type === 'uma') fault(['type'], "is that of a user's share, which does not belong in this file");
  if (type === 'regex' && (!given.targetClaim || given.pattern === undefined))
    fault(['config'], 'needs "targetClaim" and "pattern"');

  const known = CONFIG_KEYS.get(type);
  const config = Object.entries(given).flatMap(([key, value]): [string, string][] => {
    if (known && !known.includes(key)) {
      if (!['', '[]'].includes(value))
        fault(['config'], `has the key "${key}", which the type ${type} does not read. ${adviseName(key, known)}`);
      return [];
    }
    if (!isList(type, key)) {
      const problem = known && value !== '' && problemWith(key, value);
      if (problem) fault(['config', key], problem);
      return [[key, known && SWITCHES.includes(key) ? value.toLowerCase() : value]];
    }
    const { data, error } = parseList(key, value);
    for (const { path, message } of error?.issues ?? []) fault(['config', key, ...path], message);
    return [[key, data ? writeList(key, data) : value]];
  });
  return { name, description: description || undefined, type, logic, decisionStrategy, config: withSortedKeys(config) };
}

export type Scope = ReturnType<typeof scopeOf>;
export type Resource = ReturnType<typeof resourceOf>;
export type Policy = ReturnType<typeof policyOf>;
export type Settings = ReturnType<typeof settingsOf>;

/** Lists keep their order, so that a message can give a position. */
function settingsOf(written: Written, clientId: string, fault: Fault) {
  const { allowRemoteResourceManagement, policyEnforcementMode, decisionStrategy } = written;
  const scopes = written.scopes.map(scopeOf);
  const declared = new Set(scopes.map((scope) => scope.name));
  for (const scope of written.resources.flatMap((resource) => resource.scopes))
    if (declared.size < declared.add(scope.name).size) scopes.push(scopeOf(scope));
  return {
    allowRemoteResourceManagement,
    policyEnforcementMode,
    decisionStrategy,
    scopes,
    resources: written.resources.map((resource) => resourceOf(resource, clientId)),
    policies: written.policies.map((policy, index) =>
      policyOf(policy, (path, message) => fault(['policies', index, ...path], message)),
    ),
  };
}

/** What tells an entry from the others in its list. */
export const keyOf = (entry: { name: string; owner?: { name: string } | undefined }): string =>
  JSON.stringify([entry.name, entry.owner?.name]);

export const inOrder = <Item extends { name: string }>(items: readonly Item[]): Item[] =>
  items.toSorted((a, b) => compare(a.name, b.name) || compare(keyOf(a), keyOf(b)));

/** `source` is a path or the content. Throws a ConfigError that gives every fault with its place. */
export function readSettings(source: string | object, origin: string, clientId: string): Settings {
  const content = withoutNulls(typeof source === 'string' ? readJsonFile(source) : source);
  if (!isObject(content) || !['resources', 'policies', 'scopes'].some((key) => key in content)) {
    const isRealm = isObject(content) && ('clients' in content || 'authorizationSettings' in content);
    const advice = isRealm
      ? 'Keep only the client\'s "authorizationSettings"'
      : '"keycloak-enforcer export" prints one';
    throw new ConfigError(
      `${origin} is not an export of authorization settings: it has no "resources", "policies" or "scopes". ${advice}.`,
    );
  }
  const faults: { path: PropertyKey[]; message: string }[] = [];
  const fault: Fault = (path, message) => void faults.push({ path, message });
  const settings = settingsOf(parse(settingsSchema, content, origin), clientId, fault);
  for (const key of ['scopes', 'resources', 'policies'] as const) {
    const seen = new Set<string>();
    for (const [index, entry] of settings[key].entries())
      if (seen.size === seen.add(keyOf(entry)).size)
        fault([key, index], `has the name "${entry.name}", as an earlier entry has. Rename or remove one`);
  }
  if (faults.length > 0) throw configError(origin, faults);
  return settings;
}

/** What a server has stands as it is, faults included. Undefined if the answer is something else. */
export function settingsFromServer(answer: unknown, clientId: string): Settings | undefined {
  const { data } = serverSchema.safeParse(withoutNulls(answer));
  return data && isObject(answer) && 'policyEnforcementMode' in answer
    ? settingsOf(data, clientId, () => {})
    : undefined;
}
