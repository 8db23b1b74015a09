// Like async functions, but nothing is deferred until a step really has to wait.
// One pipeline can then serve a cached request synchronously and any other asynchronously.

import { isPromise, type MaybePromise } from './async.ts';

export type Steps<T> = Generator<PromiseLike<unknown>, T, unknown>;

/** Steps that are over before they begin. It is its own iterator and result, and far cheaper than a generator. */
class Done<T> {
  readonly done = true;
  readonly value: T;

  constructor(value: T) {
    this.value = value;
  }

  next(): this {
    return this;
  }

  [Symbol.iterator](): this {
    return this;
  }
}

function* pause<T>(promise: PromiseLike<T>): Steps<T> {
  return (yield promise) as T;
}

/** `yield* wait(value)` stands for `await value`. */
export function wait<T>(value: T | PromiseLike<T>): Steps<T> {
  // Nothing can be thrown into steps that never pause, so they need no `throw` or `return`.
  return isPromise(value) ? pause(value) : (new Done(value) as unknown as Steps<T>);
}

export function run<T>(steps: Steps<T>): MaybePromise<T> {
  const first = steps.next();
  return first.done ? first.value : resume(steps, first.value);
}

async function resume<T>(steps: Steps<T>, first: PromiseLike<unknown>): Promise<T> {
  for (let pending = first; ; ) {
    const step = await Promise.resolve(pending).then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
    if (step.done) return step.value;
    pending = step.value;
  }
}

/** Applies `next` at once if `value` is there already. */
export function chain<T, U>(value: T | PromiseLike<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isPromise(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Starts `work` on every item, and gives the results at once if none of them has to be waited for. */
export function all<T, U>(items: readonly T[], work: (item: T) => U | PromiseLike<U>): MaybePromise<U[]> {
  const results: (U | PromiseLike<U>)[] = [];
  let waits = false;
  for (const item of items) {
    try {
      const result = work(item);
      waits ||= isPromise(result);
      results.push(result);
    } catch (error) {
      if (!waits) throw error;
      // Through Promise.all, so that what has been started cannot end as an unhandled rejection.
      results.push(Promise.reject(error));
      break;
    }
  }
  return waits ? Promise.all(results) : (results as U[]);
}
