import { LRUCache } from 'lru-cache';

const MAX_CALLERS = 1000;

/** Token buckets, one a caller, for what a flood of requests could otherwise multiply. */
export class Budget {
  readonly #burst: number;
  readonly #refillPerMs: number;
  #buckets: LRUCache<string, { left: number; at: number }> | undefined;

  constructor(burst = 50, perSecond = 10) {
    this.#burst = burst;
    this.#refillPerMs = perSecond / 1000;
  }

  /** Whether `caller` may make one more call. */
  take(caller = '', cost = 1): boolean {
    // By size, since `max` would allocate every slot up front.
    this.#buckets ??= new LRUCache({ maxSize: MAX_CALLERS, sizeCalculation: () => 1 });
    const now = Date.now();
    const bucket = this.#buckets.get(caller) ?? { left: this.#burst, at: now };
    const left = Math.min(this.#burst, bucket.left + Math.max(0, now - bucket.at) * this.#refillPerMs);
    this.#buckets.set(caller, { left: left < cost ? left : left - cost, at: now });
    return left >= cost;
  }

  /** A call that proved to be a real one does not count. */
  refund(caller = ''): void {
    const bucket = this.#buckets?.get(caller);
    if (bucket) bucket.left += 1;
  }
}
