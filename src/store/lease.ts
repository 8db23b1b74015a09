/** What a remembered answer is about, and for how long it may serve. */
export interface Terms {
  /** The tenant's. */
  readonly scope: string;
  /** Undefined if it is not known, so that any subject's invalidation ends the lease. */
  readonly subject: string | undefined;
  /** Every id and name that it is about. One that is undefined is not known, and may be any resource. */
  readonly resources: readonly (string | undefined)[];
  /** When the server was asked, in epoch ms. */
  readonly since: number;
  readonly until: number;
}

interface Revocations {
  readonly version: number;
  readonly closed: boolean;
  isInvalidated(time: number, scope: string, subject: Terms['subject'], resources: Terms['resources']): boolean;
}

/** The bound on anything that remembers an answer: it ends at its time, with `invalidate()` and with `close()`. */
export class Lease {
  readonly terms: Terms;
  readonly #revocations: Revocations;
  /** So that the invalidations are searched only after a new one. */
  #passedVersion = -1;

  /** Made by `Revocations.lease`. */
  constructor(revocations: Revocations, terms: Terms) {
    this.#revocations = revocations;
    this.terms = terms;
  }

  /** With `grace`, also if its time ran out less than that many ms ago. */
  holds(now = Date.now(), grace = 0): boolean {
    const { since, until } = this.terms;
    const revocations = this.#revocations;
    if (now >= until + grace || revocations.closed) return false;
    if (this.#passedVersion === revocations.version) return true;
    if (this.isInvalidatedSince(since)) return false;
    this.#passedVersion = revocations.version;
    return true;
  }

  isInvalidatedSince(time: number): boolean {
    const { scope, subject, resources } = this.terms;
    return this.#revocations.isInvalidated(time, scope, subject, resources);
  }
}
