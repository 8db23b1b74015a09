// A refresh token may work only once, so its refresh is made once, and the result is kept for whoever still holds it.
import { closed } from '../errors.ts';
import { within } from '../util/async.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { RETRY_AFTER_MS } from '../util/shared-call.ts';
import type { Refresh, RefreshResult, SharedRefreshes } from './store.ts';

const MAX_RESULTS = 20_000;
/** How long `close()` waits for refreshes whose tokens would be lost, in ms. */
const CLOSING_MS = 3000;

interface Attempt {
  readonly result: Promise<RefreshResult>;
  readonly since: number;
}

/** The first to succeed, or else the failure of the second. */
function either<T>(first: Promise<T>, second: Promise<T>): Promise<T> {
  return Promise.any([first, second]).catch(() => second);
}

/** One instance's refreshes. They outlive a tenant that is evicted or renewed. */
export class Refreshes {
  readonly #shared: SharedRefreshes | undefined;
  readonly #attempts = new Map<string, Attempt>();
  readonly #results = new ExpiringCache<RefreshResult>(MAX_RESULTS);
  /** Apart, so that they cannot push out a result that a browser has yet to collect. */
  readonly #collected = new ExpiringCache<RefreshResult>(MAX_RESULTS / 4);
  readonly #failures = new ExpiringCache<Attempt & { expiresAt: number }>(MAX_RESULTS);
  readonly #underWay = new Map<Promise<unknown>, Refresh>();
  #closed = false;

  constructor(shared: SharedRefreshes | undefined) {
    this.#shared = shared;
  }

  /** False while a result could not be passed to the other instances. */
  get reachesAll(): boolean {
    return this.#shared?.available ?? true;
  }

  /** A result that this instance has at hand. */
  kept(identity: string): RefreshResult | undefined {
    return this.#results.get(identity) ?? this.#collected.get(identity);
  }

  /** The result of the one refresh with that identity, whichever instance makes it. */
  async once(refresh: Refresh): Promise<RefreshResult> {
    const { identity, overdue } = refresh;
    const kept = this.kept(identity);
    if (kept) return kept;
    const earlier = this.#attempts.get(identity) ?? this.#failures.get(identity);
    if (earlier && (performance.now() - earlier.since < overdue || 'expiresAt' in earlier)) return earlier.result;
    if (this.#closed) throw closed();
    const result = earlier ? this.#again(refresh, earlier.result) : this.#make(refresh);
    const attempt = { result, since: performance.now() };
    this.#attempts.set(identity, attempt);
    this.#underWay.set(result, refresh);
    try {
      const made = await result;
      this.#results.set(identity, made, made.text.length);
      return made;
    } catch (error) {
      this.#failures.set(identity, { ...attempt, expiresAt: Date.now() + RETRY_AFTER_MS });
      throw error;
    } finally {
      if (this.#attempts.get(identity) === attempt) this.#attempts.delete(identity);
      this.#underWay.delete(result);
    }
  }

  /** The result has reached its owner, so it is kept for no more than `ms` from now. */
  release(identity: string, ms: number): void {
    const kept = this.kept(identity);
    const expiresAt = Math.min(Date.now() + ms, kept?.expiresAt ?? 0);
    if (kept) this.#collected.set(identity, { text: kept.text, expiresAt }, kept.text.length);
    this.#results.delete(identity);
    this.#shared?.release(identity, ms);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await within(Promise.allSettled(this.#underWay.keys()), CLOSING_MS, () => []);
    await Promise.all([...this.#underWay.values()].map((refresh) => refresh.abort()));
    this.#results.clear();
    this.#collected.clear();
  }

  #make(refresh: Refresh): Promise<RefreshResult> {
    return this.#shared ? this.#shared.once(refresh) : refresh.run();
  }

  /** A call that was lost on its way must not hold the session up, but one that is merely slow has spent the token. */
  #again(refresh: Refresh, earlier: Promise<RefreshResult>): Promise<RefreshResult> {
    return either(
      earlier,
      refresh.isUnspent().then((isUnspent) => (isUnspent ? this.#make(refresh) : earlier)),
    );
  }
}
