import type { RequestFacts } from '../claims/request-facts.ts';
import type { Route } from '../paths/path-rules.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isPromise, within } from '../util/async.ts';
import { run, type Steps, wait } from '../util/steps.ts';
import { Evaluation } from './evaluation.ts';
import { authenticate, challengeAnonymous, judge, resolveClaims } from './steps.ts';
import { denied, granted, NO_TOKEN, type Verdict } from './verdict.ts';

const DISABLED = granted('enforcement-disabled', '"enforcement-mode" is DISABLED.');
const PUBLIC = granted('public-path', 'The path is public.');
const TOKEN_SUFFICES = granted('token-suffices', 'The method admits any valid token.');
const PERMISSIVE = granted('permissive', 'No resource covers the path, and the mode is PERMISSIVE.');
const UNMAPPED = denied('unmapped-path', 'No resource covers the path, and the mode is ENFORCING.');
const UNLISTED_METHOD = denied('unlisted-method', 'The rule does not list the method, and "unlisted-methods" is deny.');

/** A public path must not depend on Keycloak, so it waits no longer than this to learn who is calling, in ms. */
const PUBLIC_PATIENCE_MS = 1000;

/** A good token gives the handler a principal; a bad one is no reason to refuse. */
function* admit(tenant: Tenant, evaluation: Evaluation, verdict: Verdict): Steps<Verdict> {
  if (evaluation.rawToken === undefined) return verdict;
  // Apart from the request's own, which a late answer must not change.
  const attempt = Object.assign(new Evaluation(undefined), { session: evaluation.session });
  try {
    const verifying = run(authenticate(tenant, attempt, evaluation.rawToken));
    if (isPromise(verifying)) yield* wait(within<unknown>(verifying, PUBLIC_PATIENCE_MS, () => undefined));
  } catch {
    return verdict;
  }
  evaluation.token = attempt.token;
  evaluation.principal = attempt.principal;
  return verdict;
}

/** What one route needs, or the verdict if it needs no permission. */
interface Plan extends Pick<Evaluation, 'route' | 'pattern' | 'serverPattern' | 'needs'> {
  readonly verdict: Verdict | undefined;
}

const NO_NEEDS: readonly never[] = [];

const VERDICTS = {
  token: TOKEN_SUFFICES,
  permissive: PERMISSIVE,
  unmapped: UNMAPPED,
  'unlisted-method': UNLISTED_METHOD,
};

function* planOf(tenant: Tenant, route: Route, caller: string | undefined): Steps<Plan> {
  const plan = yield* wait(tenant.planner.plan(route, caller));
  const { pattern, serverPattern } = plan;
  if (plan.kind === 'needs') return { route, pattern, serverPattern, needs: plan.needs, verdict: undefined };
  const verdict = 'reason' in plan ? denied(plan.kind, plan.reason) : VERDICTS[plan.kind];
  return { route, pattern, serverPattern, needs: NO_NEEDS, verdict };
}

function follow(evaluation: Evaluation, plan: Plan): Verdict | undefined {
  evaluation.route = plan.route;
  evaluation.pattern = plan.pattern;
  evaluation.serverPattern = plan.serverPattern;
  evaluation.needs = plan.needs;
  return plan.verdict;
}

/** The routes of the request that are not public. */
function* guardedRoutes(tenant: Tenant, evaluation: Evaluation, { method, path }: RequestFacts): Steps<Route[]> {
  const guarded: Route[] = [];
  for (const route of tenant.paths.routes(method, path)) {
    if (!(yield* wait(tenant.planner.isPublic(route)))) guarded.push(route);
    evaluation.route = guarded[0] ?? route;
    evaluation.pattern = evaluation.route.rule?.pattern;
  }
  return guarded;
}

export function* decideByPath(tenant: Tenant, evaluation: Evaluation, facts: RequestFacts): Steps<Verdict> {
  tenant.prepare('paths');
  if (tenant.config.enforcer['enforcement-mode'] === 'DISABLED') return yield* admit(tenant, evaluation, DISABLED);
  tenant.planner.noteMount(facts.mountPath);
  const guarded = yield* guardedRoutes(tenant, evaluation, facts);
  const [first] = guarded;
  if (!first) return yield* admit(tenant, evaluation, PUBLIC);

  if (evaluation.rawToken === undefined)
    return yield* challengeAnonymous(tenant, evaluation, function* (mayCall) {
      const verdict = follow(evaluation, yield* planOf(tenant, first, undefined));
      if (verdict) return verdict;
      yield* wait(tenant.claimPoints.start());
      // A provider may call a service, which a flood must not reach either.
      if (tenant.claimPoints.pointsOf(first.rule).length > 0 && !mayCall()) return NO_TOKEN;
      return yield* resolveClaims(tenant, evaluation);
    });

  const token = yield* authenticate(tenant, evaluation, evaluation.rawToken);
  const plans: Plan[] = [];
  for (const route of guarded) plans.push(yield* planOf(tenant, route, token.subject));
  // A ticket for one reading at a time would send the client round in circles.
  const wanted = plans.length > 1 ? plans.flatMap(({ needs }) => needs) : undefined;
  let verdict: Verdict = UNMAPPED;
  for (const plan of plans) {
    let found = follow(evaluation, plan);
    if (!found) {
      yield* resolveClaims(tenant, evaluation);
      found = yield* judge(tenant, evaluation, token, wanted ?? plan.needs);
    }
    verdict = found;
    if (verdict.outcome !== 'granted') break;
  }
  return verdict;
}

/** For a request that belongs to no tenant: it may pass only where every tenant would let anyone through. */
export function* decideWithoutTenant(tenants: Iterable<Tenant>, facts: RequestFacts): Steps<Verdict> {
  let verdict = NO_TOKEN;
  for (const tenant of tenants) {
    verdict = yield* decideByPath(tenant, new Evaluation(facts), facts);
    if (verdict.outcome !== 'granted') break;
  }
  return verdict;
}
