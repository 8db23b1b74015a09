import type { Authorization } from './decision/authorization.ts';
import { Keycloak } from './keycloak.ts';

export type { CheckedRule, CheckFinding, CheckReport, CheckStep } from './check-report.ts';
export { compilePlaceholders, type Template } from './claims/placeholders.ts';
export type {
  ClaimInformationPointProvider,
  Claims,
  EnforcerRequest,
} from './claims/provider.ts';
export * from './client/public.ts';
export type {
  AuthZRequest,
  EnforcerOptions,
  Grant,
  GrantManager,
  GrantProperties,
  GuardFn,
  KeycloakAuth,
  KeycloakConfig,
  MiddlewareOptions,
  RoleSpec,
  Token,
} from './compat/types.ts';
export type { ConfigSource } from './config/config.ts';
export type { Authorization, CheckOptions, ListOptions } from './decision/authorization.ts';
export type { Decision } from './decision/decision.ts';
export type { Permission, Permissions } from './decision/requirement.ts';
export { ConfigError, EnforcerError, KeycloakError } from './errors.ts';
export type { GuardOptions, GuardPermissions } from './hosts/guards.ts';
export {
  type CheckConfigOptions,
  type ClaimInformationPointProviderFactory,
  checkConfig,
  type EnforcerMiddleware,
  enforcer,
  Keycloak,
  type KeycloakOptions,
  type PathEnforcerOptions,
} from './keycloak.ts';
export type { LogoutEvent, SessionEvent } from './login/events.ts';
export type { CookieOptions, LoginOptions } from './login/settings.ts';
export type { Invalidation } from './options.ts';
export type { GrantedPermission } from './permissions.ts';
export type { IdentityHook, IdentitySources, Principal, PrincipalMapper, RolesMapper } from './principal.ts';
export type { Logger } from './reporter.ts';
export type { AuthorizeRequest } from './tenants/authorize.ts';
export type { Tenants } from './tenants/registry.ts';
export type { TenantChoice } from './tenants/selector.ts';
// Left out of the declarations, where TypeScript before 5.6 cannot parse it; commonjs/ serves `require`.
/** @internal */
export { Keycloak as 'module.exports' };
export default Keycloak;

declare global {
  namespace Express {
    interface Request {
      /** Set by every guard that lets the request through. */
      authorization?: Authorization;
    }
  }
}
