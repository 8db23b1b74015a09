import type { IncomingMessage, ServerResponse } from 'node:http';
import { attachRpt } from '../compat/kauth.ts';
import { RequestAuthorization } from '../decision/authorization.ts';
import { toDecision } from '../decision/decision.ts';
import { Evaluation } from '../decision/evaluation.ts';
import { granted, NO_TOKEN, type Verdict } from '../decision/verdict.ts';
import type { Instance } from '../instance.ts';
import { callbackRoute, type Route } from '../login/routes.ts';
import { keeperOf } from '../login/stores.ts';
import { type BrowserRequest, currentVisit, visitOf } from '../login/visit.ts';
import { copyOf, mergeEntries } from '../permissions.ts';
import { unknownIssuer } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { MaybePromise } from '../util/async.ts';
import type { Steps } from '../util/steps.ts';
import { decideFor, findCaller, isOverruled, type LoginMode } from './caller.ts';
import { answerPreflight, checkOrigin, corsHeaders, isPreflight } from './cors.ts';
import { hasToken, pickTenant } from './pick-tenant.ts';
import { type Next, refuse, setHeaders } from './refusal.ts';
import { HttpFacts, type Request, tokenOf } from './request.ts';

export type { Next };
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

/** What one kind of guard decides. */
export interface Guard {
  decide(
    tenant: Tenant,
    evaluation: Evaluation,
    facts: HttpFacts,
    request: BrowserRequest,
    response: ServerResponse,
  ): Steps<Verdict>;
  /** For a request that belongs to no tenant. Without it, such a request gets 401. */
  decideWithoutTenant?(facts: HttpFacts): Steps<Verdict>;
  /** Whether it sets keycloak-connect's `req.permissions`. */
  readonly setsPermissions?: boolean;
  /** Whether it refuses with keycloak-connect's `Access denied`, not a problem document. */
  readonly plainText?: boolean;
  /** Default `interactive`. */
  readonly login?: LoginMode;
  /** The login's paths that it answers where `middleware()` does not. Default: the callback. */
  readonly route?: Route;
}

const PREFLIGHT = granted('preflight', 'The request is a CORS preflight.');

function* withoutTenant(
  instance: Instance,
  guard: Guard,
  evaluation: Evaluation,
  facts: HttpFacts,
  request: Request,
): Steps<Verdict> {
  // A preflight has no token to pick a tenant by.
  if (isPreflight(facts))
    for (const [id, { client }] of instance.registry.configs)
      if (client['enable-cors']) {
        evaluation.tenant = instance.registry.get(id);
        return PREFLIGHT;
      }
  const verdict = guard.decideWithoutTenant ? yield* guard.decideWithoutTenant(facts) : NO_TOKEN;
  if (verdict === NO_TOKEN && hasToken(instance, request)) throw unknownIssuer();
  return verdict;
}

function* evaluate(
  instance: Instance,
  guard: Guard,
  evaluation: Evaluation,
  facts: HttpFacts,
  request: BrowserRequest,
  response: ServerResponse,
  byToken = true,
): Steps<Verdict> {
  const tenant = yield* pickTenant(instance, request, byToken);
  evaluation.tenant = tenant;
  if (!tenant) return yield* withoutTenant(instance, guard, evaluation, facts, request);
  const settings = tenant.config.client;
  if (settings['enable-cors'] && isPreflight(facts)) return PREFLIGHT;
  const token = tokenOf(request, settings['token-header']);
  evaluation.rawToken = token;
  evaluation.challenges = true;
  tenant.users.enter();
  try {
    const deciding = guard.decide(tenant, evaluation, facts, request, response);
    const verdict =
      token !== undefined && !isOverruled(request, instance, tenant, token)
        ? yield* deciding
        : yield* decideFor(
            yield* findCaller(instance, tenant, evaluation, request, response),
            evaluation,
            deciding,
            guard.login ?? 'interactive',
          );
    // A token that did not verify must not have chosen the tenant whose public paths are the widest.
    const isUnproven = verdict.outcome === 'granted' && token !== undefined && !evaluation.token;
    if (isUnproven && byToken && !instance.selector.single && (yield* pickTenant(instance, request, false)) !== tenant)
      return yield* evaluate(instance, guard, evaluation, facts, request, response, false);
    return settings['enable-cors'] ? checkOrigin(verdict, evaluation, facts) : verdict;
  } finally {
    tenant.users.leave();
  }
}

/** The middleware for a guard. It calls `next` for a grant only, never with an error, and at once when all is cached. */
export function toMiddleware(instance: Instance, guard: Guard): Middleware {
  const { pipeline } = instance;
  const { route = callbackRoute(instance) } = guard;

  const decide = (request: BrowserRequest, response: ServerResponse, next: Next): MaybePromise<void> => {
    const facts = new HttpFacts(request);
    const evaluation = new Evaluation(facts);

    const finish = (verdict: Verdict): void => {
      const settings = evaluation.tenant?.config.client;
      if (verdict.outcome !== 'granted') {
        refuse(instance, { request, response, next }, verdict, evaluation, guard.plainText);
        return;
      }
      if (pipeline.observed) pipeline.announce(toDecision(verdict, evaluation));
      if (settings?.['enable-cors'] && !response.headersSent) {
        if (verdict === PREFLIGHT) answerPreflight(response, facts, settings);
        else setHeaders(response, corsHeaders(200, evaluation, facts));
      }
      if (verdict === PREFLIGHT) return;
      request.authorization = new RequestAuthorization(pipeline, evaluation, request.authorization);
      if (guard.setsPermissions) Object.assign(request, { permissions: mergeEntries(evaluation.entries).map(copyOf) });
      if (evaluation.rpt) attachRpt(request, visitOf(request, instance, evaluation.tenant), evaluation.rpt);
      next();
    };

    const verdict = pipeline.decide(evaluation, evaluate(instance, guard, evaluation, facts, request, response));
    return verdict instanceof Promise ? verdict.then(finish) : finish(verdict);
  };

  return (request, response, next): MaybePromise<void> => {
    const routing = keeperOf(instance) && !currentVisit(request)?.routed && route(request, response, next);
    if (!routing) return decide(request, response, next);
    return routing.then((answered) => (answered ? undefined : decide(request, response, next)));
  };
}
