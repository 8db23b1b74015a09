export const MAX_RECORDS = 100_000;

type Key = readonly (string | null | undefined)[];

/** The latest time for each key. Beyond MAX_RECORDS the oldest tenth is forgotten, and `onForgotten` is told. */
export class LatestTimes {
  readonly #times = new Map<string, number>();
  readonly #onForgotten: (key: Key, at: number) => void;

  constructor(onForgotten: (key: Key, at: number) => void) {
    this.#onForgotten = onForgotten;
  }

  get(...key: Key): number {
    return this.#times.get(JSON.stringify(key)) ?? -Infinity;
  }

  /** Whether that changed anything. */
  raise(at: number, ...key: Key): boolean {
    const text = JSON.stringify(key);
    if (!(at > (this.#times.get(text) ?? -Infinity))) return false;
    this.#times.set(text, at);
    if (this.#times.size > MAX_RECORDS) this.#forgetOldest();
    return true;
  }

  *[Symbol.iterator](): Generator<[Key, number]> {
    for (const [text, at] of this.#times) yield [JSON.parse(text) as Key, at];
  }

  /** By time, since records that are loaded from a store arrive in any order. */
  #forgetOldest(): void {
    const oldest = [...this.#times].sort(([, a], [, b]) => a - b).slice(0, MAX_RECORDS / 10);
    for (const [text, at] of oldest) {
      this.#times.delete(text);
      this.#onForgotten(JSON.parse(text) as Key, at);
    }
  }
}
