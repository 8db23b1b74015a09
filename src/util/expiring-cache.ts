import { LRUCache } from 'lru-cache';

export interface Expiring {
  /** Epoch ms. */
  readonly expiresAt: number;
}

/** Text that one entry may hold on average, in characters; larger entries leave room for fewer. */
const AVERAGE_SIZE = 2048;
const LARGEST_ENTRY = 64 * 1024;

/** An LRU cache bounded in count and size. It takes memory only as it fills, and `maxEntries` 0 turns it off. */
export class ExpiringCache<T extends Expiring> {
  readonly #maxEntries: number;
  #entries: LRUCache<string, T> | undefined;

  constructor(maxEntries: number) {
    this.#maxEntries = maxEntries;
  }

  /** With `grace`, also an entry that expired less than that many ms ago. */
  get(key: string, now = Date.now(), grace = 0): T | undefined {
    const entry = this.#entries?.get(key);
    return entry !== undefined && now < entry.expiresAt + grace ? entry : undefined;
  }

  set(key: string, entry: T, size = 1): void {
    if (this.#maxEntries === 0) return;
    // lru-cache allocates `max` slots up front, which idle tenants cannot afford, so the count is bounded by hand.
    this.#entries ??= new LRUCache({ maxSize: Math.max(this.#maxEntries * AVERAGE_SIZE, LARGEST_ENTRY) });
    this.#entries.set(key, entry, { size });
    if (this.#entries.size > this.#maxEntries) this.#entries.pop();
  }

  delete(key: string): void {
    this.#entries?.delete(key);
  }

  deleteWhere(matches: (entry: T) => boolean): void {
    const doomed: string[] = [];
    this.#entries?.forEach((entry, key) => {
      if (matches(entry)) doomed.push(key);
    });
    for (const key of doomed) this.delete(key);
  }

  clear(): void {
    this.#entries = undefined;
  }
}
