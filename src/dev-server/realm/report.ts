import { ConfigError } from '../../errors.ts';

/** Collects what an import ignores, and raises what it refuses. A place is a path such as `users[2].groups`. */
export class ImportReport {
  /** The file's name, or "the realm" for an object. */
  readonly source: string;
  readonly #ignored = new Set<string>();

  constructor(source: string) {
    this.source = source;
  }

  get ignored(): string[] {
    return [...this.#ignored];
  }

  ignore(place: string, what: string): void {
    this.#ignored.add(`${place}: ${what}.`);
  }

  refuse(place: string, problem: string): never {
    throw new ConfigError(`${this.source}: ${place}: ${problem}.`);
  }

  /** Refuses the second of two items with one key. */
  requireUnique<Item>(place: string, items: readonly Item[], what: string, keyOf: (item: Item) => string | undefined) {
    const seen = new Set<string>();
    for (const [position, item] of items.entries()) {
      const key = keyOf(item);
      if (key === undefined) continue;
      if (seen.has(key)) this.refuse(`${place}[${position}]`, `an earlier entry has the same ${what}`);
      seen.add(key);
    }
  }
}
