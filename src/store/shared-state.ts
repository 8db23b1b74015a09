import type { Reporter } from '../reporter.ts';
import { Refreshes } from './refreshes.ts';
import { Revocations } from './revocations.ts';
import type { SharedStore, StoreEvent } from './store.ts';

export type Invalidation = Extract<StoreEvent, { type: 'invalidate' }>;

/** Applies an event in this instance and passes it to the others, if there are any. */
export class SharedState {
  readonly revocations = new Revocations();
  readonly refreshes: Refreshes;
  readonly store: SharedStore | undefined;
  /** Set until the store has told of earlier logouts; no token is accepted before that. */
  starting: Promise<void> | undefined;
  readonly #reporter: Reporter;
  readonly #dropCached: (invalidation: Invalidation) => void;

  constructor(store: SharedStore | undefined, reporter: Reporter, dropCached: (invalidation: Invalidation) => void) {
    this.store = store;
    this.refreshes = new Refreshes(store?.refreshes);
    this.#reporter = reporter;
    this.#dropCached = dropCached;
  }

  open(): void {
    const { store } = this;
    store?.open({
      reporter: this.#reporter,
      apply: (event) => this.#apply(event),
      remember: (event) => this.revocations.record(event),
      revocations: () => this.revocations.all(),
      reset: () => this.#apply({ type: 'invalidate', at: Date.now() }),
    });
    this.starting = store?.ready().then(() => {
      this.starting = undefined;
    });
  }

  /** Takes effect here before it returns. For a revocation, rejects if the other instances cannot be told yet. */
  async announce(event: StoreEvent): Promise<void> {
    this.#apply(event);
    await this.store?.publish(event).catch((error: Error) => {
      if (event.type !== 'invalidate') throw error;
      // Applications call invalidate() without waiting for it, and an outage must not end their process.
      this.#reporter.warn('invalidation-not-shared', error.message);
    });
  }

  #apply(event: StoreEvent): void {
    if (event.type !== 'invalidate') this.revocations.record(event);
    else {
      this.revocations.invalidate(event);
      this.#dropCached(event);
    }
  }
}
