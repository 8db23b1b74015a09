const MAX_CALLERS = 1000;

/** Token buckets, one a caller, for what a flood of requests could otherwise multiply. */
export class Budget {
  readonly #burst: number;
  readonly #refillPerMs: number;
  /** The least recently used first. An LRUCache would weigh more than all that most tenants put here. */
  readonly #buckets = new Map<string, { left: number; at: number }>();

  constructor(burst = 50, perSecond = 10) {
    this.#burst = burst;
    this.#refillPerMs = perSecond / 1000;
  }

  /** Whether `caller` may make one more call. */
  take(caller = '', cost = 1): boolean {
    const now = Date.now();
    const bucket = this.#buckets.get(caller) ?? { left: this.#burst, at: now };
    const left = Math.min(this.#burst, bucket.left + Math.max(0, now - bucket.at) * this.#refillPerMs);
    this.#buckets.delete(caller);
    if (this.#buckets.size >= MAX_CALLERS) this.#buckets.delete(this.#buckets.keys().next().value ?? '');
    this.#buckets.set(caller, { left: left < cost ? left : left - cost, at: now });
    return left >= cost;
  }

  /** A call that proved to be a real one does not count. */
  refund(caller = ''): void {
    const bucket = this.#buckets.get(caller);
    if (bucket) bucket.left += 1;
  }
}
