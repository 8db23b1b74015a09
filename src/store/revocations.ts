import { Invalidations, type Selector } from './invalidations.ts';
import { LatestTimes } from './latest-times.ts';
import { Lease, type Terms } from './lease.ts';
import type { Revocation, StoreEvent } from './store.ts';

/** What a logout or a not-before time is held against. */
export interface Revocable {
  readonly issuedAt: number;
  readonly session: string | undefined;
  readonly subject: string | undefined;
  readonly hash: string;
  /** The version at which it was last found not to be revoked. */
  passedRevocations: number;
}

/** Logouts, not-before times and invalidations. They outlive a tenant that is evicted or renewed. */
export class Revocations {
  readonly #logouts = new LatestTimes(([scope], at) => {
    const latest = Math.max(Math.min(at, Date.now()), this.#forgottenUntil(String(scope)));
    this.#forgotten.set(String(scope), latest);
  });
  /** A logout that had to be forgotten ends every token of its tenant that is as old. */
  readonly #forgotten = new Map<string, number>();
  /** Each logout's `until`, for a store that has lost its data. */
  readonly #ends = new LatestTimes(() => {});
  readonly #invalidations = new Invalidations();
  readonly #notBefore = new Map<string, number>();
  #version = 0;
  #latestLease = -Infinity;
  #closed = false;

  /** Changes with each event, so that what has passed needs no second look until then. */
  get version(): number {
    return this.#version;
  }

  /** After `close()`, which ends everything. */
  get closed(): boolean {
    return this.#closed;
  }

  record(event: StoreEvent): void {
    this.#version++;
    if (event.type === 'invalidate') this.#invalidations.record(event.at, event);
    else if (event.type === 'not-before')
      this.#notBefore.set(event.scope, Math.max(event.at, this.notBefore(event.scope)));
    else {
      this.#logouts.raise(event.at, event.scope, event.by, event.id);
      if (event.until) this.#ends.raise(event.until, event.scope, event.by, event.id);
      // A token without a subject may be that user's, which only the server can tell.
      if (event.by === 'subject') this.invalidate({ at: event.at, scope: event.scope, subject: event.id });
    }
  }

  /** Ends every lease on the selection that has been given so far, whatever the clock has done since. */
  invalidate(selection: Selector & { readonly at: number }): void {
    this.record({ ...selection, type: 'invalidate', at: Math.max(selection.at, this.#latestLease) });
  }

  lease(terms: Terms): Lease {
    this.#latestLease = Math.max(this.#latestLease, Math.min(terms.since, Date.now()));
    return new Lease(this, terms);
  }

  close(): void {
    this.#closed = true;
  }

  /** Epoch ms; it never falls. */
  notBefore(scope: string): number {
    return this.#notBefore.get(scope) ?? 0;
  }

  /** The latest logout of that session or subject, in epoch ms. */
  loggedOutAt(scope: string, { session, subject }: Pick<Revocable, 'session' | 'subject'>): number {
    return Math.max(this.#logouts.get(scope, 'session', session), this.#logouts.get(scope, 'subject', subject));
  }

  isRevoked(scope: string, token: Revocable): boolean {
    if (token.passedRevocations === this.#version) return false;
    const { issuedAt, hash } = token;
    const revoked =
      issuedAt < this.notBefore(scope) ||
      issuedAt <= this.#forgottenUntil(scope) ||
      issuedAt <= this.loggedOutAt(scope, token) ||
      this.#logouts.get(scope, 'token', hash) > -Infinity;
    if (!revoked) token.passedRevocations = this.#version;
    return revoked;
  }

  /** Whether an invalidation has overtaken what was decided at `time` for a subject on a resource (its id and name). */
  isInvalidated(
    time: number,
    scope: string,
    subject: string | undefined,
    resource: readonly (string | undefined)[],
  ): boolean {
    return this.#invalidations.since(time, scope, subject, resource);
  }

  /** Every not-before time and logout that is known. */
  *all(): Generator<Revocation> {
    for (const [scope, at] of this.#notBefore) yield { type: 'not-before', at, scope };
    for (const [[scope, by, id], at] of this.#logouts) {
      const until = this.#ends.get(scope, by, id);
      yield { type: 'logout', at, scope, by, id, ...(until > 0 && { until }) } as Revocation;
    }
  }

  #forgottenUntil(scope: string): number {
    return this.#forgotten.get(scope) ?? -Infinity;
  }
}
