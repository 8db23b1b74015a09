import type { Lease, Terms } from './lease.ts';
import type { Refreshes } from './refreshes.ts';
import type { Revocable } from './revocations.ts';
import type { SharedState } from './shared-state.ts';
import type { SharedStore, StoreEvent } from './store.ts';

type WithoutScope<Event> = Event extends unknown ? Omit<Event, 'scope'> : never;

export type ScopedEvent = WithoutScope<StoreEvent>;

/** One tenant's part of the shared state. It outlives the tenant's eviction or renewal. */
export class ScopedState {
  /** Stands for the tenant wherever state outlives it or leaves the process. */
  readonly scope: string;
  readonly #shared: SharedState;

  constructor(shared: SharedState, scope: string) {
    this.#shared = shared;
    this.scope = scope;
  }

  get store(): SharedStore | undefined {
    return this.#shared.store;
  }

  get refreshes(): Refreshes {
    return this.#shared.refreshes;
  }

  /** Set until the store has told of earlier logouts. */
  get starting(): Promise<void> | undefined {
    return this.#shared.starting;
  }

  /** Changes with each invalidation and logout. */
  get version(): number {
    return this.#shared.revocations.version;
  }

  /** Epoch ms. */
  get notBefore(): number {
    return this.#shared.revocations.notBefore(this.scope);
  }

  lease({ subject, resources, since, until }: Omit<Terms, 'scope'>): Lease {
    return this.#shared.revocations.lease({ scope: this.scope, subject, resources, since, until });
  }

  isRevoked(token: Revocable): boolean {
    return this.#shared.revocations.isRevoked(this.scope, token);
  }

  /** Epoch ms. */
  loggedOutAt(holder: Pick<Revocable, 'session' | 'subject'>): number {
    return this.#shared.revocations.loggedOutAt(this.scope, holder);
  }

  /** Takes effect here before it returns, and then in every other instance. */
  announce(event: ScopedEvent): Promise<void> {
    return this.#shared.announce({ ...event, scope: this.scope });
  }

  /** Ends the leases on one resource, or on all, in this instance alone. */
  endLeases(resource?: string): void {
    this.#shared.revocations.invalidate({ at: Date.now(), scope: this.scope, resource });
  }
}
