interface Lane<T> {
  /** Both have the oldest first. */
  readonly queued: Set<T>;
  readonly out: Set<T>;
}

const lengthOf = (lane?: Lane<unknown>): number => (lane ? lane.queued.size + lane.out.size : 0);

/** Each payer's calls, queued or out. It says whose turn it is, and who gives way. */
export class Lanes<T> {
  /** The one that has waited longest for a turn comes first. An empty lane is dropped. */
  readonly #lanes = new Map<string, Lane<T>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  hasQueued(payer: string): boolean {
    return Boolean(this.#lanes.get(payer)?.queued.size);
  }

  add(payer: string, call: T): void {
    const lane = this.#lanes.get(payer) ?? { queued: new Set(), out: new Set() };
    this.#lanes.set(payer, lane);
    lane.queued.add(call);
    this.#size++;
  }

  delete(payer: string, call: T): void {
    const lane = this.#lanes.get(payer);
    if (!lane || !(lane.queued.delete(call) || lane.out.delete(call))) return;
    this.#size--;
    if (lengthOf(lane) === 0) this.#lanes.delete(payer);
  }

  /** Lets out the oldest call of the payer who has the fewest out. Equals take turns. */
  next(): T | undefined {
    let chosen: [string, Lane<T>] | undefined;
    for (const [payer, lane] of this.#lanes)
      if (lane.queued.size > 0 && lane.out.size < (chosen?.[1].out.size ?? Infinity)) chosen = [payer, lane];
    if (!chosen) return undefined;
    const [payer, lane] = chosen;
    const call = lane.queued.values().next().value as T;
    lane.queued.delete(call);
    lane.out.add(call);
    this.#lanes.delete(payer);
    this.#lanes.set(payer, lane);
    return call;
  }

  /** The youngest call of the longest lane, if that lane is longer than `payer`'s would be with one more. */
  surplus(payer: string): T | undefined {
    let longest: Lane<T> | undefined;
    for (const lane of this.#lanes.values()) if (lengthOf(lane) > lengthOf(longest)) longest = lane;
    if (!longest || lengthOf(longest) <= lengthOf(this.#lanes.get(payer)) + 1) return undefined;
    return [...longest.out, ...longest.queued].at(-1);
  }
}
