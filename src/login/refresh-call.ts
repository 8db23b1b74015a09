// The call that spends a refresh token: once for all requests and instances that hold it.
import { objectOf, unexpected } from '../client/answers.ts';
import { introspect } from '../client/introspection.ts';
import { payerOfToken } from '../client/payer.ts';
import type { Transport } from '../client/transport.ts';
import { KeycloakError } from '../errors.ts';
import { REFRESH_LIMIT_MS, type RefreshResult } from '../store/store.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { VerifiedToken } from '../tokens/verified-token.ts';
import { within } from '../util/async.ts';
import { sha256 } from '../util/hash.ts';
import { isObject } from '../util/json.ts';
import { invalidToken, peekClaims } from '../util/jwt.ts';
import { isTokenResponse, readEntry, refreshLifespan, type TokenResponse, writeEntry } from './entry.ts';

/** Requests that left the browser before the new tokens reached it still get them for this long, in ms. */
export const STRAGGLER_MS = 30_000;

/** Refusals that are about the client or the server, and that no login would mend. */
const NOT_THE_USERS = /^(unauthorized_client|unsupported_grant_type|temporarily_unavailable|server_error|slow_down)$/;

export type Refreshable = TokenResponse & { refresh_token: string };

export interface RefreshOptions {
  /** Whether the result waits for a session that may not come back for a long time. */
  readonly isSession: boolean;
  /** When the login began. Default: when these tokens were issued. */
  readonly since?: number;
  readonly headers?: Record<string, string>;
  /** Called in the instance that made the call. */
  onRefreshed?(): void;
}

/** These calls stay open past the time-out, and must not take the places of other calls meanwhile. */
const transports = new WeakMap<Tenant, Transport>();

function transportOf(tenant: Tenant): Transport {
  const transport = transports.get(tenant) ?? tenant.connection.sibling(tenant.config).transport;
  transports.set(tenant, transport);
  return transport;
}

export const loggedOut = (): Error => invalidToken('token-revoked', 'was logged out');

const timeoutOf = ({ config }: Tenant): number => config.client['socket-timeout-millis'];

export const refreshIdentity = ({ scope }: Tenant, refreshToken: string): string =>
  sha256(JSON.stringify(['refresh', scope, refreshToken]));

/** Whether the server has judged the user or the session, as opposed to having failed or turned the client away. */
export function endsSession({ authority }: Tenant, failure: unknown): boolean {
  if (!(failure instanceof KeycloakError) || failure.code !== 'request-rejected') return false;
  const { status, error } = failure;
  if (error === 'invalid_grant') return true;
  // Keycloak says so of a realm that is switched off.
  if (error === 'access_denied' && status === 403) return authority.kind !== 'keycloak';
  return status === 400 && error !== undefined && !NOT_THE_USERS.test(error);
}

async function tokenEndpoint({ authority, config, connection: { discovery } }: Tenant): Promise<string> {
  const hasAliases = authority.kind === 'openid' && config.client.credentials.tls;
  const aliases = hasAliases && (await discovery.openid()).mtls_endpoint_aliases;
  // RFC 8705, section 5.
  const alias = isObject(aliases) && aliases.token_endpoint;
  return typeof alias === 'string' ? alias : discovery.endpoint('token_endpoint');
}

/** Not through openid-client, which would throw away a late answer whose ID token has expired. */
async function spend(tenant: Tenant, old: Refreshable, extra?: Record<string, string>): Promise<TokenResponse> {
  const url = await tokenEndpoint(tenant);
  const fields = new URLSearchParams({ grant_type: 'refresh_token', refresh_token: old.refresh_token });
  const headers = { accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded', ...extra };
  await tenant.connection.authentication.apply({ fields, headers });
  const timeout = Math.max(REFRESH_LIMIT_MS, timeoutOf(tenant));
  const payer = payerOfToken(old.refresh_token);
  const call = { purpose: 'token', url, method: 'POST', headers, body: String(fields), timeout, payer };
  const fresh = objectOf('token', await transportOf(tenant).send(call));
  if (!isTokenResponse(fresh) || String(fresh.token_type).toLowerCase() !== 'bearer')
    throw unexpected('token', 'a bearer token');
  // OpenID Connect Core 1.0, section 12.2.
  if (old.id_token && fresh.id_token && peekClaims(old.id_token)?.sub !== peekClaims(fresh.id_token)?.sub)
    throw unexpected('token', 'about the same user');
  const { refresh_token = old.refresh_token, id_token = old.id_token, expires_in: given } = fresh;
  // Some providers give the lifetime as text.
  const expires_in = typeof given === 'string' ? Number(given) : given;
  return { ...fresh, token_type: 'Bearer', expires_in, refresh_token, id_token };
}

/** For a result that nobody has to collect, in ms. It is gone before its own tokens are due. */
function briefly({ expires_in: seconds }: TokenResponse): number {
  // A token's `exp` is in whole seconds, so it may come up to one earlier than `expires_in` says.
  return typeof seconds === 'number' ? Math.min(STRAGGLER_MS, (seconds * 1000 - 1000) / 2) : STRAGGLER_MS;
}

/** Keycloak calls a refresh token inactive once it has been used up. */
async function isUnspent({ authority, connection }: Tenant, refreshToken: string): Promise<boolean> {
  if (authority.kind !== 'keycloak' || !connection.authentication.confidential) return false;
  return Boolean(await introspect(connection, refreshToken).catch(() => undefined));
}

/** Resolves to the new entry, however late the answer comes. */
export async function refreshOnce(tenant: Tenant, old: Refreshable, options: RefreshOptions): Promise<string> {
  // The provider has not heard of a local logout. These claims are not verified, so they serve only to refuse.
  const named = new VerifiedToken(old.refresh_token, peekClaims(old.refresh_token) ?? {}, 0, 0);
  const { since = named.issuedAt || undefined } = options;
  const checkLogout = (): void => {
    if (named.issuedAt <= tenant.state.loggedOutAt(named)) throw loggedOut();
  };
  await tenant.state.starting;
  checkLogout();
  const identity = refreshIdentity(tenant, old.refresh_token);
  const run = async (): Promise<RefreshResult> => {
    const askedAt = Date.now();
    const tokens = await spend(tenant, old, options.headers);
    options.onRefreshed?.();
    const isOwed = options.isSession && tokens.refresh_token !== old.refresh_token;
    const text = writeEntry(tokens, tenant.scope, askedAt, { replaces: isOwed ? identity : undefined, since });
    return { text, expiresAt: Date.now() + (isOwed ? refreshLifespan(tokens) : briefly(tokens)) };
  };
  const { text } = await tenant.state.refreshes.once({
    identity,
    overdue: timeoutOf(tenant),
    run,
    isUnspent: () => isUnspent(tenant, old.refresh_token),
    abort: () => transportOf(tenant).close(),
  });
  checkLogout();
  return text;
}

/** A caller waits no longer than for any other call. The refresh goes on without it. */
export function inTime<T>(tenant: Tenant, refreshing: Promise<T>): Promise<T> {
  const timeout = timeoutOf(tenant);
  return within(refreshing, timeout, () => {
    throw new KeycloakError('server-timeout', `The token call took over ${timeout} ms.`);
  });
}

/** For tokens that the application keeps by itself. */
export async function refreshTokens(
  tenant: Tenant,
  old: Refreshable,
  headers?: Record<string, string>,
): Promise<TokenResponse> {
  const entry = readEntry(await inTime(tenant, refreshOnce(tenant, old, { isSession: false, headers })));
  if (!entry) throw unexpected('token', 'a token');
  return entry.tokens;
}

/** The provider's time in epoch ms, as it stamps new tokens. This uses the login's refresh token up. */
export async function providerTime(tenant: Tenant, old: Refreshable): Promise<number | undefined> {
  const { access_token, id_token } = await spend(tenant, { ...old, id_token: undefined });
  const { iat } = peekClaims(tenant.authority.kind === 'keycloak' ? access_token : (id_token ?? '')) ?? {};
  return typeof iat === 'number' ? iat * 1000 : undefined;
}
