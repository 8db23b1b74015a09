// One provider's claims for one request, within its time limit.
import { isDeepStrictEqual } from 'node:util';
import { EnforcerError, Refusal } from '../errors.ts';
import { isPromise, within } from '../util/async.ts';
import type { Body } from './body.ts';
import type { ClaimInformationPointProvider } from './provider.ts';
import { type ClaimContext, type Guess, RequestView } from './request-view.ts';

/** One configured use of a provider. */
export interface ClaimPoint {
  /** For messages. */
  readonly source: string;
  readonly provider: ClaimInformationPointProvider;
  readonly isCustom: boolean;
  /** The limit, in ms, of a provider that names none. */
  readonly defaultTimeout: number;
}

/**
 * A custom provider may use `parameter()` without awaiting it, unless the body is a URL-encoded form. So while any
 * other body is on its way it gets the query's values, and it is asked again if the body turns out to have more.
 */
class Guesses {
  readonly #checks: Promise<boolean>[] = [];

  readonly make: Guess = (inQuery, values) => {
    const check = Promise.resolve(values).then((all) => isDeepStrictEqual(all, inQuery));
    // It is awaited only once the provider is done.
    check.catch(() => {});
    this.#checks.push(check);
    return inQuery;
  };

  /** What `resolve` gives or throws, once it is known not to rest on a wrong guess. */
  confirm(resolve: () => unknown): unknown {
    try {
      const claims = resolve();
      return isPromise(claims) || this.#checks.length ? this.#settle(claims, resolve) : claims;
    } catch (error) {
      if (this.#checks.length === 0) throw error;
      return this.#settle(Promise.reject(error), resolve);
    }
  }

  async #settle(claims: unknown, resolve: () => unknown): Promise<unknown> {
    await Promise.allSettled([claims]);
    return (await Promise.all(this.#checks)).every(Boolean) ? claims : resolve();
  }
}

/** A provider that gives no promise gets no timer. */
export function askProvider(
  { source, provider, isCustom, defaultTimeout }: ClaimPoint,
  context: ClaimContext,
  body: () => Body | undefined,
): unknown {
  const guesses = isCustom ? new Guesses() : undefined;
  const request = new RequestView(context, body, guesses?.make);
  // A custom provider's error may hold anything, so it goes into the cause only.
  const fail = (cause: unknown): never => {
    throw cause instanceof EnforcerError
      ? cause
      : new EnforcerError('claim-provider-failed', `${source} threw an error.`, { cause });
  };
  try {
    const claims = guesses ? guesses.confirm(() => provider.resolve(request)) : provider.resolve(request);
    if (!isPromise(claims)) return claims;
    const timeout = provider.timeout ?? defaultTimeout;
    return within(claims, timeout, () => {
      RequestView.abort(request);
      if (context.facts?.awaitingBody)
        throw new Refusal(408, 'body-timeout', `The body took over ${timeout} ms to arrive.`);
      throw new EnforcerError('claim-provider-timeout', `${source} took over ${timeout} ms.`);
    }).catch(fail);
  } catch (cause) {
    return fail(cause);
  }
}
