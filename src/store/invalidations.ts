import { LatestTimes } from './latest-times.ts';

export interface Selector {
  readonly scope?: string | undefined;
  readonly subject?: string | undefined;
  readonly resource?: string | undefined;
}

/** Stands for "some subject" or "some resource". No real one is empty. */
const SOME = '';

/** When each selection was last invalidated, on any one rising scale: a clock, or places in a log. */
export class Invalidations {
  readonly #times = new LatestTimes((_, at) => {
    this.#forgotten = Math.max(this.#forgotten, at);
  });
  /** What had to be forgotten counts as an invalidation of everything. */
  #forgotten = -Infinity;
  #latest = -Infinity;

  record(at: number, { scope, subject, resource }: Selector): void {
    this.#latest = Math.max(this.#latest, at);
    for (const who of subject === undefined ? [undefined] : [subject, SOME])
      for (const what of resource === undefined ? [undefined] : [resource, SOME])
        this.#times.raise(at, scope, who, what);
  }

  /** Whether one at or after `time` is about the subject and one of the resources. What is undefined may be any. */
  since(time: number, scope: string, subject: string | undefined, resources: readonly (string | undefined)[]): boolean {
    if (time > this.#latest) return false;
    for (const tenant of [undefined, scope])
      for (const who of [undefined, subject ?? SOME])
        for (const what of [undefined, ...resources.map((resource) => resource ?? SOME)])
          if (time <= this.#times.get(tenant, who, what)) return true;
    return time <= this.#forgotten;
  }
}
