import { Invalidations } from '../store/invalidations.ts';
import { LatestTimes } from '../store/latest-times.ts';
import type { Revocation, StoreEvent } from '../store/store.ts';
import type { VerifiedToken } from './verified-token.ts';

/** Logouts, not-before times and invalidations. They outlive a tenant that is evicted or renewed. */
export class Revocations {
  readonly #logouts = new LatestTimes(([scope], at) => {
    const latest = Math.max(Math.min(at, Date.now()), this.#forgottenUntil(String(scope)));
    this.#forgotten.set(String(scope), latest);
  });
  /** A logout that had to be forgotten ends every token of its tenant that is as old. */
  readonly #forgotten = new Map<string, number>();
  readonly #invalidations = new Invalidations();
  readonly #notBefore = new Map<string, number>();
  /** Changes with each logout and not-before time, so that a token that has passed needs no second look until then. */
  #version = 0;

  record(event: StoreEvent): void {
    if (event.type === 'invalidate') this.#invalidations.record(event.at, event);
    else if (event.type === 'not-before') this.#raiseNotBefore(event.scope, event.at);
    else if (this.#logouts.raise(event.at, event.scope, event.by, event.id)) this.#version++;
  }

  /** Epoch ms; it never falls. */
  notBefore(scope: string): number {
    return this.#notBefore.get(scope) ?? 0;
  }

  isRevoked(scope: string, token: VerifiedToken): boolean {
    if (token.passedRevocations === this.#version) return false;
    const { issuedAt, session, subject, hash } = token;
    const revoked =
      issuedAt < this.notBefore(scope) ||
      issuedAt <= this.#forgottenUntil(scope) ||
      issuedAt <=
        Math.max(this.#logouts.get(scope, 'session', session), this.#logouts.get(scope, 'subject', subject)) ||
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
    for (const [[scope, by, id], at] of this.#logouts) yield { type: 'logout', at, scope, by, id } as Revocation;
  }

  #forgottenUntil(scope: string): number {
    return this.#forgotten.get(scope) ?? -Infinity;
  }

  #raiseNotBefore(scope: string, at: number): void {
    if (!(at > this.notBefore(scope))) return;
    this.#notBefore.set(scope, at);
    this.#version++;
  }
}
