import { withGuardClaims } from '../claims/pushed-claims.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import type { Need } from '../permissions.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { type Steps, wait } from '../util/steps.ts';
import type { Evaluation } from './evaluation.ts';
import { parseRequirements, type Requirement } from './requirement.ts';
import { authenticate, challengeAnonymous, judge, resolveClaims } from './steps.ts';
import { denied, NO_TOKEN, type Verdict } from './verdict.ts';

/** What a route guard, `authorize()` or `check()` asks for. */
export interface PermissionRequest {
  /** A function is the application's, and gives permissions in any form. */
  readonly required: readonly Requirement[] | (() => unknown);
  readonly claims?: () => unknown;
  /** Another resource server's client id. */
  readonly audience?: string;
  readonly wantsRpt?: boolean;
}

/** Runs the application's own code. Its error may hold anything, so it goes into the cause only. */
export function* callGuardFunction(what: string, call: () => unknown): Steps<unknown> {
  try {
    return yield* wait(call());
  } catch (cause) {
    throw new EnforcerError('guard-failed', `The guard's ${what} function threw an error.`, { cause });
  }
}

function* requirementsOf({ required }: PermissionRequest): Steps<readonly Requirement[]> {
  if (typeof required !== 'function') return required;
  const given = yield* callGuardFunction('permission', required);
  try {
    return parseRequirements(given);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new Refusal(403, 'no-permission-named', `The guard's function gave no usable permission. ${error.message}`);
  }
}

/** One need for each requirement, or undefined where the server has no such resource. */
export function* needsOf(
  tenant: Tenant,
  evaluation: Evaluation,
  requirements: readonly Requirement[],
): Steps<(Need | undefined)[]> {
  const names = requirements.map(({ resource }) => resource);
  // Only a resource server's own credentials can read its resources.
  const readable = evaluation.audience === undefined && tenant.connection.authentication.confidential;
  const resources = readable ? yield* wait(tenant.planner.named(names, evaluation.token?.subject)) : [];
  return requirements.map(({ resource: name, scopes }, index) => {
    const resource = resources[index] ?? 'by-name';
    if (resource === 'missing') return undefined;
    if (resource === 'by-name') return { id: undefined, name, scopes, match: 'all' };
    return { id: resource.id, name: resource.name, scopes, match: 'all', available: resource.scopes };
  });
}

/** Puts the application's claims over those of the claim points. */
export function* addClaims(evaluation: Evaluation, claims: (() => unknown) | undefined): Steps<void> {
  if (!claims) return;
  evaluation.guardClaims = (yield* callGuardFunction('claims', claims)) ?? {};
  evaluation.claims = withGuardClaims(evaluation.claims, evaluation.guardClaims);
  evaluation.pushes = true;
}

function* findNeeds(tenant: Tenant, evaluation: Evaluation, request: PermissionRequest): Steps<Verdict | undefined> {
  const requirements = yield* requirementsOf(request);
  const needs = yield* needsOf(tenant, evaluation, requirements);
  evaluation.needs = requirements.map(
    ({ resource: name, scopes }, index) => needs[index] ?? { id: undefined, name, scopes, match: 'all' },
  );
  const missing = requirements[needs.indexOf(undefined)];
  if (missing) {
    // A name that the program spells out is a fault to report; one that comes from a request is not.
    const code = typeof request.required === 'function' ? 'unknown-resource' : 'resource-not-found';
    return denied(code, `The resource server has no resource ${JSON.stringify(missing.resource)}.`);
  }
  yield* resolveClaims(tenant, evaluation);
  yield* addClaims(evaluation, request.claims);
  return undefined;
}

export function* decideByPermission(
  tenant: Tenant,
  evaluation: Evaluation,
  request: PermissionRequest,
): Steps<Verdict> {
  tenant.prepare('permissions');
  if (request.audience !== tenant.config.client.resource) evaluation.audience = request.audience;
  if (evaluation.rawToken === undefined)
    return yield* challengeAnonymous(tenant, evaluation, function* (mayCall) {
      const runsCode = typeof request.required === 'function' || request.claims !== undefined;
      yield* wait(tenant.claimPoints.start());
      if ((runsCode || tenant.claimPoints.pointsOf(undefined).length > 0) && !mayCall()) return NO_TOKEN;
      return yield* findNeeds(tenant, evaluation, request);
    });
  const token = yield* authenticate(tenant, evaluation, evaluation.rawToken);
  return (
    (yield* findNeeds(tenant, evaluation, request)) ??
    (yield* judge(tenant, evaluation, token, evaluation.needs, request.wantsRpt))
  );
}
