import type { StoreEvent } from '../store/store.ts';
import type { VerifiedToken } from './verified-token.ts';

/** Each kind of record is forgotten oldest first beyond this number. */
const MAX_RECORDS = 100_000;

/** The latest time for each key. */
class Times {
  readonly #times = new Map<string, number>();
  /** The latest time among the records that had to be forgotten. */
  forgotten = -Infinity;

  get empty(): boolean {
    return this.#times.size === 0;
  }

  get(...key: (string | undefined)[]): number {
    return this.#times.get(JSON.stringify(key)) ?? -Infinity;
  }

  raise(at: number, ...key: (string | undefined)[]): void {
    const latest = Math.max(at, this.get(...key));
    const text = JSON.stringify(key);
    this.#times.delete(text);
    this.#times.set(text, latest);
    if (this.#times.size <= MAX_RECORDS) return;
    for (const [oldest, time] of this.#times) {
      this.#times.delete(oldest);
      this.forgotten = Math.max(this.forgotten, time);
      break;
    }
  }
}

/** Logouts, not-before times and invalidations. They outlive a tenant that is evicted or renewed. */
export class Revocations {
  readonly #logouts = new Times();
  readonly #invalidations = new Times();
  readonly #notBefore = new Map<string, number>();
  /** Changes with each logout and not-before time, so that a token that has passed needs no second look until then. */
  #version = 0;

  record(event: StoreEvent): void {
    if (event.type === 'invalidate') {
      this.#invalidations.raise(event.at, event.scope, event.subject, event.resource);
      return;
    }
    this.#version++;
    if (event.type === 'logout') this.#logouts.raise(event.at, event.scope, event.by, event.id);
    else this.#notBefore.set(event.scope, Math.max(event.at, this.notBefore(event.scope)));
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
      issuedAt <=
        Math.max(this.#logouts.get(scope, 'session', session), this.#logouts.get(scope, 'subject', subject)) ||
      this.#logouts.get(scope, 'token', hash) > -Infinity;
    if (!revoked) token.passedRevocations = this.#version;
    return revoked;
  }

  /** Whether an invalidation has overtaken what was decided at `time` for a subject on a resource (its id and name). */
  isInvalidated(time: number, scope: string, subject: string | undefined, resource: (string | undefined)[]): boolean {
    const times = this.#invalidations;
    if (times.empty) return false;
    for (const tenant of [undefined, scope])
      for (const who of [undefined, subject])
        for (const what of [undefined, ...resource]) if (time <= times.get(tenant, who, what)) return true;
    return time <= times.forgotten;
  }
}
