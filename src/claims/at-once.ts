// Providers are promised a plain value wherever nothing has to be waited for, and applications an error at set-up
// for whatever is known by then. An async function can give neither, so those two places use these.
import { isPromise, type MaybePromise } from '../util/async.ts';

export function whenKnown<T, U>(value: T | PromiseLike<T>, use: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isPromise(value) ? Promise.resolve(value).then(use) : use(value);
}

/** Reads the items side by side. */
export function readAll<T, U>(items: readonly T[], read: (item: T) => U | PromiseLike<U>): MaybePromise<U[]> {
  const values: (U | PromiseLike<U>)[] = [];
  try {
    for (const item of items) values.push(read(item));
  } catch (error) {
    // What has been started must not end as an unhandled rejection.
    void Promise.allSettled(values);
    throw error;
  }
  return values.some(isPromise) ? Promise.all(values) : (values as U[]);
}

/** Calls `make` on first use, and gives its result as a plain value from the moment that it is known. */
export function lazily<T extends object>(make: () => MaybePromise<T>): () => MaybePromise<T> {
  let result: MaybePromise<T> | undefined;
  return () => {
    result ??= whenKnown(make(), (value) => {
      result = value;
      return value;
    });
    return result;
  };
}
