// The way from any host's request to a ruling: the tenant, the credentials, the pipeline, and CORS.
import type { RequestFacts } from '../claims/request-facts.ts';
import type { Config } from '../config/config.ts';
import type { Announcer } from '../decision/announcer.ts';
import type { Caller, Credentials } from '../decision/caller.ts';
import { beforeDeadline } from '../decision/deadline.ts';
import type { Question } from '../decision/question.ts';
import { type Ruling, rulingOf } from '../decision/ruling.ts';
import { NO_TOKEN, type Verdict, verdictOfError } from '../decision/verdict.ts';
import { Refusal } from '../errors.ts';
import { type Clues, type TenantSelector, unknownIssuer } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { checkOrigin, isPreflight, PREFLIGHT } from './cors.ts';
import { senderOf } from './headers.ts';

/** Credentials from another place than a header. */
export interface Holder {
  readonly credentials: Credentials;
  /** For a caller who turns out to be unauthenticated: the real cause, a second try, or the way to a login. */
  recover?(ruling: Outcome, decideAs: (holder: Holder) => Promise<Outcome>): Promise<Outcome>;
}

/** One request at one guard, as its host presents it. */
export interface Arrival extends Clues {
  readonly facts: RequestFacts;
  queryTokens(parameter: string): readonly string[];
  ask(tenant: Tenant, credentials: Credentials): MaybePromise<Question>;
  /** For a request that belongs to no tenant. Without it, such a request gets 401. */
  withoutTenant?: (() => Promise<Verdict>) | undefined;
  /** Undefined if the header's token, or the lack of one, stands. */
  holder?(tenant: Tenant, token: string | undefined): MaybePromise<Holder> | undefined;
}

export type Outcome = Ruling<Tenant>;

/** A caller whose token has been verified already. */
export interface KnownCaller {
  readonly tenant: Tenant;
  readonly credentials: Credentials;
  readonly caller: Caller;
}

/** RFC 6750 allows a request one way to send its token. */
function tokenFor({ client }: Config, arrival: Arrival): string | undefined {
  const inHeader = arrival.token(client['token-header']);
  const parameter = client['token-query-parameter'];
  if (parameter === undefined) return inHeader;
  const inQuery = arrival.queryTokens(parameter);
  if (inQuery.length > (inHeader === undefined ? 1 : 0))
    throw new Refusal(
      400,
      'ambiguous-token',
      'The request has more than one token. Send it in the header or the query, once.',
    );
  return inHeader ?? inQuery[0];
}

export class Gate {
  readonly #selector: TenantSelector;
  readonly #announcer: Announcer;

  constructor(selector: TenantSelector, announcer: Announcer) {
    this.#selector = selector;
    this.#announcer = announcer;
  }

  /** Never rejects. */
  decide(arrival: Arrival): Promise<Outcome> {
    return this.#announcer.trace(() => this.#decide(arrival, performance.now(), true));
  }

  /** For a verdict that took no waiting. */
  accept(verdict: Verdict, { tenant, credentials, caller }: KnownCaller, facts: RequestFacts): Outcome {
    return this.#announcer.trace(() =>
      checkOrigin({ verdict, realm: tenant, request: facts, credentials, caller, stages: [] }),
    );
  }

  /** For a preflight that meets no guard. Undefined if it is left to the application. Never rejects. */
  async preflight(clues: Clues, facts: RequestFacts): Promise<Outcome | undefined> {
    try {
      const picked = await beforeDeadline(this.#selector.pick(clues), undefined, performance.now());
      const tenant = picked ?? this.#selector.withCors();
      return tenant?.config.client['enable-cors'] ? rulingOf(PREFLIGHT, tenant, facts) : undefined;
    } catch {
      // The request that follows will meet the same fault at its guard.
      return undefined;
    }
  }

  async #decide(arrival: Arrival, startedAt: number, byToken: boolean): Promise<Outcome> {
    const selector = this.#selector;
    const pick = (trustsToken: boolean) => beforeDeadline(selector.pick(arrival, trustsToken), undefined, startedAt);
    let tenant: Tenant | undefined;
    try {
      tenant = selector.only() ?? (await pick(byToken));
      if (!tenant) return await this.#withoutTenant(arrival, startedAt);
      tenant.users.enter();
      const ruling = await this.#decideFor(tenant, arrival, startedAt);
      // A token that did not verify must not have chosen the tenant whose public paths are the widest.
      const isUnproven = ruling.verdict.outcome === 'granted' && ruling.verdict !== PREFLIGHT && !ruling.caller;
      if (
        isUnproven &&
        byToken &&
        !selector.single &&
        selector.tokensIn(arrival).length > 0 &&
        (await pick(false)) !== tenant
      )
        return await this.#decide(arrival, startedAt, false);
      return checkOrigin(ruling);
    } catch (error) {
      return rulingOf(verdictOfError(error), tenant, arrival.facts);
    } finally {
      tenant?.users.leave();
    }
  }

  #decideFor(tenant: Tenant, arrival: Arrival, startedAt: number): MaybePromise<Outcome> {
    const { config } = tenant;
    const { facts } = arrival;
    if (config.client['enable-cors'] && isPreflight(facts)) return rulingOf(PREFLIGHT, tenant, facts);
    const token = tokenFor(config, arrival);
    const decideAs = (credentials: Credentials): Promise<Outcome> =>
      tenant.enforcer.decide({ request: facts, credentials, ask: () => arrival.ask(tenant, credentials), startedAt });
    const found = arrival.holder?.(tenant, token);
    if (!found)
      return decideAs({ token, sender: senderOf(facts, config.client['token-header']), answersChallenges: true });

    const decideForHolder = async (holder: Holder): Promise<Outcome> => {
      const ruling = await decideAs(holder.credentials);
      if (ruling.verdict.outcome !== 'unauthenticated' || !holder.recover) return ruling;
      return beforeDeadline(holder.recover(ruling, decideForHolder), config, startedAt);
    };
    return isPromise(found) ? beforeDeadline(found, config, startedAt).then(decideForHolder) : decideForHolder(found);
  }

  async #withoutTenant(arrival: Arrival, startedAt: number): Promise<Outcome> {
    const { facts, withoutTenant } = arrival;
    const answersPreflight = isPreflight(facts) ? this.#selector.withCors() : undefined;
    if (answersPreflight) return rulingOf(PREFLIGHT, answersPreflight, facts);
    const verdict = withoutTenant ? await beforeDeadline(withoutTenant(), undefined, startedAt) : NO_TOKEN;
    if (verdict.code === NO_TOKEN.code && this.#selector.tokensIn(arrival).length > 0) throw unknownIssuer();
    return rulingOf<Tenant>(verdict, undefined, facts);
  }
}
