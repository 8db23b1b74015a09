import type { Connection } from '../client/connection.ts';
import { KeycloakError } from '../errors.ts';
import { ALL_POLICIES, firstUnmet, isAbout, type Need } from '../permissions.ts';
import type { Terms } from '../store/lease.ts';
import type { ScopedState } from '../store/scoped-state.ts';
import type { SharedAnswer } from '../store/store.ts';
import { rejectedToken } from '../tokens/verifier.ts';
import { type MaybePromise, within } from '../util/async.ts';
import { peekClaims } from '../util/jwt.ts';
import { InFlight } from '../util/shared-call.ts';
import { type Answer, type Inquiry, keyOf, unitsOf } from './answer.ts';
import { type Batch, inBatches, joined } from './batches.ts';
import { DecisionCache } from './decision-cache.ts';
import { askAbout, type Lead } from './uma-calls.ts';

export interface Reply {
  readonly answers: readonly Answer[];
  /** Whether Keycloak has just given it, rather than another instance or the cache. */
  readonly isNew: boolean;
}

type Said = SharedAnswer & { readonly rpt?: string | undefined };

/** Failures that may pass by themselves. A rejected client or request is no outage. */
const OUTAGES = new Set(['server-unreachable', 'server-timeout', 'server-error', 'unexpected-answer', 'overloaded']);

/** While Keycloak hangs, a request that has a stale grant waits this long for a new answer, in ms. */
const STALE_PATIENCE_MS = 500;

const endOf = ({ token }: Inquiry, { rpt }: Said): number =>
  Math.min(token.validUntil, rpt === undefined ? Infinity : Number(peekClaims(rpt)?.exp ?? 0) * 1000);

/** Keycloak as the enforcer sees it: behind the decision cache, calls that are shared, and the shared store. */
export class ServerAnswers {
  readonly #connection: Connection;
  readonly #state: ScopedState;
  readonly #onUnknown: (need: Need) => void;
  readonly #cache: DecisionCache;
  readonly #inFlight: InFlight<Reply>;
  /** A question has timed out, and none has been answered since. */
  #hanging = false;

  /** `onUnknown` hears of a resource that is not on the server as it was listed. */
  constructor(connection: Connection, state: ScopedState, onUnknown: (need: Need) => void) {
    const settings = connection.config.enforcer['decision-cache'];
    this.#connection = connection;
    this.#state = state;
    this.#onUnknown = onUnknown;
    this.#cache = new DecisionCache(settings);
    this.#inFlight = new InFlight(settings.lifespan);
  }

  cached(inquiry: Inquiry, needs: readonly Need[], now: number): Answer | undefined {
    const { token, claims, audience, wantsRpt } = inquiry;
    const [need] = needs;
    // A path's needs are one frozen object. Making and hashing their key anew would cost more than all the rest.
    if (claims || audience || wantsRpt || !Object.isFrozen(need) || !need)
      return this.#cache.get(this.#keyOf(inquiry, needs), now);
    const key = token.cacheKeys.get(need) ?? token.keepCacheKey(need, this.#keyOf(inquiry, needs));
    return this.#cache.get(key, now);
  }

  async ask(inquiry: Inquiry, needs: readonly Need[]): Promise<Reply> {
    const lead: Lead = {};
    const replies = await Promise.all(
      inBatches(needs, inquiry.wantsRpt).map((batch) => this.#reply(inquiry, batch, lead)),
    );
    return { answers: replies.flatMap(({ answers }) => answers), isNew: replies.some(({ isNew }) => isNew) };
  }

  #keyOf(inquiry: Inquiry, needs: readonly Need[]): string {
    return keyOf(inquiry, inquiry.audience ?? this.#connection.authentication.clientId, needs);
  }

  async #reply(inquiry: Inquiry, batch: Batch, lead: Lead): Promise<Reply> {
    const { needs } = joined(batch);
    const key = this.#keyOf(inquiry, needs);
    const units = unitsOf(inquiry, needs);
    // With the version in its key, no call from before an invalidation or a logout is joined.
    const replying = this.#inFlight.run(`${this.#state.version} ${key}`, async () => {
      try {
        const { said, isNew } = await this.#askOrShare(inquiry, needs, key, () => this.#call(inquiry, batch, lead));
        return { answers: units.map((unit) => this.#remember(inquiry, unit, said)), isNew };
      } catch (error) {
        if (!(error instanceof KeycloakError) || !OUTAGES.has(error.code)) throw error;
        this.#hanging ||= error.code === 'server-timeout';
        const stale = this.#stale(inquiry, units);
        if (!stale) throw error;
        return stale;
      }
    });
    if (!this.#hanging) return replying;
    return within<MaybePromise<Reply>>(replying, STALE_PATIENCE_MS, () => this.#stale(inquiry, units) ?? replying);
  }

  #stale(inquiry: Inquiry, units: readonly (readonly Need[])[]): Reply | undefined {
    const answers = units.flatMap((unit) => this.#cache.stale(this.#keyOf(inquiry, unit)) ?? []);
    return answers.length === units.length ? { answers, isNew: false } : undefined;
  }

  #termsOf(inquiry: Inquiry, needs: readonly Need[], said: Said): Omit<Terms, 'scope'> {
    const { lifespan, 'denial-lifespan': denialLifespan } = this.#connection.config.enforcer['decision-cache'];
    const { entries, askedAt } = said;
    const keepFor = firstUnmet(entries, needs) ? Math.min(lifespan, denialLifespan) : lifespan;
    const names = [
      ...needs.flatMap(({ id, name }) => [id, name]),
      ...entries.flatMap(({ rsid, rsname = rsid }) => [rsid, rsname]),
    ];
    const until = Math.min(askedAt + (this.#cache.enabled ? keepFor : 0), endOf(inquiry, said));
    return { subject: inquiry.token.subject, resources: [...new Set(names), ALL_POLICIES], since: askedAt, until };
  }

  #remember(inquiry: Inquiry, needs: readonly Need[], said: Said): Answer {
    const entries = said.entries.filter((entry) => needs.some((need) => isAbout(entry, need)));
    const lease = this.#state.lease(this.#termsOf(inquiry, needs, { ...said, entries }));
    const answer = { entries, rpt: said.rpt, lease };
    const validUntil = firstUnmet(entries, needs) ? undefined : endOf(inquiry, said);
    // An answer that an invalidation has overtaken on its way must not take the place of a newer one.
    if (!lease.isInvalidatedSince(said.askedAt))
      this.#cache.set(this.#keyOf(inquiry, needs), answer, inquiry.token, validUntil);
    return answer;
  }

  async #askOrShare(
    inquiry: Inquiry,
    needs: readonly Need[],
    key: string,
    call: () => Promise<Said>,
  ): Promise<{ said: Said; isNew: boolean }> {
    const { store, scope } = this.#state;
    // An RPT is a token, and no token leaves this process.
    if (!store || !this.#cache.enabled || inquiry.wantsRpt) return { said: await call(), isNew: true };
    const { token } = inquiry;
    const termsOf = (said: Said): Omit<Terms, 'scope'> => this.#termsOf(inquiry, needs, said);
    let own: Said | undefined;
    const shared = await store.share(
      {
        identity: JSON.stringify([scope, token.raw, key]),
        scope,
        subject: token.subject,
        resourcesOf: (said) => termsOf(said).resources,
        expiryOf: (said) => (this.#state.lease(termsOf(said)).holds() ? termsOf(said).until : 0),
      },
      async () => {
        own = await call();
        return own;
      },
    );
    return { said: own ?? shared, isNew: own !== undefined };
  }

  async #call(inquiry: Inquiry, batch: Batch, lead: Lead): Promise<Said> {
    const { token } = inquiry;
    const askedAt = Date.now();
    const statement = await askAbout(this.#connection, inquiry, batch, lead);
    this.#hanging = false;
    if (statement === 'bad-token') {
      token.rejectedUntil = Date.now() + this.#connection.config.enforcer['decision-cache']['denial-lifespan'];
      token.distrusted = true;
      this.#cache.drop(token);
      throw rejectedToken();
    }
    for (const need of statement.unknown) this.#onUnknown(need);
    return { entries: statement.entries, rpt: statement.rpt, askedAt };
  }
}
