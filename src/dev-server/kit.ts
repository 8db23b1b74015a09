// What tests and tools want from a running server: a keycloak.json, and tokens without a login.
import { z } from 'zod';
import { ConfigError } from '../errors.ts';
import type { Issuer } from './call.ts';
import { type DpopHolder, newDpopHolder } from './dpop-holder.ts';
import { accessClaims, isKnownScope } from './oidc/claims.ts';
import { boundTo } from './oidc/dpop.ts';
import { startSession } from './oidc/grants.ts';
import { addAudience } from './oidc/mappers.ts';
import { signAccessToken } from './oidc/tokens.ts';
import { BUILT_IN_CLIENTS } from './realm/built-ins.ts';
import { type Client, findUser, parseRole, type Realm, type User } from './realm/model.ts';
import type { RunningServer } from './server.ts';

/** A keycloak.json for one client of the realm. */
export type DevServerConfig = {
  readonly realm: string;
  readonly 'auth-server-url': string;
  readonly 'ssl-required': 'none';
  readonly resource: string;
  readonly credentials?: { readonly secret: string };
  readonly 'public-client'?: true;
  readonly 'bearer-only': true;
  /** Present if the client has authorization enabled. */
  readonly 'policy-enforcer'?: Record<string, never>;
};

export interface TokenOverrides {
  /** The client that the token is issued to, with that client's mappers. Default: the client of `config`. */
  readonly client?: string;
  /** Optional client scopes, separated by spaces. */
  readonly scope?: string;
  /** In place of the user's roles: `'admin'` for a realm role, `'shop-api/auditor'` for a client's. */
  readonly roles?: readonly string[];
  /** In seconds. A negative number gives a token that has expired. Default: the realm's or the client's lifespan. */
  readonly expiresIn?: number;
  /** Put in last, over any claim of the same name. `undefined` removes one. */
  readonly claims?: Readonly<Record<string, unknown>>;
}

export interface DevServer {
  /** The base URL, such as `http://127.0.0.1:40123`. */
  readonly url: string;
  /** The `iss` of its tokens. */
  readonly issuer: string;
  readonly config: DevServerConfig;
  /** What in the realm the server does not follow, each with its place. */
  readonly ignored: readonly string[];
  /** An access token in a new session. `user` is a username or an id; no password is needed. */
  tokenFor(user: string, overrides?: TokenOverrides): Promise<string>;
  /** The same, bound to a new key, with a way to make its proofs. */
  dpopFor(user: string, overrides?: TokenOverrides): Promise<DpopHolder>;
  /** Ends all of a user's sessions, so that the server refuses their tokens. */
  logOut(user: string): void;
  close(): Promise<void>;
}

const overridesSchema = z.strictObject({
  client: z.string().optional(),
  scope: z.string().default(''),
  roles: z.array(z.string()).optional(),
  expiresIn: z.int().optional(),
  claims: z.record(z.string(), z.unknown()).optional(),
});

/** Throws for a misspelt or ill-typed option, and lists the right ones. */
export function parseOptions<Schema extends z.ZodObject>(
  schema: Schema,
  options: unknown,
  owner: string,
): z.output<Schema> {
  const { data, error } = schema.safeParse(options);
  if (data) return data;
  const { path = [], message = '' } = error?.issues[0] ?? {};
  const problem = [...path.map(String), message].join(': ');
  throw new ConfigError(`${owner}: ${problem}. It takes ${Object.keys(schema.shape).join(', ')}.`);
}

function unknownName(realm: Realm, kind: string, name: unknown, known: Iterable<string>): never {
  const names = [...known];
  const sample = names.length > 10 ? [...names.slice(0, 10), '...'] : names;
  throw new ConfigError(`The realm "${realm.name}" has no ${kind} "${name}". It has: ${sample.join(', ') || 'none'}.`);
}

const clientNamed = (realm: Realm, clientId: string): Client =>
  realm.clients.get(clientId) ?? unknownName(realm, 'client', clientId, realm.clients.keys());

const userNamed = (realm: Realm, name: string): User =>
  findUser(realm, String(name)) ?? unknownName(realm, 'user', name, realm.usersByName.keys());

function defaultClient(realm: Realm): Client {
  const own = [...realm.clients.values()].filter(({ clientId }) => !BUILT_IN_CLIENTS.includes(clientId));
  const client = own.find(({ store }) => store) ?? own.find(({ settings }) => !settings.publicClient) ?? own[0];
  if (!client) throw new ConfigError(`The realm "${realm.name}" has no client of its own. Add one to "clients".`);
  return client;
}

function configFor(url: string, realm: Realm, { clientId, secret, settings, store }: Client): DevServerConfig {
  return {
    realm: realm.name,
    'auth-server-url': url,
    'ssl-required': 'none',
    resource: clientId,
    ...(settings.publicClient ? { 'public-client': true } : { credentials: { secret } }),
    'bearer-only': true,
    ...(store && { 'policy-enforcer': {} }),
  };
}

async function mintToken(state: Issuer, audience: Client, username: string, given: unknown): Promise<string> {
  const overrides = parseOptions(overridesSchema, given, 'tokenFor');
  const user = userNamed(state.realm, username);
  const client = overrides.client === undefined ? audience : clientNamed(state.realm, overrides.client);
  // The server would refuse the token, far from the cause.
  if (!user.settings.enabled)
    throw new ConfigError(`The user "${user.username}" is disabled. Give it "enabled": true.`);
  if (!isKnownScope(client, overrides.scope))
    throw new ConfigError(
      `The client "${client.clientId}" does not have all of the client scopes "${overrides.scope}".`,
    );
  const subject = { ...startSession(state, user, client, overrides.scope), roles: overrides.roles?.map(parseRole) };
  const claims = accessClaims(state, subject);
  // As if an audience mapper were set up, which it is for any client that an API expects calls from.
  if (overrides.client === undefined) addAudience(claims, audience.clientId);
  if (overrides.expiresIn !== undefined) claims.exp = Number(claims.iat) + overrides.expiresIn;
  return signAccessToken(state, client, { ...claims, ...boundTo(state.provenKey), ...overrides.claims });
}

/** Closes the server if it cannot be given a `config`. */
export async function createKit(server: RunningServer, clientId?: string): Promise<DevServer> {
  const { url, state, ignored, close } = server;
  try {
    if (!state.realm.settings.enabled)
      throw new ConfigError(
        `The realm "${state.realm.name}" is disabled, so it would issue no token. Give it "enabled": true.`,
      );
    const client = clientId === undefined ? defaultClient(state.realm) : clientNamed(state.realm, clientId);
    return {
      url,
      issuer: state.issuer,
      config: configFor(url, state.realm, client),
      ignored,
      tokenFor: (user, overrides = {}) => mintToken(state, client, user, overrides),
      dpopFor: (user, overrides = {}) =>
        newDpopHolder((provenKey) => mintToken({ ...state, provenKey }, client, user, overrides)),
      logOut: (user) => state.sessions.endAllOf(userNamed(state.realm, user)),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
