import { umaGrant } from '../authz/uma-grant.ts';
import type { Call } from '../call.ts';
import { ok, type Reply, reject } from '../reply.ts';
import { authenticateActiveClient } from './client-auth.ts';
import { provenKey } from './dpop.ts';
import { clientCredentialsGrant, codeGrant, type Grant, passwordGrant, refreshGrant } from './grants.ts';

const UMA_GRANT = 'urn:ietf:params:oauth:grant-type:uma-ticket';
const GRANTS = new Map<string, Grant>([
  ['authorization_code', codeGrant],
  ['client_credentials', clientCredentialsGrant],
  ['password', passwordGrant],
  ['refresh_token', refreshGrant],
]);
export const GRANT_TYPES: readonly string[] = [...GRANTS.keys(), UMA_GRANT];

const TOKEN_PARAMETERS = ['subject_token', 'claim_token', 'refresh_token'];
const LONGEST_TOKEN = 20_000;
const LONGEST_PARAMETER = 4000;

/** Keycloak strips control characters, and drops a parameter that is too long without a word. */
function sanitize(form: URLSearchParams): void {
  for (const name of new Set(form.keys())) {
    // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is to be removed.
    const values = form.getAll(name).map((value) => value.replace(/[\x00-\x1f\x7f]/g, ''));
    const { length } = values.join('');
    const isToken = TOKEN_PARAMETERS.includes(name);
    if (isToken && length > LONGEST_TOKEN)
      reject(400, 'invalid_request', `The size of OIDC parameter '${name}' is longer than allowed.`);
    form.delete(name);
    if (isToken || length <= LONGEST_PARAMETER) for (const value of values) form.append(name, value);
  }
}

export async function tokenEndpoint(call: Call): Promise<Reply> {
  const { form } = call;
  if (!call.realm.settings.enabled) reject(403, 'access_denied', 'Realm not enabled');
  sanitize(form);
  const type = form.get('grant_type') ?? reject(400, 'invalid_request', 'Missing form parameter: grant_type');
  if (type === UMA_GRANT) return ok(await umaGrant(call));
  const grant = GRANTS.get(type) ?? reject(400, 'unsupported_grant_type', 'Unsupported grant_type');
  const client = authenticateActiveClient(call);
  if (new Set(form.keys()).size < form.size) reject(400, 'invalid_request', 'duplicated parameter');
  return ok(await grant({ ...call, provenKey: await provenKey(call, client) }, client));
}
