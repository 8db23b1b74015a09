import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { EnforcerError } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';
import { Budget } from '../util/budget.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { FAILING_MS, InFlight, RETRY_AFTER_MS } from '../util/shared-call.ts';

export interface Lookup<T> {
  key: string;
  /** Whose budget a lookup that finds nothing is charged to; undefined for anonymous callers, who pay for all. */
  caller: string | undefined;
  call(): Promise<T>;
  /** Whether the result shows that the caller asked for something that exists. */
  isHit(result: T): boolean;
}

interface Entry<T> {
  readonly result: T;
  readonly expiresAt: number;
}

const NO_LIMIT = 2 ** 30;
const UNPROVEN_LIMIT = 10_000;
/** How many lookups may wait to see whether their callers get their budget back. */
const MAX_DEFERRED = 1000;

export function tooManyLookups(): EnforcerError {
  return new EnforcerError('too-many-lookups', 'The caller has asked for too many resources that do not exist.');
}

/** The path cache: what single lookups found. A failed lookup is never kept. */
export class Lookups<T> {
  readonly #hits: ExpiringCache<Entry<T>>;
  /** Misses, and whatever anonymous callers found: a flood of those pushes no hit out. */
  readonly #others: ExpiringCache<Entry<T>>;
  readonly #inFlight: InFlight<T>;
  readonly #budget = new Budget();
  /** Each caller's lookups that are under way, and whether each gave its cost back. */
  readonly #unsettled = new Map<string, Set<Promise<boolean>>>();
  readonly #lifespans: { hit: number; miss: number; duringOutage: number };
  #generation = 0;
  #deferred = 0;
  #failedAt = -Infinity;

  constructor(settings: EnforcerSettings, limits: { miss?: number; duringOutage: number }) {
    const { 'max-entries': entries, lifespan: configured } = settings['path-cache'];
    const hit = configured < 0 ? Infinity : configured;
    const size = hit === 0 ? 0 : entries < 0 ? NO_LIMIT : entries;
    this.#inFlight = new InFlight(hit);
    this.#hits = new ExpiringCache(size);
    // Made-up paths have no end, so "no limit" cannot hold for them.
    this.#others = new ExpiringCache(size === NO_LIMIT ? UNPROVEN_LIMIT : size);
    this.#lifespans = { hit, miss: Math.min(hit, limits.miss ?? hit), duringOutage: limits.duringOutage };
  }

  cached(key: string): T | undefined {
    return this.#kept(key, 0);
  }

  /** Until when `result` is what `find` would give, in epoch ms. */
  expiryOf(key: string, result: T): number {
    const entry = this.#hits.get(key) ?? this.#others.get(key);
    return entry?.result === result ? entry.expiresAt : 0;
  }

  /** Undefined if the caller has used up its budget. */
  find(lookup: Lookup<T>): MaybePromise<T | undefined> {
    const { key, caller } = lookup;
    const cached = this.cached(key);
    if (cached !== undefined) return cached;
    if (this.#inFlight.has(key) || this.#budget.take(caller)) {
      const looking = this.#inFlight.run(key, () => this.#call(lookup));
      // While the server fails or hangs, what would be served after the wait is served before it.
      const stale =
        Date.now() - this.#failedAt < FAILING_MS ? this.#kept(key, this.#lifespans.duringOutage) : undefined;
      if (stale === undefined) return looking;
      looking.catch(() => {});
      return stale;
    }
    // Failures use the budget up too, which must not cost a caller what it had before the outage.
    if (Date.now() - this.#failedAt < RETRY_AFTER_MS) return this.#kept(key, this.#lifespans.duringOutage);
    const unsettled = caller === undefined ? undefined : this.#unsettled.get(caller);
    return unsettled && this.#deferred < MAX_DEFERRED ? this.#defer(lookup, unsettled) : undefined;
  }

  clear(): void {
    this.#generation++;
    this.#hits.clear();
    this.#others.clear();
    this.#inFlight.clear();
  }

  #kept(key: string, grace: number): T | undefined {
    const now = Date.now();
    return (this.#hits.get(key, now, grace) ?? this.#others.get(key, now, grace))?.result;
  }

  /** A burst of real lookups looks like a flood until the first answers are in. */
  async #defer(lookup: Lookup<T>, unsettled: Set<Promise<boolean>>): Promise<T | undefined> {
    this.#deferred++;
    const refunds = await Promise.all(unsettled);
    this.#deferred--;
    return refunds.includes(true) ? this.find(lookup) : this.cached(lookup.key);
  }

  async #call(lookup: Lookup<T>): Promise<T> {
    const { key, caller, call, isHit } = lookup;
    const [generation, startedAt] = [this.#generation, Date.now()];
    const settle = this.#begin(caller);
    let proven = false;
    try {
      const result = await call();
      this.#failedAt = -Infinity;
      const hit = isHit(result);
      proven = hit && caller !== undefined;
      if (generation !== this.#generation) return result;
      const [into, other] = proven ? [this.#hits, this.#others] : [this.#others, this.#hits];
      other.delete(key);
      into.set(key, { result, expiresAt: startedAt + this.#lifespans[hit ? 'hit' : 'miss'] }, key.length);
      return result;
    } catch (error) {
      this.#failedAt = Date.now();
      const stale = this.#kept(key, this.#lifespans.duringOutage);
      if (stale !== undefined) return stale;
      throw error;
    } finally {
      if (proven) this.#budget.refund(caller);
      settle(proven);
    }
  }

  #begin(caller = ''): (refunded: boolean) => void {
    const unsettled = this.#unsettled.get(caller) ?? new Set();
    let resolve: (refunded: boolean) => void;
    const outcome = new Promise<boolean>((settle) => {
      resolve = settle;
    });
    this.#unsettled.set(caller, unsettled.add(outcome));
    return (refunded) => {
      unsettled.delete(outcome);
      if (unsettled.size === 0) this.#unsettled.delete(caller);
      resolve(refunded);
    };
  }
}
