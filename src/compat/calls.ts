// grantManager's own calls to the server. They are never cached, as they were not in keycloak-connect.
import { failure, jsonOf, objectOf, unexpected } from '../client/answers.ts';
import { payerOfToken } from '../client/payer.ts';
import type { Answer } from '../client/transport.ts';
import {
  goesAsBearer,
  isAskableResource,
  isAskableScope,
  MAX_PARAMETER_LENGTH,
  permissionParameter,
} from '../client/uma.ts';
import { ConfigError } from '../errors.ts';
import { isTokenResponse, type TokenResponse } from '../login/entry.ts';
import { parsePermissions, satisfies } from '../permissions.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { parseJws } from '../tokens/jws.ts';
import { isObject, isStringList, type JsonObject } from '../util/json.ts';
import type { AuthZRequest } from './types.ts';
import { needsProof } from './validation.ts';

export const HEADERS = { 'x-client': 'keycloak-nodejs-connect', accept: 'application/json' };

type Fields = Record<string, string | readonly string[] | undefined>;

async function post({ connection }: Tenant, purpose: string, fields: Fields, bearer?: string): Promise<Answer> {
  const form = new URLSearchParams();
  for (const [name, values = []] of Object.entries(fields))
    for (const value of [values].flat()) form.append(name, value);
  const url = await connection.discovery.endpoint(`${purpose === 'introspection' ? purpose : 'token'}_endpoint`);
  const headers: Record<string, string> = { ...HEADERS, 'content-type': 'application/x-www-form-urlencoded' };
  if (bearer === undefined) await connection.authentication.apply({ fields: form, headers });
  else headers.authorization = `Bearer ${bearer}`;
  const repeatable = purpose !== 'token';
  const payer = payerOfToken(bearer ?? form.get('subject_token') ?? form.get('token'));
  return connection.transport.send({ purpose, url, payer, method: 'POST', headers, body: String(form), repeatable });
}

function tokensIn(purpose: string, answer: Answer): TokenResponse {
  const tokens = objectOf(purpose, answer);
  if (!isTokenResponse(tokens)) throw unexpected(purpose, 'a token');
  return tokens;
}

export async function requestGrant(tenant: Tenant, fields: Fields): Promise<TokenResponse> {
  return tokensIn('token', await post(tenant, 'token', fields));
}

/** Keycloak also takes a token with padding or a dot after it, which a list of revoked ones would miss. */
function isWellFormed(token: string): boolean {
  try {
    return Boolean(parseJws(token));
  } catch {
    return false;
  }
}

export async function isActive(tenant: Tenant, token: string): Promise<boolean> {
  if (!isWellFormed(token)) return false;
  const claims = objectOf('introspection', await post(tenant, 'introspection', { token }));
  const { active, typ = 'Bearer', cnf } = claims;
  // Keycloak calls ID tokens, refresh tokens and sender-bound ones active too.
  return active === true && String(typ).toLowerCase() === 'bearer' && cnf === undefined && !needsProof(tenant, claims);
}

export async function userInfo({ connection }: Tenant, token: string): Promise<JsonObject> {
  const url = await connection.discovery.endpoint('userinfo_endpoint');
  const headers = { ...HEADERS, authorization: `Bearer ${token}` };
  const payer = payerOfToken(token);
  const claims = objectOf('userinfo', await connection.transport.send({ purpose: 'userinfo', url, headers, payer }));
  if (claims.error) throw unexpected('userinfo', 'about a user');
  return claims;
}

/** Keycloak would drop or split what is refused here, and answer another question. */
function wantedOf(permissions: unknown): { name: string; scopes: string[] }[] {
  if (!Array.isArray(permissions)) throw new ConfigError('checkPermissions(): "permissions" must be a list.');
  const wanted = permissions.map((permission: unknown) => {
    const { id: name, scopes = [] } = isObject(permission) ? permission : {};
    const hasScopes = isStringList(scopes) && scopes.every(isAskableScope);
    // An empty id asks for the scopes on every resource.
    if (hasScopes && typeof name === 'string' && (isAskableResource(name) || (name === '' && scopes.length > 0)))
      return { name, scopes };
    throw new ConfigError(
      'checkPermissions(): a permission must be { id, scopes }, with no "#", and no "," in a scope.',
    );
  });
  if (wanted.map(({ name, scopes }) => permissionParameter(name, scopes)).join('').length > MAX_PARAMETER_LENGTH)
    throw new ConfigError(`checkPermissions(): the permissions must fit in ${MAX_PARAMETER_LENGTH} characters.`);
  return wanted;
}

/** The UMA grant: a token response, or the body that the `response_mode` asks for. */
export async function askServer(tenant: Tenant, token: string, question: AuthZRequest): Promise<unknown> {
  const { audience, response_mode: mode, claim_token, claim_token_format } = question;
  if (mode && mode !== 'permissions' && mode !== 'decision')
    throw new ConfigError('checkPermissions(): "response_mode" must be permissions or decision, or be left out.');
  const wanted = wantedOf(question.permissions ?? []);
  const { clientId } = tenant.connection.authentication;
  const asBearer = goesAsBearer(tenant.connection, token);
  const fields = {
    grant_type: 'urn:ietf:params:oauth:grant-type:uma-ticket',
    audience: audience || clientId,
    permission: wanted.map(({ name, scopes }) => permissionParameter(name, scopes)),
    // Keycloak's own `decision` is true when anything at all is granted.
    response_mode: mode ? 'permissions' : undefined,
    subject_token: asBearer ? undefined : token,
    ...(claim_token && {
      claim_token,
      claim_token_format: claim_token_format ?? 'urn:ietf:params:oauth:token-type:jwt',
    }),
  };
  const answer = await post(tenant, 'permission', fields, asBearer ? token : undefined);
  if (!mode) return tokensIn('permission', answer);
  const body = jsonOf('permission', answer);
  const entries = parsePermissions(structuredClone(body));
  if (!entries) throw unexpected('permission', 'a list of permissions');
  if (mode === 'permissions') return body;
  const isGranted = ({ name, scopes }: (typeof wanted)[number]): boolean =>
    (name ? [name] : entries.map(({ rsid }) => rsid)).some((each) =>
      satisfies(entries, { id: undefined, name: each, scopes, match: 'all' }),
    );
  if (entries.length > 0 && wanted.every(isGranted)) return { result: true };
  throw failure('permission', { ...answer, status: 403, text: '{"error":"access_denied"}' });
}
