// Whom `protect()` admits.
import { guardFailed } from '../decision/by-permission.ts';
import { denied, granted, type Verdict, verdictOfError } from '../decision/verdict.ts';
import { ConfigError } from '../errors.ts';
import type { KnownCaller } from '../hosts/gate.ts';
import type { Handling } from '../hosts/refusal.ts';
import type { Principal } from '../principal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { isObject } from '../util/json.ts';
import { attachGrant, bearerGrant, hasGrant, type KauthRequest } from './kauth.ts';
import { hasClientRole, hasRealmRole, hasRole } from './token.ts';
import type { AppRequest, AppResponse, GuardFn } from './types.ts';

const AUTHENTICATED = granted('token-suffices', 'The guard admits any valid token.');
const APPROVED = granted('guard-approved', "The guard's function approved the caller.");
const DISAPPROVED = denied('guard-refused', "The guard's function did not approve the caller.");

/** It never throws or rejects, and waits only for a function of the application's that does. */
export type Judge = (known: KnownCaller, handling: Handling) => MaybePromise<Verdict>;

type RoleTest = (tenant: Tenant, token: VerifiedToken, principal: Principal | undefined) => boolean;

const hasOwnRole = (principal: Principal | undefined, role: string): boolean =>
  principal?.roles.includes(role) ?? false;

/** A role string has one reading for a tenant, never both, so neither can admit whom the other would refuse. */
function readsPrincipal({ authority, config }: Tenant): boolean {
  const { identity } = config.client;
  const mapsRoles = identity.roles ?? identity['map-roles'] ?? identity['role-filter'] ?? identity['role-mappings'][0];
  return authority.kind !== 'keycloak' || mapsRoles !== undefined;
}

function roleTest(spec: unknown): RoleTest {
  if (typeof spec === 'string' && /^[^:](.*[^:])?$/s.test(spec))
    return (tenant, { claims }, principal) =>
      readsPrincipal(tenant) ? hasOwnRole(principal, spec) : hasRole(claims, tenant.config.client.resource, spec);
  if (isObject(spec) && Object.values(spec).every((name) => typeof name === 'string' && name !== '')) {
    const { role = '', realmRole = '', clientRole = '', client } = spec as Record<string, string | undefined>;
    switch (Object.keys(spec).sort().join()) {
      case 'role':
        return (_tenant, _token, principal) => hasOwnRole(principal, role);
      case 'realmRole':
        return (_tenant, { claims }) => hasRealmRole(claims, realmRole);
      case 'clientRole':
      case 'client,clientRole':
        return ({ config }, { claims }) => hasClientRole(claims, client ?? config.client.resource, clientRole);
    }
  }
  throw new ConfigError(
    'protect() takes one role, { realmRole }, { clientRole, client }, { role }, a function, or nothing. ' +
      'For several roles, write a function.',
  );
}

function askFunction(
  approve: GuardFn,
  { tenant, caller }: KnownCaller,
  { request, response }: Handling,
): MaybePromise<Verdict> {
  const verdictOf = (approval: unknown): Verdict => (approval ? APPROVED : DISAPPROVED);
  const failed = (cause: unknown): Verdict => verdictOfError(guardFailed('protect()', cause));
  try {
    const attached = (request as KauthRequest).kauth?.grant?.access_token;
    const shown = attached?.token === caller.token.raw ? attached : bearerGrant(tenant, caller.token).access_token;
    const approval = shown && approve(shown, request as AppRequest, response as AppResponse);
    return isPromise(approval) ? Promise.resolve(approval).then(verdictOf, failed) : verdictOf(approval);
  } catch (cause) {
    return failed(cause);
  }
}

/** Throws for a `spec` that `protect()` does not take. */
export function roleJudge(spec: unknown): Judge {
  const test = spec === undefined || typeof spec === 'function' ? undefined : roleTest(spec);
  const held = granted('role-granted', `The caller has the role ${JSON.stringify(spec)}.`);
  const missing = denied('role-missing', `The caller lacks the role ${JSON.stringify(spec)}.`);
  return (known, handling) => {
    const { tenant, credentials, caller } = known;
    // Where `middleware()` has not run.
    if (!credentials.session && !hasGrant(handling.request))
      attachGrant(handling.request, () => bearerGrant(tenant, caller.token));
    if (test) return test(tenant, caller.token, caller.principal) ? held : missing;
    return spec ? askFunction(spec as GuardFn, known, handling) : AUTHENTICATED;
  };
}
