// Finds whose request it is: a header's token, a grant that the application attached, or a browser session.
import type { ServerResponse } from 'node:http';
import { applicationToken, attachGrant, hasGrant, hasLazyGrant, hasOtherToken, sessionGrant } from '../compat/kauth.ts';
import type { AppRequest } from '../compat/types.ts';
import type { Evaluation } from '../decision/evaluation.ts';
import { NO_TOKEN, type Verdict, verdictOfError } from '../decision/verdict.ts';
import type { Instance } from '../instance.ts';
import { requestedTarget } from '../login/address.ts';
import { canLogIn } from '../login/browser.ts';
import { loadFlows } from '../login/load.ts';
import { keeperOf } from '../login/stores.ts';
import { type BrowserRequest, currentVisit, type Visit, visitOf } from '../login/visit.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { type Steps, wait } from '../util/steps.ts';

/** How a guard logs a browser in. `silent` only asks whether someone is logged in at the provider. */
export type LoginMode = 'interactive' | 'silent' | 'never';

/** One guard's view of a request that is more than a bearer token. */
export interface Caller {
  readonly visit: Visit;
  readonly tenant: Tenant;
  readonly request: BrowserRequest;
  readonly response: ServerResponse;
  readonly hasHeader?: boolean;
}

/** Whether `middleware()` looked at this very header, and the request now has no grant, or one with another token. */
export function isOverruled(request: BrowserRequest, instance: Instance, tenant: Tenant, token?: string): boolean {
  const visit = currentVisit(request);
  if (!visit?.attached || visit.tenant?.scope !== tenant.scope) return false;
  // Programs make several instances for one client. Another's word counts only on a caller that it has seen and judged.
  if (visit.instance !== instance && (visit.failure || (token === undefined && !visit.session))) return false;
  return visit.headerToken === token && (!hasGrant(request, visit) || hasOtherToken(request, visit));
}

/** Opens the session, once for a request, and attaches its grant. A failure is kept for the guard that needs one. */
export function* attachSession(caller: Caller): Steps<void> {
  const { visit, request } = caller;
  if (visit.failure || !keeperOf(visit.instance)) return;
  try {
    const session = visit.session ?? (yield* (yield* wait(loadFlows())).openSession(caller));
    if (session) attachGrant(request, visit, () => sessionGrant(visit, session));
  } catch (error) {
    visit.failure = error;
  }
}

/** For a request without a token in its header, or with one that the application has overruled. */
export function* findCaller(
  instance: Instance,
  tenant: Tenant,
  evaluation: Evaluation,
  request: BrowserRequest,
  response: ServerResponse,
): Steps<Caller> {
  const header = evaluation.rawToken;
  const overruled = isOverruled(request, instance, tenant, header);
  const visit = visitOf(request, instance, tenant);
  // For this instance's later guards, where the visit was another's.
  if (overruled) Object.assign(visit, { attached: true, headerToken: header });
  const vetoed = overruled && !hasGrant(request, visit);
  // An instance without a store goes by the login that another has opened for the same client.
  const borrowed = keeperOf(instance) || tenant.config.client['bearer-only'] ? undefined : tenant.scope;
  const caller = { visit, tenant, request, response, hasHeader: header !== undefined };
  evaluation.rawToken =
    vetoed || (visit.session && hasLazyGrant(request, visit)) ? undefined : applicationToken(request, borrowed);
  if (!vetoed && evaluation.rawToken === undefined) {
    if (!visit.session) yield* attachSession(caller);
    evaluation.session = visit.session;
    evaluation.rawToken = visit.session?.token.raw;
  }
  // A browser cannot answer a UMA challenge.
  const logsIn = !tenant.config.client['bearer-only'] && canLogIn(instance, tenant, request);
  evaluation.challenges = evaluation.rawToken === undefined ? !logsIn && !visit.failure : !evaluation.session;
  return caller;
}

/** The guard's verdict, where a session's token that is refused counts as a verdict too. */
function* settle(deciding: Steps<Verdict>): Steps<Verdict> {
  try {
    return yield* deciding;
  } catch (error) {
    return verdictOfError(error);
  }
}

/** Runs the guard. An unauthenticated caller then gets the real cause, or the way to the login page. */
export function* decideFor(
  caller: Caller,
  evaluation: Evaluation,
  deciding: Steps<Verdict>,
  login: LoginMode,
): Steps<Verdict> {
  const { visit, tenant, request } = caller;
  const { instance, session } = visit;
  const verdict = yield* settle(deciding);
  if (verdict.outcome !== 'unauthenticated') return verdict;
  if (evaluation.session && session) {
    // A token that ran out during the request leaves the login good: the next request refreshes it.
    if (verdict.code === 'token-expired') return verdict;
    if (!(yield* wait(loadFlows())).endRejected(caller, session)) return verdict;
  } else if (verdict.code !== NO_TOKEN.code) return verdict;
  else if (visit.failure) return verdictOfError(visit.failure);

  if (login === 'never' || caller.hasHeader || !canLogIn(instance, tenant, request)) return verdict;
  if (!instance.keycloak.redirectToLogin(request as AppRequest)) return verdict;
  const intent = { target: requestedTarget(request), silent: login === 'silent', retry: false };
  evaluation.redirect = yield* wait((yield* wait(loadFlows())).startLogin(caller, intent));
  return verdict;
}
