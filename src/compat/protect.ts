import type { ServerResponse } from 'node:http';
import { callGuardFunction } from '../decision/by-permission.ts';
import type { Evaluation } from '../decision/evaluation.ts';
import { authenticate } from '../decision/steps.ts';
import { denied, granted, NO_TOKEN, type Verdict } from '../decision/verdict.ts';
import { ConfigError } from '../errors.ts';
import { type Guard, type Middleware, toMiddleware } from '../hosts/guard.ts';
import type { Instance } from '../instance.ts';
import { takeNoSso } from '../login/browser.ts';
import { type BrowserRequest, visitOf } from '../login/visit.ts';
import type { Principal } from '../principal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { isObject } from '../util/json.ts';
import { type Steps, wait } from '../util/steps.ts';
import { attachGrant, bearerGrant, hasGrant } from './kauth.ts';
import { hasClientRole, hasRealmRole, hasRole } from './token.ts';
import type { AppRequest, AppResponse, GuardFn } from './types.ts';

const AUTHENTICATED = granted('token-suffices', 'The guard admits any valid token.');
const APPROVED = granted('guard-approved', "The guard's function approved the caller.");
const DISAPPROVED = denied('guard-refused', "The guard's function did not approve the caller.");
const ANONYMOUS = granted('no-sso-session', 'Nobody is logged in at the provider.');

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

/** Verifies the caller's token, and leaves its grant on the request if `middleware()` has not. */
function* identify(
  instance: Instance,
  tenant: Tenant,
  evaluation: Evaluation,
  raw: string,
  request: BrowserRequest,
): Steps<VerifiedToken> {
  const { session } = evaluation;
  if (session?.token) {
    evaluation.principal = yield* wait(tenant.identities.principalOf(session.token, session.idToken));
    evaluation.token = tenant.verifier.confirm(session.token);
    return session.token;
  }
  const token = yield* authenticate(tenant, evaluation, raw);
  const visit = visitOf(request, instance, tenant);
  if (!hasGrant(request, visit)) attachGrant(request, visit, () => bearerGrant(visit, token));
  return token;
}

function* askFunction(
  instance: Instance,
  approve: GuardFn,
  token: VerifiedToken,
  request: BrowserRequest,
  response: ServerResponse,
): Steps<Verdict> {
  const attached = request.kauth?.grant?.access_token;
  const shown = attached?.token === token.raw ? attached : bearerGrant(visitOf(request, instance), token).access_token;
  const call = (): unknown => shown && approve(shown, request as AppRequest, response as AppResponse);
  return (yield* callGuardFunction('protect()', call)) ? APPROVED : DISAPPROVED;
}

export function protect(instance: Instance, spec: unknown): Middleware {
  const test = spec === undefined || typeof spec === 'function' ? undefined : roleTest(spec);
  const held = granted('role-granted', `The caller has the role ${JSON.stringify(spec)}.`);
  const missing = denied('role-missing', `The caller lacks the role ${JSON.stringify(spec)}.`);
  const guard: Guard = {
    plainText: true,
    *decide(tenant, evaluation, _facts, request, response) {
      if (evaluation.rawToken === undefined) return NO_TOKEN;
      const token = yield* identify(instance, tenant, evaluation, evaluation.rawToken, request);
      let verdict = AUTHENTICATED;
      if (test) verdict = test(tenant, token, evaluation.principal) ? held : missing;
      else if (spec) verdict = yield* askFunction(instance, spec as GuardFn, token, request, response);
      // A logout may have arrived, or the token's time run out, during a wait.
      if (evaluation.waited) tenant.verifier.confirm(token);
      return verdict;
    },
  };
  instance.prepare('tokens');
  return toMiddleware(instance, guard);
}

export function checkSso(instance: Instance): Middleware {
  instance.prepare('tokens');
  return toMiddleware(instance, {
    plainText: true,
    login: 'silent',
    *decide(tenant, evaluation, _facts, request, response) {
      if (evaluation.rawToken !== undefined) {
        yield* identify(instance, tenant, evaluation, evaluation.rawToken, request);
        return AUTHENTICATED;
      }
      const visit = visitOf(request, instance, tenant);
      visit.anonymous ||= takeNoSso(instance, request, response);
      return visit.anonymous && !visit.failure ? ANONYMOUS : NO_TOKEN;
    },
  });
}
