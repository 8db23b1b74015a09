import type { IncomingMessage, ServerResponse } from 'node:http';
import { RequestAuthorization } from '../decision/authorization.ts';
import { type Decision, toDecision } from '../decision/decision.ts';
import { Evaluation } from '../decision/evaluation.ts';
import { mergeEntries } from '../decision/permission.ts';
import { granted, NO_TOKEN, type Verdict } from '../decision/verdict.ts';
import type { Instance } from '../instance.ts';
import { unknownIssuer } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isPromise, type MaybePromise, type Steps, wait } from '../util/steps.ts';
import { answerPreflight, checkOrigin, corsHeaders, isPreflight } from './cors.ts';
import { setHeaders, writeRefusal } from './refusal.ts';
import { HttpFacts, type Request, tokenOf } from './request.ts';

export type Next = (error?: unknown) => void;
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

/** What one kind of guard decides. */
export interface Guard {
  decide(
    tenant: Tenant,
    evaluation: Evaluation,
    facts: HttpFacts,
    request: Request,
    response: ServerResponse,
  ): Steps<Verdict>;
  /** For a request that belongs to no tenant. Without it, such a request gets 401. */
  decideWithoutTenant?(facts: HttpFacts): Steps<Verdict>;
  /** Whether it sets keycloak-connect's `req.permissions`. */
  readonly setsPermissions?: boolean;
}

const PREFLIGHT = granted('preflight', 'The request is a CORS preflight.');

function* pickTenant({ selector }: Instance, request: Request): Steps<Tenant | undefined> {
  const picked = yield* wait(selector.byRequest(request));
  if (picked) return picked;
  for (const header of selector.tokenHeaders) {
    const raw = tokenOf(request, header);
    const tenant = raw === undefined ? undefined : selector.byToken(raw);
    if (tenant) return tenant;
  }
  return selector.defaultTenant();
}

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
  const hasToken = [...instance.selector.tokenHeaders].some((header) => tokenOf(request, header) !== undefined);
  if (verdict === NO_TOKEN && hasToken) throw unknownIssuer();
  return verdict;
}

function* evaluate(
  instance: Instance,
  guard: Guard,
  evaluation: Evaluation,
  facts: HttpFacts,
  request: Request,
  response: ServerResponse,
): Steps<Verdict> {
  const tenant = yield* pickTenant(instance, request);
  if (!tenant) return yield* withoutTenant(instance, guard, evaluation, facts, request);
  const settings = tenant.config.client;
  evaluation.tenant = tenant;
  if (settings['enable-cors'] && isPreflight(facts)) return PREFLIGHT;
  evaluation.rawToken = tokenOf(request, settings['token-header']);
  evaluation.challenges = true;
  tenant.users.enter();
  try {
    const verdict = yield* guard.decide(tenant, evaluation, facts, request, response);
    return settings['enable-cors'] ? checkOrigin(verdict, evaluation, facts) : verdict;
  } finally {
    tenant.users.leave();
  }
}

/** The application's `accessDenied` may fail, but the request is refused all the same. */
function refuse(instance: Instance, request: Request, response: ServerResponse, next: Next, decision: Decision): void {
  const failed = (): void => {
    instance.reporter.warn('access-denied-failed', 'accessDenied() threw an error, so the default refusal was sent.');
    writeRefusal(response, decision);
  };
  try {
    const result: unknown = instance.keycloak.accessDenied(request, response, next, decision);
    if (isPromise(result)) result.then(undefined, failed);
  } catch {
    failed();
  }
}

/** The middleware for a guard. It calls `next` for a grant only, never with an error, and at once when all is cached. */
export function toMiddleware(instance: Instance, guard: Guard): Middleware {
  const { pipeline } = instance;
  return (request: Request, response, next): MaybePromise<void> => {
    const facts = new HttpFacts(request);
    const evaluation = new Evaluation(facts);

    const finish = (verdict: Verdict): void => {
      const settings = evaluation.tenant?.config.client;
      if (verdict.outcome !== 'granted') {
        const decision = toDecision(verdict, evaluation, ({ status, headers }) =>
          Object.assign(headers, corsHeaders(status, evaluation, facts)),
        );
        refuse(instance, request, response, next, pipeline.announce(decision));
        return;
      }
      if (pipeline.observed) pipeline.announce(toDecision(verdict, evaluation));
      if (settings?.['enable-cors'] && !response.headersSent) {
        if (verdict === PREFLIGHT) answerPreflight(response, facts, settings);
        else setHeaders(response, corsHeaders(200, evaluation, facts));
      }
      if (verdict === PREFLIGHT) return;
      request.authorization = new RequestAuthorization(pipeline, evaluation, request.authorization);
      if (guard.setsPermissions) Object.assign(request, { permissions: mergeEntries(evaluation.entries) });
      next();
    };

    const verdict = pipeline.decide(evaluation, evaluate(instance, guard, evaluation, facts, request, response));
    return verdict instanceof Promise ? verdict.then(finish) : finish(verdict);
  };
}
