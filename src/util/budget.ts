import { LRUCache } from 'lru-cache';

const BURST = 50;
const REFILL_PER_MS = 10 / 1000;
const MAX_CALLERS = 1000;

/** Token buckets, one a caller, for calls that a flood of requests could otherwise multiply. */
export class Budget {
  #buckets: LRUCache<string, { left: number; at: number }> | undefined;

  /** Whether `caller` may make one more call. */
  take(caller = ''): boolean {
    this.#buckets ??= new LRUCache({ max: MAX_CALLERS });
    const now = Date.now();
    const bucket = this.#buckets.get(caller);
    const left = bucket ? Math.min(BURST, bucket.left + Math.max(0, now - bucket.at) * REFILL_PER_MS) : BURST;
    this.#buckets.set(caller, { left: left < 1 ? left : left - 1, at: now });
    return left >= 1;
  }

  /** A call that proved to be a real one does not count. */
  refund(caller = ''): void {
    const bucket = this.#buckets?.get(caller);
    if (bucket) bucket.left += 1;
  }
}
