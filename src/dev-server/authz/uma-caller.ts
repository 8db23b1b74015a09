// Who an UMA grant is evaluated for, and the claims that it pushes.
import { isObject, parseJson } from '../../util/json.ts';
import { bearerToken, type Call } from '../call.ts';
import { accessClaims } from '../oidc/claims.ts';
import { authenticateActiveClient } from '../oidc/client-auth.ts';
import { serviceAccountSubject } from '../oidc/grants.ts';
import { checkOrigin } from '../oidc/origins.ts';
import { type Holder, holderOf, isCurrent, verifyToken } from '../oidc/tokens.ts';
import type { Client } from '../realm/model.ts';
import { reject } from '../reply.ts';

const JWT_FORMAT = 'urn:ietf:params:oauth:token-type:jwt';
const ID_TOKEN_FORMAT = 'http://openid.net/specs/openid-connect-core-1_0.html#IDToken';

export interface Requester {
  readonly client: Client;
  /** Known already if it is a bearer or the client's own service account. */
  readonly holder: Holder | undefined;
  readonly token: string | undefined;
}

/** A `claim_token` without a format is taken for an ID token. */
const formatOf = ({ form }: Call): string =>
  form.get('claim_token_format') ?? (form.has('claim_token') ? ID_TOKEN_FORMAT : JWT_FORMAT);

/** A bearer wins over all else. Then come an ID token, a `subject_token`, and last the client's service account. */
export async function authenticateRequester(call: Call): Promise<Requester> {
  const bearer = bearerToken(call);
  if (bearer !== undefined) {
    const holder = await verifyToken(call, bearer);
    // So that a page can read the refusal of its expired token.
    const client = holder?.client ?? call.realm.clients.get(String((await call.keys.open(bearer))?.azp));
    if (client) checkOrigin(call, client);
    return holder
      ? { client: holder.client, holder, token: bearer }
      : reject(400, 'invalid_grant', 'Invalid bearer token');
  }
  const client = authenticateActiveClient(call);
  const byIdToken = formatOf(call) === ID_TOKEN_FORMAT;
  const token = call.form.get(byIdToken ? 'claim_token' : 'subject_token') ?? undefined;
  if (byIdToken || token !== undefined) return { client, holder: undefined, token };
  const subject = serviceAccountSubject(call, client);
  return { client, holder: { ...subject, claims: accessClaims(call, subject) }, token };
}

async function holderOfIdToken(call: Call, { client, token }: Requester): Promise<Holder> {
  if (token === undefined)
    reject(400, 'invalid_request', 'Subject token can not be null and must be a valid ID or Access Token');
  const claims = (await call.keys.open(token)) ?? reject(400, 'unauthorized_client', 'Invalid signature');
  if (claims.azp !== client.clientId) reject(400, 'invalid_claim_token', 'Token issued to a different client');
  if (!isCurrent(claims)) reject(400, 'invalid_claim_token', 'Expired token');
  const holder = holderOf(call, claims);
  if (!holder?.session) reject(400, 'unauthorized_client', 'Invalid identity');
  // An ID token has no roles, so they are taken from a new access token.
  const { realm_access, resource_access } = accessClaims(call, {
    ...holder,
    scope: holder.session.clients.get(client) ?? '',
  });
  return { ...holder, claims: { ...claims, realm_access, resource_access } };
}

function decodeClaims(claimToken: string): Readonly<Record<string, unknown>> {
  const claims = parseJson(Buffer.from(claimToken, 'base64').toString());
  return isObject(claims) ? claims : reject(400, 'invalid_request', 'Invalid claims');
}

/** The pushed claims are not yet checked to be lists of strings. */
export async function identify(
  call: Call,
  requester: Requester,
): Promise<{ holder: Holder; pushed: Readonly<Record<string, unknown>> }> {
  const format = formatOf(call);
  if (format === ID_TOKEN_FORMAT) return { holder: await holderOfIdToken(call, requester), pushed: {} };
  if (format !== JWT_FORMAT) reject(400, 'invalid_request', `Claim token format [${format}] not supported`);
  const claimToken = call.form.get('claim_token');
  const pushed = claimToken === null ? {} : decodeClaims(claimToken);
  const holder = requester.holder ?? (await verifyToken(call, requester.token));
  return holder ? { holder, pushed } : reject(400, 'unauthorized_client', 'Invalid identity');
}
