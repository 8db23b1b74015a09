// Who may read the Admin API.
import { ADMIN_CLIENT } from '../../local/rights.ts';
import { tokenHasRole } from '../../policy/attributes.ts';
import { identityOf } from '../authz/identity.ts';
import { bearerToken, type Call } from '../call.ts';
import { verifyToken } from '../oidc/tokens.ts';
import { effectiveRoles, expandRoles } from '../realm/model.ts';
import { type Reply, reject } from '../reply.ts';

export interface AdminCall extends Call {
  /** Whether the caller may view one of these areas, such as `realm` or `users`. */
  mayView(...areas: string[]): boolean;
}

export function requireView(call: AdminCall, ...areas: string[]): void {
  if (!call.mayView(...areas)) reject(403);
}

/** As in Keycloak, the user must hold a role now, and the client or the token must have it in scope. */
export function asAdmin(handler: (call: AdminCall) => Reply): (call: Call) => Promise<Reply> {
  return async (call) => {
    const holder = (await verifyToken(call, bearerToken(call))) ?? reject(401);
    const { settings, roles } = holder.client;
    const inScope = expandRoles(roles);
    const hasFullScope = settings.fullScopeAllowed ?? !settings.consentRequired;
    const held = [...effectiveRoles(holder.user)]
      .filter((role) => role.clientId === ADMIN_CLIENT)
      .filter((role) => hasFullScope || inScope.has(role) || tokenHasRole(identityOf(holder), role))
      .map(({ name }) => name);
    if (held.length === 0) reject(403);
    const mayView = (...areas: string[]): boolean =>
      areas.some((area) => held.includes(`view-${area}`) || held.includes(`manage-${area}`));
    return handler({ ...call, mayView });
  };
}
