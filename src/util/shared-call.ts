/** How long a failure is remembered, in ms: short enough to recover quickly, long enough to spare a struggling server. */
export const RETRY_AFTER_MS = 1000;
/** How long after a failure the server is taken to be failing still, in ms. */
export const FAILING_MS = 10_000;

/** When a caller last joined any call that was under way, by `performance.now()`. It tells a transport of demand. */
export const lastJoin = { at: 0 };

function join<T>(call: Promise<T>): Promise<T> {
  lastJoin.at = performance.now();
  return call;
}

/** One call at a time: concurrent callers share it, and a failure answers for a moment before it is tried again. */
export class SharedCall<T> {
  readonly #call: () => Promise<T>;
  #pending: Promise<T> | undefined;
  #failure: { error: unknown; at: number; startedAt: number } | undefined;

  constructor(call: () => Promise<T>) {
    this.#call = call;
  }

  /** Whether the last call failed a short while ago, so that waiting for the next one is unlikely to pay. */
  get failing(): boolean {
    return this.#failure !== undefined && Date.now() - this.#failure.at < FAILING_MS;
  }

  run(): Promise<T> {
    if (this.#pending) return join(this.#pending);
    const startedAt = Date.now();
    // From its start, since a call that hung has spared the server already.
    if (this.#failure && startedAt - this.#failure.startedAt < RETRY_AFTER_MS)
      return Promise.reject(this.#failure.error);
    this.#pending = this.#call().then(
      (value) => {
        this.#pending = this.#failure = undefined;
        return value;
      },
      (error: unknown) => {
        this.#pending = undefined;
        this.#failure = { error, at: Date.now(), startedAt };
        throw error;
      },
    );
    return this.#pending;
  }

  /** For renewing a value that can still serve: never rejects, and does not wait during an outage. */
  async refresh(): Promise<void> {
    const attempt = this.run().catch(() => {});
    if (!this.failing) await attempt;
  }
}

/** Lets identical calls that are under way share one promise. */
export class InFlight<T> {
  readonly #pending = new Map<string, { readonly call: Promise<T>; readonly startedAt: number }>();
  readonly #lifespan: number;

  /** A call is joined for no longer than its answer could be cached: `lifespan` ms from its start. */
  constructor(lifespan = Infinity) {
    this.#lifespan = lifespan;
  }

  has(key: string): boolean {
    return this.#joinable(key) !== undefined;
  }

  run(key: string, call: () => Promise<T>): Promise<T> {
    const shared = this.#joinable(key);
    if (shared) return join(shared);
    const started: Promise<T> = call().finally(() => {
      if (this.#pending.get(key)?.call === started) this.#pending.delete(key);
    });
    this.#pending.set(key, { call: started, startedAt: performance.now() });
    return started;
  }

  /** Later callers start anew instead of joining a call whose answer may be out of date. */
  clear(): void {
    this.#pending.clear();
  }

  #joinable(key: string): Promise<T> | undefined {
    const pending = this.#pending.get(key);
    return pending && performance.now() - pending.startedAt < this.#lifespan ? pending.call : undefined;
  }
}
