// The UMA grant. Keycloak silently drops or splits several kinds of input, and then evaluates something else.

import { EnforcerError, KeycloakError, Refusal } from '../errors.ts';
import type { PushedClaims } from '../permissions.ts';
import { type GrantedPermission, parsePermissions, permissionsIn } from '../permissions.ts';
import { peekClaims } from '../util/jwt.ts';
import { errorCodeOf, failure, jsonOf, objectOf, tokenTooLarge, unexpected } from './answers.ts';
import type { Connection } from './connection.ts';
import type { Answer } from './transport.ts';

/** All `permission` values together, a ticket, or an RPT: anything longer is dropped. */
export const MAX_PARAMETER_LENGTH = 4000;
/** A `subject_token` or `claim_token`: anything longer is refused. */
const MAX_TOKEN_LENGTH = 20_000;
const PURPOSE = 'permission';

export interface UmaQuestion {
  readonly token: string;
  readonly payer?: string;
  readonly audience: string;
  /** Made by `permissionParameter`. `all` is what the server or the user owns, and what is shared with the user. */
  readonly permissions: readonly string[] | 'all';
  readonly claims: PushedClaims;
  readonly wantsRpt?: boolean;
}

export type UmaAnswer =
  /** A denial has no entries. */
  | { readonly kind: 'evaluated'; readonly entries: readonly GrantedPermission[]; readonly rpt?: string }
  | { readonly kind: 'unknown-resource' | 'unknown-scope' | 'bad-token' };

export function isAskableScope(scope: string): boolean {
  return /^[^#,\p{Cc}]+$/u.test(scope);
}

export function isAskableResource(nameOrId: string): boolean {
  return /^(?!resource-type(-any)?:)[^#\p{Cc}]{1,255}$/u.test(nameOrId) && nameOrId.trim() !== '';
}

export function permissionParameter(nameOrId: string, scopes: readonly string[]): string {
  return scopes.length ? `${nameOrId}#${scopes.join(',')}` : nameOrId;
}

export function claimsTooLarge(): Refusal {
  return new Refusal(413, 'claims-too-large', 'The claims of this request are larger than Keycloak takes.');
}

/** The denials that mean the resource or its scopes are not as the enforcer thought. */
export function unknownPart(answer: Answer): 'unknown-resource' | 'unknown-scope' | undefined {
  const error = answer.status === 400 ? errorCodeOf(answer) : undefined;
  if (error === 'invalid_resource' || error === 'invalid_resource_id') return 'unknown-resource';
  return error === 'invalid_scope' ? 'unknown-scope' : undefined;
}

function formOf({ audience, permissions, claims, wantsRpt }: UmaQuestion): URLSearchParams {
  // With no permission, or too long a one, Keycloak would evaluate everything.
  if (permissions !== 'all' && (permissions.length === 0 || permissions.join('').length > MAX_PARAMETER_LENGTH))
    throw new EnforcerError(
      'too-many-permissions',
      `One question must name at most ${MAX_PARAMETER_LENGTH} characters of permissions.`,
    );
  const fields = new URLSearchParams({ grant_type: 'urn:ietf:params:oauth:grant-type:uma-ticket', audience });
  if (permissions !== 'all') for (const permission of permissions) fields.append('permission', permission);
  if (!wantsRpt) fields.set('response_mode', 'permissions');
  if (claims.size === 0) return fields;
  const claimToken = Buffer.from(JSON.stringify(Object.fromEntries(claims))).toString('base64url');
  if (claimToken.length > MAX_TOKEN_LENGTH) throw claimsTooLarge();
  fields.set('claim_token', claimToken);
  fields.set('claim_token_format', 'urn:ietf:params:oauth:token-type:jwt');
  return fields;
}

function readGrant(answer: Answer, { claims, wantsRpt }: UmaQuestion): UmaAnswer {
  const rpt = wantsRpt ? String(objectOf(PURPOSE, answer).access_token) : undefined;
  const entries = rpt === undefined ? parsePermissions(jsonOf(PURPOSE, answer)) : permissionsIn(peekClaims(rpt));
  if (!entries) throw unexpected(PURPOSE, wantsRpt ? 'an RPT' : 'a list of permissions');
  for (const [name, values] of claims) {
    const echoes = ({ claims: echoed = {} }: GrantedPermission): boolean =>
      Object.hasOwn(echoed, name) && values.every((value) => echoed[name]?.includes(value));
    if (!entries.every(echoes))
      throw new KeycloakError('claims-ignored', `Keycloak granted without the pushed claim ${JSON.stringify(name)}.`);
  }
  return { kind: 'evaluated', entries, rpt };
}

/** Whether a user's token goes in the header, in place of the client's credentials. A header may be longer. */
export function goesAsBearer({ authentication }: Connection, token: string): boolean {
  return !authentication.confidential || token.length > MAX_TOKEN_LENGTH;
}

/** Asks what the token's user may do. The entries still have to be compared with what was asked. */
export async function askPermissions(connection: Connection, question: UmaQuestion): Promise<UmaAnswer> {
  const fields = formOf(question);
  const bearer = goesAsBearer(connection, question.token) ? question.token : undefined;
  if (bearer === undefined) fields.set('subject_token', question.token);
  const { payer } = question;
  const answer = await connection.postForm({ purpose: PURPOSE, endpoint: 'token_endpoint', fields, bearer, payer });
  if (answer.status === 200) return readGrant(answer, question);

  const error = `${answer.status} ${errorCodeOf(answer)}`;
  // A realm that is switched off says `access_denied` too, without having decided anything.
  if (error === '403 access_denied' && !answer.text.includes('Realm not enabled'))
    return { kind: 'evaluated', entries: [] };
  if (error === '400 unauthorized_client' || (bearer && /^40[01] invalid_grant$/.test(error)))
    return { kind: 'bad-token' };
  const kind = unknownPart(answer);
  if (kind) return { kind };
  // Keycloak takes no claims with the bearer token of a public client, and a proxy has its own limit for headers.
  if (question.token.length > MAX_TOKEN_LENGTH && /^(403 invalid_grant|(400|413|494) undefined)$/.test(error))
    throw tokenTooLarge(PURPOSE, answer);
  throw failure(PURPOSE, answer);
}
