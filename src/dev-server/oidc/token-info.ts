// The endpoints that are asked about a token: introspection, userinfo and revocation.
import { entriesOf } from '../authz/uma-request.ts';
import { bearerToken, type Call } from '../call.ts';
import type { Client } from '../realm/model.ts';
import { ok, type Reply, reject } from '../reply.ts';
import { mapClaims, words } from './claims.ts';
import { authenticateActiveClient, authenticateClient } from './client-auth.ts';
import type { Claims } from './keys.ts';
import { checkOrigin } from './origins.ts';
import { type Holder, REFRESH_TYPES, signAccessToken, verifyToken } from './tokens.ts';

const HINTS = ['access_token', 'refresh_token', 'requesting_party_token'];

const pick = (claims: Claims, names: readonly string[]): Claims =>
  Object.fromEntries(names.map((name) => [name, claims[name]]));

function introspectingClient(call: Call): Client {
  let client: Client;
  try {
    client = authenticateClient(call);
  } catch {
    reject(401, 'invalid_client', 'Client authentication failed.');
  }
  return client.settings.publicClient ? reject(403, 'invalid_request', 'Client not allowed.') : client;
}

/** The claims are mapped afresh, by the client that the token was issued to. */
async function describeUser(call: Call, holder: Holder, caller: Client): Promise<Claims> {
  const { claims, user, client } = holder;
  const kept = pick(claims, ['exp', 'iat', 'jti', 'iss', 'aud', 'sub', 'typ', 'azp', 'sid', 'nonce', 'scope', 'cnf']);
  const mapped = mapClaims(call, holder, 'introspection', kept);
  const wantsJwt =
    call.headers.accept === 'application/jwt' &&
    caller.settings.attributes['client.introspection.response.allow.jwt.claim.enabled'] === 'true';
  return {
    ...mapped,
    client_id: claims.azp,
    username: mapped.preferred_username ?? user.username,
    token_type: claims.typ,
    jwt: wantsJwt && claims.typ === 'Bearer' ? await signAccessToken(call, client, mapped) : undefined,
  };
}

function describePermissions({ claims }: Holder): Claims {
  const permissions = entriesOf(claims)?.map(({ rsid, rsname, scopes }) => ({
    scopes,
    rsid,
    rsname,
    resource_id: rsid,
    resource_scopes: scopes ?? [],
  }));
  return { ...pick(claims, ['exp', 'nbf', 'iat', 'jti', 'aud', 'typ', 'acr']), permissions };
}

export async function introspect(call: Call): Promise<Reply> {
  const caller = introspectingClient(call);
  const token = call.form.get('token') ?? reject(400, 'invalid_request', 'Token not provided.');
  const hint = call.form.get('token_type_hint') ?? 'access_token';
  if (!HINTS.includes(hint)) reject(400, 'invalid_request', 'Unsupported token type.');
  const holder = await verifyToken(call, token, ['Bearer', 'DPoP', 'ID', ...REFRESH_TYPES]);
  if (!holder) return ok({ active: false });
  const described = await describeUser(call, holder, caller);
  const mayKnow =
    [holder.claims.aud ?? described.aud].flat().includes(caller.clientId) ||
    (hint === 'refresh_token' && holder.client === caller) ||
    caller.settings.attributes['allow.token.introspection.without.audience.check'] === 'true';
  if (!mayKnow) return ok({ active: false });
  return ok({ ...(hint === 'requesting_party_token' ? describePermissions(holder) : described), active: true });
}

export async function userinfo(call: Call): Promise<Reply> {
  const challenge = (status: number, error?: string, description?: string): Reply => {
    const details = error ? `, error="${error}", error_description="${description}"` : '';
    return { status, headers: { 'www-authenticate': `Bearer realm="${encodeURI(call.realm.name)}"${details}` } };
  };
  const token = bearerToken(call) ?? call.form.get('access_token');
  if (!token) return challenge(401);
  const holder = await verifyToken(call, token);
  if (!holder) return challenge(401, 'invalid_token', 'Token verification failed');
  checkOrigin(call, holder.client);
  if (!words(holder.scope).includes('openid')) return challenge(403, 'insufficient_scope', 'Missing openid scope');
  return ok(mapClaims(call, holder, 'userinfo', { sub: holder.user.id }));
}

export async function revoke(call: Call): Promise<Reply> {
  const client = authenticateActiveClient(call);
  const token = call.form.get('token') ?? reject(400, 'invalid_request', 'Token not provided');
  const holder = await verifyToken(call, token, ['Bearer', 'DPoP', ...REFRESH_TYPES]);
  // An invalid token is no error here (RFC 7009, section 2.2).
  if (!holder) reject(200, 'invalid_token', 'Invalid token');
  if (holder.client !== client) reject(400, 'invalid_request', 'Unmatching clients');
  if (!REFRESH_TYPES.includes(String(holder.claims.typ))) call.sessions.revoked.set(String(holder.claims.jti), {});
  else holder.session?.clients.delete(client);
  return { status: 200 };
}
