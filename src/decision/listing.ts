// What a caller is granted at all. Only Keycloak knows users' resources and shares, so it is asked in every mode.
import { NO_CLAIMS } from '../claims/pushed-claims.ts';
import type { Connection } from '../client/connection.ts';
import { askPermissions } from '../client/uma.ts';
import { type GrantedPermission, mergeEntries, type PushedClaims } from '../permissions.ts';
import { undecidable } from '../tokens/bound/undecidable.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { rejectedToken } from '../tokens/verifier.ts';

export interface Listing {
  readonly token: VerifiedToken;
  readonly audience: string | undefined;
  readonly claims: PushedClaims | undefined;
  readonly type: string | undefined;
  readonly scope: string | undefined;
}

export async function listGranted(connection: Connection, listing: Listing): Promise<readonly GrantedPermission[]> {
  const { token, audience = connection.authentication.clientId, claims = NO_CLAIMS, type, scope } = listing;
  if (token.binding?.key !== undefined) throw undecidable('only Keycloak can list all that is granted');
  const ask = async (permissions: readonly string[] | 'all'): Promise<readonly GrantedPermission[]> => {
    const answer = await askPermissions(connection, { token: token.subjectToken, audience, permissions, claims });
    if (answer.kind !== 'bad-token') return answer.kind === 'evaluated' ? answer.entries : [];
    token.distrusted = true;
    throw rejectedToken();
  };
  // An entry does not tell its resource's type, and a question by type does not go by shares.
  const [all, ofType] = await Promise.all([
    ask('all'),
    type === undefined ? undefined : ask([`resource-type-any:${type}`]),
  ]);
  const ids = ofType && new Set(ofType.map(({ rsid }) => rsid));
  return mergeEntries(all).filter(
    ({ rsid, scopes }) => (ids?.has(rsid) ?? true) && (scope === undefined || scopes?.includes(scope)),
  );
}
