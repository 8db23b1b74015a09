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

/** Below /realms/NAME. */
const ROUTES = new Map<string, Methods>([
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
]);

/** `segments` are decoded, and follow the realm's name. */
export function findRoute(segments: readonly string[]): { methods: Methods; id: string } | undefined {
  const pathOf = (parts: readonly string[]): string => parts.map((part) => `/${encodeURIComponent(part)}`).join('');
  const exact = ROUTES.get(pathOf(segments));
  const methods = exact ?? ROUTES.get(`${pathOf(segments.slice(0, -1))}/{id}`);
  return methods && { methods, id: exact ? '' : (segments.at(-1) ?? '') };
}
