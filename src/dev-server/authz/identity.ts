import type { Identity } from '../../policy/model.ts';
import type { Holder } from '../oidc/tokens.ts';
import { effectiveRoles, includesRole } from '../realm/model.ts';

/** The service account of a resource server acts as that server, and under the client's id. */
export const actsAsResourceServer = ({ client, user }: Holder): boolean =>
  client.store !== undefined && client.serviceAccount === user;

export function identityOf(holder: Holder): Identity {
  const { user, client, claims } = holder;
  return {
    id: actsAsResourceServer(holder) ? client.id : user.id,
    token: claims,
    hasRole: (role) => includesRole(effectiveRoles(user), role),
    groupPaths: user.groups.map(({ path }) => path),
  };
}
