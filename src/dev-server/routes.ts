import { ADMIN_ROUTES } from './admin/routes.ts';
import { oneOwnerPolicy, ownerPolicies } from './authz/owner-policies.ts';
import { oneResource, resourceSet } from './authz/resource-set.ts';
import { oneShare, shareCount, shares } from './authz/shares.ts';
import { tickets } from './authz/tickets.ts';
import type { Call } from './call.ts';
import { certificates, openidConfiguration, realmInfo, umaConfiguration } from './oidc/discovery.ts';
import { authorize, submitLogin } from './oidc/login.ts';
import { confirmLogout, logout } from './oidc/logout.ts';
import { tokenEndpoint } from './oidc/token-endpoint.ts';
import { introspect, revoke, userinfo } from './oidc/token-info.ts';
import type { Reply } from './reply.ts';

export type Methods = Readonly<Record<string, (call: Call) => Reply | Promise<Reply>>>;

const OIDC = '/protocol/openid-connect';
const PROTECTION = '/authz/protection';

type Routes = readonly (readonly [path: string, methods: Methods])[];

/** Below /realms/NAME. Of two that fit, the first stands. */
const ROUTES: Routes = [
  ['', { GET: realmInfo }],
  ['/.well-known/openid-configuration', { GET: openidConfiguration }],
  ['/.well-known/uma2-configuration', { GET: umaConfiguration }],
  [`${OIDC}/certs`, { GET: certificates }],
  [`${OIDC}/token`, { POST: tokenEndpoint }],
  [`${OIDC}/token/introspect`, { POST: introspect }],
  [`${OIDC}/userinfo`, { GET: userinfo, POST: userinfo }],
  [`${OIDC}/revoke`, { POST: revoke }],
  [`${OIDC}/auth`, { GET: authorize, POST: authorize }],
  [`${OIDC}/logout`, { GET: logout, POST: logout }],
  [`${OIDC}/logout/logout-confirm`, { POST: confirmLogout }],
  ['/login-actions/authenticate', { POST: submitLogin }],
  [`${PROTECTION}/resource_set`, resourceSet],
  [`${PROTECTION}/resource_set/{id}`, oneResource],
  [`${PROTECTION}/permission`, tickets],
  [`${PROTECTION}/permission/ticket`, shares],
  [`${PROTECTION}/permission/ticket/count`, shareCount],
  [`${PROTECTION}/permission/ticket/{id}`, oneShare],
  [`${PROTECTION}/uma-policy`, ownerPolicies],
  [`${PROTECTION}/uma-policy/{id}`, oneOwnerPolicy],
];

/** `segments` are decoded, and follow the realm's name. `ids` are those that stand for `{id}`. */
export function findRoute(
  segments: readonly string[],
  isAdmin: boolean,
): { methods: Methods; ids: string[] } | undefined {
  for (const [path, methods] of isAdmin ? ADMIN_ROUTES : ROUTES) {
    const parts = path.split('/').slice(1);
    if (parts.length === segments.length && parts.every((part, at) => part === '{id}' || part === segments[at]))
      return { methods, ids: segments.filter((_, at) => parts[at] === '{id}') };
  }
  return undefined;
}
