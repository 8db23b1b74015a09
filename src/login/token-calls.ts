// The code exchange and the refresh.

import { unexpected } from '../client/answers.ts';
import { openidClient, translateError } from '../client/openid.ts';
import { KeycloakError, Refusal } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { sha256 } from '../util/hash.ts';
import { peekClaims } from '../util/jwt.ts';
import { RETRY_AFTER_MS } from '../util/shared-call.ts';
import type { Exchange } from './browser.ts';
import { isTokenResponse, type TokenResponse } from './entry.ts';

/** Requests that left the browser before the new tokens were stored still get them for this long, in ms. */
const STRAGGLER_MS = 30_000;
const MAX_REFRESHES = 1000;

export interface Refreshed {
  readonly tokens: TokenResponse;
  /** Epoch ms. */
  readonly askedAt: number;
}

interface Attempt {
  readonly result: Promise<Refreshed>;
  expiresAt: number;
}

const attempts = new WeakMap<Tenant, ExpiringCache<Attempt>>();

/** Whether the server has judged a code or refresh token, as opposed to having failed. */
export const isInvalidGrant = (error: unknown): boolean =>
  error instanceof KeycloakError && error.error === 'invalid_grant';

/** openid-client checks the answer, and its ID token's issuer, audience and lifetime. */
async function requestGrant(tenant: Tenant, type: string, fields: Record<string, string>): Promise<TokenResponse> {
  const { oidc, configuration } = await openidClient(tenant.connection);
  const answer = await oidc.genericGrantRequest(configuration, type, fields).catch((error: unknown) => {
    throw translateError('token', error);
  });
  if (!isTokenResponse(answer) || answer.token_type !== 'bearer') throw unexpected('token', 'a bearer token');
  // openid-client lowers the case, and programs that read the stored answer build headers from it.
  return { ...answer, token_type: 'Bearer' };
}

/** Not through `authorizationCodeGrant`, which drops the query that keycloak-connect's redirect URIs have. */
export async function exchangeCode(
  tenant: Tenant,
  code: string,
  { redirectUri, verifier, nonce }: Exchange,
  extra: Record<string, string>,
): Promise<TokenResponse> {
  const fields = { ...extra, code, redirect_uri: redirectUri, code_verifier: verifier };
  const tokens = await requestGrant(tenant, 'authorization_code', fields);
  if (peekClaims(tokens.id_token ?? '')?.nonce !== nonce)
    throw new Refusal(401, 'login-nonce', 'The ID token is missing, or belongs to another login.');
  return tokens;
}

async function refreshNow(old: TokenResponse, call: () => Promise<TokenResponse>): Promise<Refreshed> {
  const askedAt = Date.now();
  const fresh = await call();
  // OpenID Connect Core 1.0, section 12.2.
  if (old.id_token && fresh.id_token && peekClaims(old.id_token)?.sub !== peekClaims(fresh.id_token)?.sub)
    throw unexpected('token', 'about the same user');
  const { refresh_token = old.refresh_token, id_token = old.id_token } = fresh;
  return { tokens: { ...fresh, refresh_token, id_token }, askedAt };
}

/** One call for all who hold the same tokens. `call` stands in for the ordinary one. */
export function refreshTokens(
  tenant: Tenant,
  old: TokenResponse & { refresh_token: string },
  call = () => requestGrant(tenant, 'refresh_token', { refresh_token: old.refresh_token }),
): Promise<Refreshed> {
  const cache = attempts.get(tenant) ?? new ExpiringCache<Attempt>(MAX_REFRESHES);
  attempts.set(tenant, cache);
  const key = sha256(JSON.stringify([old.access_token, old.refresh_token, old.id_token]));
  const known = cache.get(key);
  if (known) return known.result;
  const attempt: Attempt = { result: refreshNow(old, call), expiresAt: Infinity };
  cache.set(key, attempt);
  attempt.result.then(
    ({ tokens, askedAt }) => {
      // A token's `exp` is in whole seconds, so it may come up to one earlier than `expires_in` says.
      const lifetime = typeof tokens.expires_in === 'number' ? tokens.expires_in * 1000 - 1000 : STRAGGLER_MS;
      attempt.expiresAt = askedAt + Math.min(STRAGGLER_MS, lifetime / 2);
    },
    () => {
      attempt.expiresAt = Date.now() + RETRY_AFTER_MS;
    },
  );
  return attempt.result;
}
