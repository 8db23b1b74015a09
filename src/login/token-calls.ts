// The code exchange.

import { unexpected } from '../client/answers.ts';
import { openidClient, translateError } from '../client/openid.ts';
import { KeycloakError, Refusal } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { peekClaims } from '../util/jwt.ts';
import { checkAuthTime } from './asked.ts';
import type { Exchange } from './browser.ts';
import { isTokenResponse, type TokenResponse } from './entry.ts';

/** Whether the server has judged a code, as opposed to having failed. */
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
  { redirectUri, verifier, nonce, asked }: Exchange,
  extra: Record<string, string>,
): Promise<TokenResponse> {
  const fields = { ...extra, code, redirect_uri: redirectUri, code_verifier: verifier };
  const tokens = await requestGrant(tenant, 'authorization_code', fields);
  const claims = peekClaims(tokens.id_token ?? '');
  if (claims?.nonce !== nonce)
    throw new Refusal(401, 'login-nonce', 'The ID token is missing, or belongs to another login.');
  checkAuthTime(claims, asked);
  return tokens;
}
