// Reads a store's entry, and finds whether it is this tenant's.

import { Refusal } from '../errors.ts';
import type { TokenClaims } from '../principal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { VerifiedToken } from '../tokens/verified-token.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { sha256 } from '../util/hash.ts';
import { asList, deepFreeze } from '../util/json.ts';
import { peekClaims } from '../util/jwt.ts';
import type { Kept } from './browser.ts';
import { readEntry, type TokenResponse } from './entry.ts';

const MAX_LOGINS = 10_000;

export interface StoredLogin {
  readonly entry: string;
  readonly tokens: TokenResponse;
  readonly idToken: TokenClaims | undefined;
  /** Stands for the login among the revocations, also once its access token has expired. It grants nothing. */
  readonly mark: VerifiedToken;
  /** When its first tokens were issued, in epoch ms by the provider's clock. */
  readonly since: number;
  /** Of the access token, in epoch ms. */
  readonly issuedAt: number;
  readonly validUntil: number;
  /** Set by an early refresh: until then, a token that is still valid serves without another try. */
  retryAt: number;
  /** The provider has refused to refresh it. */
  isRefused: boolean;
  /** As in the entry, until this instance has let that result go. */
  replaces: string | undefined;
}

const known = new WeakMap<Tenant, ExpiringCache<{ login: StoredLogin; expiresAt: number }>>();

const msOf = (seconds: unknown): number | undefined => (typeof seconds === 'number' ? seconds * 1000 : undefined);

/** `trusted` says that only this application can have written the entry. */
export function parseLogin(tenant: Tenant, entry: string, trusted: boolean): StoredLogin | undefined {
  const { tokens, scope = tenant.scope, receivedAt, replaces, since = Infinity } = readEntry(entry) ?? {};
  if (!tokens || scope !== tenant.scope) return undefined;
  const { kind, issuers } = tenant.authority;
  const idToken = tokens.id_token ? deepFreeze(peekClaims(tokens.id_token)) : undefined;
  // Another provider's access token need not be readable, or meant for this application.
  const claims = kind === 'keycloak' ? peekClaims(tokens.access_token) : idToken;
  if (!claims || !issuers.includes(String(claims.iss))) return undefined;
  if (tokens.id_token) {
    const isOwn = asList(idToken?.aud).includes(tenant.config.client.resource) && (idToken?.typ ?? 'ID') === 'ID';
    // A lightweight access token has no subject, but names the session.
    const link = claims.sub === undefined ? 'sid' : 'sub';
    if (!isOwn || !issuers.includes(String(idToken?.iss)) || idToken?.[link] !== claims[link]) return undefined;
  }

  const lifetime = kind !== 'keycloak' && trusted ? msOf(tokens.expires_in) : undefined;
  const byAnswer = receivedAt !== undefined && lifetime !== undefined;
  const issuedAt = byAnswer ? receivedAt : (msOf(claims.iat) ?? 0);
  const validUntil = byAnswer ? receivedAt + lifetime : (msOf(claims.exp) ?? 0);
  const { sub, sid, session_state, iat } = { ...idToken, ...claims };
  const mark = new VerifiedToken(tokens.access_token, { sub, sid, session_state, iat }, 0, 0);
  return {
    entry,
    tokens,
    idToken,
    mark,
    since: Math.min(since, mark.issuedAt),
    issuedAt,
    validUntil,
    retryAt: 0,
    isRefused: false,
    replaces: trusted ? replaces : undefined,
  };
}

/** Also a copy that was refreshed afterwards, by an instance that had not heard of the logout yet. */
export function isLoggedOut({ state }: Tenant, { mark, since }: StoredLogin): boolean {
  return state.isRevoked(mark) || since <= state.loggedOutAt(mark);
}

async function isSigned(tenant: Tenant, { tokens }: StoredLogin): Promise<boolean> {
  const signed = [tokens.id_token, tenant.authority.kind === 'keycloak' && tokens.access_token];
  try {
    for (const token of signed) if (token) await tenant.verifier.keys.verify(token);
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

/** The tenant's login in what a browser has brought, whether or not it is still alive. */
export async function loginIn({ entry, trusted }: Kept, tenant: Tenant): Promise<StoredLogin | undefined> {
  const cache = known.get(tenant) ?? new ExpiringCache(MAX_LOGINS);
  known.set(tenant, cache);
  const key = `${trusted}${sha256(entry)}`;
  const cached = cache.get(key);
  if (cached) return cached.login;

  const login = parseLogin(tenant, entry, trusted);
  // Forged tokens must neither cause a refresh nor name a session to log out.
  if (!login || !(trusted || (await isSigned(tenant, login)))) return undefined;
  cache.set(key, { login, expiresAt: login.validUntil }, entry.length);
  return login;
}
