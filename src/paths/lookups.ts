import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { Budget } from '../util/budget.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { InFlight } from '../util/shared-call.ts';
import type { MaybePromise } from '../util/steps.ts';

export interface Lookup<T> {
  key: string;
  /** Whose budget a lookup that finds nothing is charged to; undefined for anonymous callers. */
  caller: string | undefined;
  call(): Promise<T>;
  /** Whether the result shows that the caller asked for something that exists. */
  isHit(result: T): boolean;
}

const NO_LIMIT = 2 ** 30;

/** The path cache: what single lookups found. A failed lookup is never kept. */
export class Lookups<T> {
  readonly #cache: ExpiringCache<{ result: T; expiresAt: number }>;
  readonly #inFlight = new InFlight<T>();
  readonly #budget = new Budget();
  readonly #lifespans: { hit: number; miss: number; duringOutage: number };
  #generation = 0;

  constructor(settings: EnforcerSettings, limits: { miss?: number; duringOutage: number }) {
    const { 'max-entries': entries, lifespan: configured } = settings['path-cache'];
    const hit = configured < 0 ? Infinity : configured;
    this.#cache = new ExpiringCache(hit === 0 ? 0 : entries < 0 ? NO_LIMIT : entries);
    this.#lifespans = { hit, miss: Math.min(hit, limits.miss ?? hit), duringOutage: limits.duringOutage };
  }

  cached(key: string): T | undefined {
    return this.#cache.get(key)?.result;
  }

  /** Undefined if the caller has used up its budget. */
  find({ key, caller, call, isHit }: Lookup<T>): MaybePromise<T> | undefined {
    const cached = this.cached(key);
    if (cached !== undefined) return cached;
    if (!this.#inFlight.has(key) && !this.#budget.take(caller)) return undefined;
    return this.#inFlight.run(key, async () => {
      const generation = this.#generation;
      try {
        const result = await call();
        const hit = isHit(result);
        if (hit) this.#budget.refund(caller);
        const expiresAt = Date.now() + this.#lifespans[hit ? 'hit' : 'miss'];
        if (generation === this.#generation) this.#cache.set(key, { result, expiresAt }, key.length);
        return result;
      } catch (error) {
        const stale = this.#cache.get(key, Date.now(), this.#lifespans.duringOutage);
        if (stale) return stale.result;
        throw error;
      }
    });
  }

  clear(): void {
    this.#generation++;
    this.#cache.clear();
    this.#inFlight.clear();
  }
}
