import { EventEmitter } from 'node:events';
import { lastJoin } from '../util/shared-call.ts';
import { Lanes } from './lanes.ts';

/** undici takes an emitter in place of an AbortSignal, which costs far more to make. */
export type AbortEmitter = EventEmitter & { aborted: boolean };

export interface Job<T> {
  /** With `again`, on a new connection. */
  exchange(signal: AbortEmitter, again: boolean): Promise<T>;
  readonly payer: string;
  readonly repeatable: boolean;
  /** For the whole job, its time in the queue included, in ms. */
  readonly timeout: number;
  late(): Error;
  /** Whether the answer is only an overloaded server's or a proxy's way of failing. */
  isFailure(answer: T): boolean;
}

interface Running<T> {
  readonly job: Job<T>;
  readonly attempts: Set<AbortEmitter>;
  sentAt: number;
  resent?: boolean;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** A call is suspect after this long without an answer, in ms. */
const STALLED_MS = 1000;
const TRIAL_INTERVAL_MS = 500;
const WATCH_INTERVAL_MS = 100;

function abortAll({ attempts }: Running<unknown>): void {
  for (const signal of attempts) {
    signal.aborted = true;
    signal.emit('abort');
  }
  attempts.clear();
}

/**
 * Lets a bounded number of calls out at once, shared fairly among their payers. One whose time runs out in the queue
 * is never sent.
 *
 * Calls that went into a dead connection would hold their places, and everyone who shares them, long after the server
 * is back. So while new callers keep coming, two stalled calls a second are tried again on the side.
 * A slow server is slow for the trial too, and nothing more happens. A quick answer sends every silent call once more.
 */
export class CallQueue<T> {
  readonly #places: number;
  readonly #lanes = new Lanes<Running<T>>();
  readonly #out = new Set<Running<T>>();
  #watch: NodeJS.Timeout | undefined;
  #lastCallAt = 0;
  #lastTrialAt = -Infinity;

  constructor(places: number) {
    this.#places = places;
  }

  /** The calls that are queued or out. */
  get size(): number {
    return this.#lanes.size;
  }

  hasQueued(payer: string): boolean {
    return this.#lanes.hasQueued(payer);
  }

  /** Fails one call of a payer who has more than `payer`, if there is one that can be given up. */
  makeRoom(payer: string, error: () => Error): boolean {
    const surplus = this.#lanes.surplus(payer);
    if (!surplus || (this.#out.has(surplus) && !surplus.job.repeatable)) return false;
    surplus.reject(error());
    return true;
  }

  run(job: Job<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const ending =
        <V>(settle: (value: V) => void) =>
        (value: V): void => {
          clearTimeout(timer);
          abortAll(running);
          this.#lanes.delete(job.payer, running);
          this.#out.delete(running);
          settle(value);
          this.#sendNext();
        };
      const running: Running<T> = {
        job,
        attempts: new Set(),
        sentAt: 0,
        resolve: ending(resolve),
        reject: ending(reject),
      };
      const timer = setTimeout(() => running.reject(job.late()), job.timeout);
      this.#lastCallAt = performance.now();
      this.#watch ??= setInterval(() => this.#lookForStalls(), WATCH_INTERVAL_MS).unref();
      this.#lanes.add(job.payer, running);
      this.#sendNext();
    });
  }

  #sendNext(): void {
    while (this.#out.size < this.#places) {
      const running = this.#lanes.next();
      if (!running) return;
      this.#out.add(running);
      running.sentAt = performance.now();
      this.#attempt(running, false);
    }
  }

  /** The first answer ends the job, and so does the failure of its last attempt. */
  #attempt(running: Running<T>, again: boolean, onAnswer?: () => void): void {
    const signal = Object.assign(new EventEmitter(), { aborted: false });
    const { job, attempts } = running;
    attempts.add(signal);
    job.exchange(signal, again).then(
      (value) => {
        if (!attempts.delete(signal) || (again && attempts.size > 0 && job.isFailure(value))) return;
        running.resolve(value);
        onAnswer?.();
      },
      (error: unknown) => {
        if (attempts.delete(signal) && attempts.size === 0) running.reject(error);
      },
    );
  }

  #sentBy(time: number): Running<T>[] {
    return [...this.#out].filter(({ job, sentAt }) => job.repeatable && sentAt <= time);
  }

  #lookForStalls(): void {
    if (this.#out.size === 0) {
      clearInterval(this.#watch);
      this.#watch = undefined;
    }
    const now = performance.now();
    const lastDemand = Math.max(this.#lastCallAt, lastJoin.at);
    if (now - this.#lastTrialAt < TRIAL_INTERVAL_MS || lastDemand <= this.#lastTrialAt) return;
    // The youngest has the most time left.
    const youngest = this.#sentBy(lastDemand - STALLED_MS).at(-1);
    if (!youngest) return;
    this.#lastTrialAt = now;
    this.#attempt(youngest, true, () => {
      if (performance.now() - now < STALLED_MS) this.#sendAgain(now);
    });
  }

  /** Whatever was sent before the trial and is still silent has probably met the same fault. */
  #sendAgain(trialAt: number): void {
    for (const running of this.#sentBy(trialAt)) {
      if (running.resent) continue;
      abortAll(running);
      running.resent = true;
      running.sentAt = performance.now();
      this.#attempt(running, true);
    }
  }
}
