// The calls to the token and revocation endpoints.

import { type GrantSettings, grantTypeOf, TOKEN_EXCHANGE, TOKEN_PARAMETERS } from '../../config/clients.ts';
import { missingKey } from '../../config/config.ts';
import type { Secret } from '../../config/credentials.ts';
import { unexpected } from '../answers.ts';
import { isToken } from '../arguments.ts';
import type { Connection } from '../connection.ts';
import { openidClient, translateError } from '../openid.ts';
import { revealSecret } from '../secrets.ts';

/** What the token endpoint gave. */
export interface TokenSet {
  readonly accessToken: string;
  /** When the access token expires, in epoch ms; undefined if the server did not say. */
  readonly expiresAt: number | undefined;
  readonly refreshToken: string | undefined;
  readonly idToken: string | undefined;
  /** The granted scopes, separated by spaces. */
  readonly scope: string | undefined;
}

export type Grant = Omit<GrantSettings, 'margin'>;

/** For a token whose lifetime the server keeps to itself. */
const ASSUMED_LIFETIME_MS = 60_000;

/** The time, in epoch ms, that lies `ms` before the expiry of `tokens`, but not in the first half of their life. */
export function aheadOfExpiry(tokens: TokenSet, askedAt: number, ms: number): number {
  const { expiresAt = askedAt + ASSUMED_LIFETIME_MS } = tokens;
  return Math.max(expiresAt - ms, (askedAt + expiresAt) / 2);
}

/** A token with less than this left, in ms, might expire on its way. */
export const IN_TRANSIT_MS = 5000;

async function fieldsOf({ config }: Connection, type: string, grant: Grant): Promise<URLSearchParams> {
  const { scope, audience = [], username, password, token, parameters } = grant;
  const tokenParameter = TOKEN_PARAMETERS.get(type);
  const wanted: Record<string, readonly Secret[]> = {
    audience,
    ...(scope?.length && { scope: [scope.join(' ')] }),
    ...(username && password && { username: [username], password: [password] }),
    ...(tokenParameter && token && { [tokenParameter]: [token] }),
    ...(type === TOKEN_EXCHANGE && { subject_token_type: ['urn:ietf:params:oauth:token-type:access_token'] }),
    ...parameters,
  };
  const fields = new URLSearchParams();
  for (const [name, values] of Object.entries(wanted))
    for (const value of values)
      fields.append(name, await revealSecret(config, name === tokenParameter ? 'token' : name, value));
  return fields;
}

export async function requestTokens(connection: Connection, grant: Grant): Promise<TokenSet> {
  const type = grantTypeOf(grant.grant);
  if (type === 'client_credentials' && !connection.authentication.confidential)
    throw missingKey(connection.config, 'credentials', 'Only a confidential client has a token of its own.');
  const { oidc, configuration } = await openidClient(connection);
  const fields = await fieldsOf(connection, type, grant);
  const askedAt = Date.now();
  const answer = await oidc.genericGrantRequest(configuration, type, fields).catch((error: unknown) => {
    throw translateError('token', error);
  });
  // Anything else would break a header, in an error that quotes it.
  if (!isToken(answer.access_token) || answer.token_type === 'dpop') throw unexpected('token', 'a bearer token');
  return Object.freeze({
    accessToken: answer.access_token,
    expiresAt: answer.expires_in ? askedAt + answer.expires_in * 1000 : undefined,
    refreshToken: answer.refresh_token,
    idToken: answer.id_token,
    scope: answer.scope,
  });
}

/** RFC 7009. */
export async function revokeToken(connection: Connection, token: string): Promise<void> {
  const { oidc, configuration } = await openidClient(connection);
  await oidc.tokenRevocation(configuration, token).catch((error: unknown) => {
    throw translateError('revocation', error);
  });
}
