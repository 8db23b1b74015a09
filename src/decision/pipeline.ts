import type { RequestFacts } from '../claims/request-facts.ts';
import type { Config } from '../config/config.ts';
import { firstUnmet, type Need } from '../permissions.ts';
import type { MaybePromise } from '../util/async.ts';
import { type Caller, type Callers, type Credentials, payerOf } from './caller.ts';
import { beforeDeadline } from './deadline.ts';
import type { GrantFinder } from './grants.ts';
import type { Context, Plan, Question } from './question.ts';
import type { Realm, Ruling, Stage } from './ruling.ts';
import type { Tickets } from './tickets.ts';
import { denied, granted, NO_TOKEN, type Verdict, verdictOfError } from './verdict.ts';

const PERMITTED = granted('permission-granted', 'Every permission that is needed is granted.');

/** One thing to decide. */
export interface Case {
  readonly request: RequestFacts | undefined;
  readonly credentials: Credentials;
  ask(): MaybePromise<Question>;
  /** By `performance.now()`. */
  readonly startedAt: number;
}

function describe({ name, scopes, match }: Need): string {
  const wanted = scopes.map((scope) => JSON.stringify(scope)).join(match === 'all' ? ' and ' : ' or ');
  return `${wanted || 'anything'} on ${JSON.stringify(name)}`;
}

/** Keycloak redeems no ticket for a DPoP token, and would give an unbound RPT for a certificate-bound one. */
function takesTickets({ client, enforcer }: Config, credentials: Credentials, caller: Caller | undefined): boolean {
  const isBound = client.dpop === 'required' || caller?.token.binding !== undefined;
  return enforcer['user-managed-access'] && credentials.answersChallenges && !isBound;
}

/** Answers every question of one realm. */
export class Pipeline<R extends Realm> {
  readonly #realm: R;
  readonly #callers: Callers;
  readonly #grants: Pick<GrantFinder, 'find'>;
  readonly #tickets: Tickets;

  constructor(realm: R, callers: Callers, grants: Pick<GrantFinder, 'find'>, tickets: Tickets) {
    this.#realm = realm;
    this.#callers = callers;
    this.#grants = grants;
    this.#tickets = tickets;
  }

  /** Caller, plans, and for each plan its claims, grants and verdict. It never rejects: an error is a refusal. */
  async decide({ request, credentials, ask, startedAt }: Case): Promise<Ruling<R>> {
    const realm = this.#realm;
    // Out here, so that a ruling tells how far it got before an error or the deadline.
    let question: Question | undefined;
    let caller: Caller | undefined;
    let isLoginGood = false;
    const stages: Stage[] = [];

    const steps = async (): Promise<Verdict> => {
      question = await ask();
      const { isOpen, audience, demands } = question;

      caller = isOpen
        ? await this.#callers.recognise(credentials)
        : (this.#callers.known(credentials) ?? (await this.#callers.identify(credentials)));
      const login = demands && (await import('./step-up.ts')).checkLogin(demands, caller, realm.config, request);
      if (login?.refusal) return login.refusal;
      isLoginGood = true;
      const uma = !audience && takesTickets(realm.config, credentials, caller);
      if (!caller && !isOpen) {
        if (uma) stages.push(await this.#challenge(question));
        return stages[0]?.verdict ?? credentials.failure ?? (login ? { ...NO_TOKEN, needed: login.needed } : NO_TOKEN);
      }

      const plans = await question.plans(caller);
      let verdict = NO_TOKEN;
      for (const plan of plans) {
        const stage =
          plan.verdict || !caller
            ? { plan, verdict: plan.verdict ?? NO_TOKEN }
            : await this.#judge(plan, caller, question, uma ? plans : undefined);
        stages.push(stage);
        verdict = stage.verdict;
        if (verdict.outcome !== 'granted') break;
      }
      // A logout may have arrived, or the token's time run out, during a wait.
      if (caller && !isOpen && verdict.outcome !== 'unavailable') this.#callers.confirm(caller);
      return verdict;
    };

    let verdict: Verdict;
    try {
      verdict = await beforeDeadline(steps(), realm.config, startedAt);
    } catch (error) {
      verdict = verdictOfError(error);
    }
    if (question?.reportsOnly && isLoginGood) verdict = this.#waived(verdict, caller);
    const place = stages.at(-1)?.plan.place ?? question?.place;
    return {
      verdict,
      realm,
      request,
      credentials,
      caller,
      audience: question?.audience,
      place,
      stages: stages.slice(),
    };
  }

  /** What lacks a login, or is not a proper request, is refused even where refusals are only reported. */
  #waived(verdict: Verdict, caller: Caller | undefined): Verdict {
    const isWaivable = verdict.outcome === 'denied' || verdict.outcome === 'unavailable';
    return isWaivable && caller && this.#callers.isLive(caller) ? { ...verdict, isWaived: true } : verdict;
  }

  /** The one place where an answer is held against the needs. Under UMA, a refusal has a ticket for `ticketFor`. */
  async #judge(plan: Plan, caller: Caller, question: Question, ticketFor?: readonly Plan[]): Promise<Stage> {
    const { token } = caller;
    const { needs } = plan;
    const { audience } = question;
    // Keycloak leaves an RPT unbound, so one made from a bound token would be a way around the binding.
    const wantsRpt = question.wantsRpt && !token.binding;
    let context: Context | undefined;
    try {
      context = plan.context && (await plan.context(token));
      const absent = ticketFor && firstUnmet(token.permissions, needs);
      if (absent) {
        const refusal = denied('ticket-required', `The token does not hold ${describe(absent)}.`);
        return { plan, context, verdict: await this.#withTicket(refusal, caller, ticketFor, context) };
      }
      const grants = await this.#grants.find({ token, audience, needs, claims: context?.claims, wantsRpt });
      const unmet = firstUnmet(grants.entries, needs);
      if (!unmet) return { plan, context, grants, verdict: PERMITTED };
      const refusal = denied('permission-denied', `Keycloak did not grant ${describe(unmet)}.`);
      const verdict = ticketFor ? await this.#withTicket(refusal, caller, ticketFor, context) : refusal;
      return { plan, context, grants, verdict };
    } catch (error) {
      return { plan, context, verdict: verdictOfError(error) };
    }
  }

  /** A ticket for one reading of a path at a time would send the client round in circles, so it is for all. */
  async #withTicket(refusal: Verdict, caller: Caller, plans: readonly Plan[], context?: Context): Promise<Verdict> {
    const wanted = plans.flatMap(({ needs }) => needs);
    const ticket = await this.#tickets.ticketFor(wanted, context?.claims, { payer: payerOf(caller) });
    if (ticket) return { ...refusal, ticket };
    const reason = `Keycloak has no ticket for ${wanted.map(describe).join(', ')}: it lacks a resource or scope.`;
    return denied('ticket-refused', reason);
  }

  /** A ticket for a caller without a token. Whatever goes wrong, the answer stays 401: such a caller learns no more. */
  async #challenge(question: Question): Promise<Stage> {
    const mayCall = this.#tickets.anonymousAllowance();
    let plan: Plan = { needs: [] };
    try {
      // A flood must not reach the application's services either.
      if (question.runsCode?.() && !mayCall()) return { plan, verdict: NO_TOKEN };
      const plans = await question.plans(undefined);
      plan = plans[0] ?? plan;
      if (plan.verdict || plan.needs.length === 0) return { plan, verdict: NO_TOKEN };
      const context = await plan.context?.(undefined);
      const wanted = plans.flatMap(({ needs }) => needs);
      const ticket = await this.#tickets.ticketFor(wanted, context?.claims, { mayCall });
      return { plan, context, verdict: { ...NO_TOKEN, ticket } };
    } catch (cause) {
      const reason = `${NO_TOKEN.reason} No ticket could be made; see the cause.`;
      return { plan, verdict: { ...NO_TOKEN, reason, cause } };
    }
  }
}
