// Brings every accepted file form to one: the client's keys, and the policy enforcer's.
import { isObject, isPlainObject, type JsonObject } from '../util/json.ts';
import { closestName } from '../util/spelling.ts';
import { clientSchema } from './client-schema.ts';
import { enforcerSchema } from './enforcer-schema.ts';
import type { KeyPath } from './environment.ts';
import { anyObject, configError, parse } from './values.ts';

const SPELLINGS = new Map([
  ['client-id', 'resource'],
  ['clientId', 'resource'],
  ['public', 'public-client'],
  ['server-url', 'auth-server-url'],
  ['serverUrl', 'auth-server-url'],
  ['authServerUrl', 'auth-server-url'],
  ['bearerOnly', 'bearer-only'],
  ['realmPublicKey', 'realm-public-key'],
  ['verifyTokenAudience', 'verify-token-audience'],
  ['minTimeBetweenJwksRequests', 'min-time-between-jwks-requests'],
] as const);

/** Keys that have no effect here, but that Keycloak, its Java adapters or an editor write. */
const INERT_KEYS = [
  '$schema',
  'confidential-port',
  'allow-any-hostname',
  'disable-trust-manager',
  'truststore-password',
  'client-keystore',
  'client-keystore-password',
  'client-key-password',
  'connection-timeout-millis',
  'connection-ttl-millis',
] as const;

const OTHER_CLIENT_KEYS = [...SPELLINGS.keys(), 'secret', 'provider-url', ...INERT_KEYS] as const;
export type OtherClientKey = (typeof OTHER_CLIENT_KEYS)[number];

export const CLIENT_KEYS = [...Object.keys(clientSchema.shape), ...OTHER_CLIENT_KEYS];
export const ENFORCER_KEYS = Object.keys(enforcerSchema.shape);

export interface Sections {
  client: JsonObject;
  enforcer: JsonObject | undefined;
  /** Where the enforcer's keys stand in the file. */
  enforcerKey: KeyPath;
}

/** An unset variable gives an empty string, and Keycloak exports an empty `credentials`: neither masks a value. */
function isBlank(value: unknown): boolean {
  if (isPlainObject(value)) return Object.values(value).every(isBlank);
  return value === undefined || value === null || value === '';
}

function clientKeys(source: JsonObject): JsonObject {
  const found: JsonObject = {};
  const adopt = (key: string, value: unknown): void => {
    // keycloak-connect takes the first spelling that is true.
    if (!isBlank(value) && !found[key]) found[key] = value;
  };
  for (const key of Object.keys(clientSchema.shape)) adopt(key, source[key]);
  for (const [spelling, key] of SPELLINGS) adopt(key, source[spelling]);
  // WildFly's oidc.json gives the realm's URL in one piece.
  for (const [key, value] of Object.entries(realmAt(source['provider-url']) ?? {})) adopt(key, value);
  // An empty named client still has a meaning: this client, with its defaults.
  if (isObject(source.clients)) found.clients = source.clients;
  adopt('credentials', { secret: source.secret });
  return found;
}

function enforcerKeys(source: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(source).filter(([key]) => !CLIENT_KEYS.includes(key)));
}

/** At the top, an unknown key is another adapter's unless it looks like one of the enforcer's. */
function flatEnforcerKeys(source: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(enforcerKeys(source)).filter(([key]) => closestName(key, ENFORCER_KEYS)));
}

/** The `client` block of the old keycloak-authz.json. */
function authzClient({ configurationUrl, clientId, clientSecret }: JsonObject, origin: string): JsonObject {
  const realm = realmAt(configurationUrl);
  if (!realm)
    throw configError(origin, [
      { path: ['client', 'configurationUrl'], message: 'must be a URL such as https://host/realms/NAME/…' },
    ]);
  return { ...realm, resource: clientId, secret: clientSecret };
}

function realmAt(url: unknown): JsonObject | undefined {
  const [, server, realm] = /^(.+)\/realms\/([^/]+)(?:\/|$)/.exec(String(url)) ?? [];
  return realm ? { 'auth-server-url': server, realm: unescapeRealm(realm) } : undefined;
}

function unescapeRealm(segment: string): string {
  return new URLSearchParams(`realm=${segment.replaceAll('+', '%2B')}`).get('realm') ?? segment;
}

function blockKeyOf(file: JsonObject): string | undefined {
  if ((file['policy-enforcer'] ?? undefined) !== undefined) return 'policy-enforcer';
  return isObject(file.enforcer) ? 'enforcer' : undefined;
}

export function splitSections(file: JsonObject, origin: string): Sections {
  for (const key of Object.keys(file))
    if (key !== 'policy-enforcer' && closestName(key, ['policy-enforcer']))
      throw configError(origin, [{ path: [key], message: 'is not read. Did you mean "policy-enforcer"?' }]);

  if (file['acr-values'] !== undefined)
    throw configError(origin, [
      { path: ['acr-values'], message: 'has no effect here. Move it into an entry of "paths"' },
    ]);

  const isAuthz = isObject(file.client) && 'configurationUrl' in file.client;
  const top = isAuthz ? { ...file, ...authzClient(file.client as JsonObject, origin) } : file;
  const blockKey = blockKeyOf(file);
  const stray = ENFORCER_KEYS.find((key) => file[key] !== undefined);

  if (blockKey === undefined)
    return { client: clientKeys(top), enforcer: stray ? flatEnforcerKeys(file) : undefined, enforcerKey: [] };
  if (stray) throw configError(origin, [{ path: [stray], message: `has no effect here. Move it into "${blockKey}"` }]);
  const inner = parse(anyObject, file[blockKey], origin, [blockKey]);
  return {
    client: { ...clientKeys(top), ...clientKeys(inner) },
    enforcer: enforcerKeys(inner),
    enforcerKey: [blockKey],
  };
}
