import { claimsKey } from '../claims/pushed-claims.ts';
import type { Connection } from '../client/connection.ts';
import { askPermissions } from '../client/uma.ts';
import { KeycloakError } from '../errors.ts';
import type { PushedClaims } from '../permissions.ts';
import { type GrantedPermission, isAbout, type Need } from '../permissions.ts';
import type { SharedState } from '../store/shared-state.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { rejectedToken } from '../tokens/verifier.ts';
import { type MaybePromise, within } from '../util/async.ts';
import { sha256 } from '../util/hash.ts';
import { peekClaims } from '../util/jwt.ts';
import { InFlight } from '../util/shared-call.ts';
import { DecisionCache, type Selection, type Statement } from './decision-cache.ts';
import { type Batch, byResource, inBatches, needKey } from './questions.ts';

export interface Question {
  readonly token: VerifiedToken;
  readonly audience: string;
  readonly needs: readonly Need[];
  readonly claims: PushedClaims;
  readonly wantsRpt?: boolean;
}

export interface Finding {
  readonly entries: readonly GrantedPermission[];
  readonly source: 'cache' | 'server';
  readonly rpt?: string;
}

type Reply = Statement & { readonly source: 'cache' | 'server' };

/** Longer keys are hashed; a shorter one is cheaper to keep than to hash. */
const MAX_PLAIN_KEY = 256;

/** Failures that may pass by themselves. A rejected client or request is no outage. */
const OUTAGES = new Set(['server-unreachable', 'server-timeout', 'server-error', 'unexpected-answer', 'overloaded']);

/** While Keycloak hangs, a request that has a stale grant waits this long for a new answer, in ms. */
const STALE_PATIENCE_MS = 500;

function keyOf({ token, audience, claims, wantsRpt }: Question, needs: readonly Need[]): string {
  let key = `${token.hash}${wantsRpt ? 'r' : 'p'}${audience.length}:${audience}`;
  for (const need of needs) key += needKey(need);
  key += claimsKey(claims);
  // Through JSON, since UTF-8 would give every lone surrogate the same bytes.
  return key.length > MAX_PLAIN_KEY ? sha256(JSON.stringify(key)) : key;
}

/** What is cached apart: each need, or all of them together where one RPT must hold them. */
function unitsOf({ wantsRpt }: Question, needs: readonly Need[]): (readonly Need[])[] {
  return wantsRpt ? [needs] : needs.map((need) => [need]);
}

/** Every id and name by which an invalidation may mean an answer. */
function namesIn(needs: readonly Need[], { entries }: Statement): (string | undefined)[] {
  return [
    ...needs.flatMap(({ id, name }) => [id, name]),
    ...entries.flatMap(({ rsid, rsname }) => [rsid, rsname ?? rsid]),
  ];
}

function combine(statements: readonly Statement[], source: Finding['source']): Finding {
  const [first] = statements;
  const entries = first && statements.length === 1 ? first.entries : statements.flatMap((each) => each.entries);
  return { entries, source, rpt: first?.rpt?.token };
}

/** Keycloak as the enforcer sees it: behind the decision cache, the shared store, and calls that are shared. */
export class DecisionPoint {
  readonly #connection: Connection;
  readonly #scope: string;
  readonly #state: SharedState;
  readonly #onUnknown: (need: Need) => void;
  readonly #cache: DecisionCache;
  readonly #inFlight = new InFlight<Reply>();
  /** A question has timed out, and none has been answered since. */
  #hanging = false;

  /** `onUnknown` hears of a resource that is not on the server as it was listed. */
  constructor(connection: Connection, scope: string, state: SharedState, onUnknown: (need: Need) => void) {
    this.#connection = connection;
    this.#scope = scope;
    this.#state = state;
    this.#onUnknown = onUnknown;
    this.#cache = new DecisionCache(connection.config.enforcer['decision-cache']);
  }

  /** Keycloak's entries for the needs, at once if all are cached. */
  find(question: Question, now: number): MaybePromise<Finding> {
    const known: Statement[] = [];
    const missing: Need[] = [];
    for (const unit of unitsOf(question, question.needs)) {
      const cached = this.#cache.get(keyOf(question, unit), now);
      if (cached) known.push(cached);
      else missing.push(...unit);
    }
    if (missing.length === 0) return combine(known, 'cache');
    const batches = inBatches(missing, question.wantsRpt ? Infinity : undefined);
    return Promise.all(batches.map((batch) => this.#answer(question, batch))).then((replies) =>
      combine([...known, ...replies], replies.some(({ source }) => source === 'server') ? 'server' : 'cache'),
    );
  }

  forget(selection: Selection): void {
    this.#inFlight.clear();
    this.#cache.drop(selection);
  }

  async #answer(question: Question, batch: Batch): Promise<Reply> {
    const key = keyOf(question, batch.needs);
    const units = unitsOf(question, batch.needs);
    const answering = this.#inFlight.run(key, async () => {
      try {
        const reply = await this.#askOrShare(question, batch, key);
        if (reply.source === 'server') this.#hanging = false;
        for (const unit of units) this.#remember(question, unit, reply);
        return reply;
      } catch (error) {
        if (!(error instanceof KeycloakError) || !OUTAGES.has(error.code)) throw error;
        this.#hanging ||= error.code === 'server-timeout';
        const stale = this.#stale(question, units);
        if (!stale) throw error;
        return stale;
      }
    });
    if (!this.#hanging) return answering;
    return within<MaybePromise<Reply>>(answering, STALE_PATIENCE_MS, () => this.#stale(question, units) ?? answering);
  }

  #stale(question: Question, units: readonly (readonly Need[])[]): Reply | undefined {
    const stale = units.flatMap((unit) => this.#cache.stale(keyOf(question, unit), question.token) ?? []);
    if (stale.length < units.length) return undefined;
    return { entries: stale.flatMap(({ entries }) => entries), askedAt: 0, rpt: stale[0]?.rpt, source: 'cache' };
  }

  #remember(question: Question, needs: readonly Need[], { entries: all, askedAt, rpt }: Statement): void {
    const entries = all.filter((entry) => needs.some((need) => isAbout(entry, need)));
    if (!this.#isOvertaken(question, needs, { entries, askedAt }))
      this.#cache.set(keyOf(question, needs), { entries, askedAt, rpt }, needs, question.token);
  }

  /** An answer that was on its way during an invalidation must not bring an old grant back. */
  #isOvertaken({ token }: Question, needs: readonly Need[], answer: Statement): boolean {
    return this.#state.revocations.isInvalidated(answer.askedAt, this.#scope, token.subject, namesIn(needs, answer));
  }

  async #askOrShare(question: Question, batch: Batch, key: string): Promise<Reply> {
    const { store } = this.#state;
    // An RPT is a token, and no token leaves this process.
    if (!store || !this.#cache.enabled || question.wantsRpt) return this.#ask(question, batch);
    const { token } = question;
    const { needs } = batch;
    let own: Reply | undefined;
    const shared = await store.share(
      {
        identity: JSON.stringify([this.#scope, token.raw, key]),
        scope: this.#scope,
        subject: token.subject,
        resourcesOf: (answer) => namesIn(needs, answer),
        expiryOf: (answer) =>
          this.#isOvertaken(question, needs, answer) ? 0 : this.#cache.expiryOf(answer, needs, token),
      },
      async () => {
        own = await this.#ask(question, batch);
        return own;
      },
    );
    return own ?? { ...shared, source: 'cache' };
  }

  async #ask(question: Question, { needs, permissions }: Batch): Promise<Reply> {
    const { token, audience, claims, wantsRpt } = question;
    const askedAt = Date.now();
    const answer = await askPermissions(this.#connection, {
      token: token.subjectToken,
      audience,
      permissions,
      claims,
      wantsRpt,
    });
    if (answer.kind === 'evaluated') {
      const entries = answer.entries.filter((entry) => needs.some((need) => isAbout(entry, need)));
      const rpt =
        answer.rpt === undefined
          ? undefined
          : { token: answer.rpt, expiresAt: Number(peekClaims(answer.rpt)?.exp ?? 0) * 1000 };
      return { entries, askedAt, rpt, source: 'server' };
    }
    if (answer.kind === 'bad-token') {
      token.rejectedUntil = Date.now() + this.#connection.config.enforcer['decision-cache']['denial-lifespan'];
      token.distrusted = true;
      this.#cache.drop({ tokenHash: token.hash });
      throw rejectedToken();
    }
    if (permissions.length > 1 && !wantsRpt)
      return { entries: await this.#askInHalves(question, needs), askedAt, source: 'server' };
    for (const need of needs)
      if (answer.kind === 'unknown-resource' || need.scopes.some((scope) => need.available?.includes(scope)))
        this.#onUnknown(need);
    return { entries: [], askedAt, source: 'server' };
  }

  /** One unknown resource can fail a whole call, and must not take the others with it. */
  async #askInHalves(question: Question, needs: readonly Need[]): Promise<GrantedPermission[]> {
    const singles = byResource(needs);
    const halves = [singles.slice(0, singles.length >> 1), singles.slice(singles.length >> 1)];
    const batches = halves.flatMap((half) => inBatches(half.flatMap((single) => single.needs)));
    return (await Promise.all(batches.map((batch) => this.#ask(question, batch)))).flatMap(({ entries }) => entries);
  }
}
