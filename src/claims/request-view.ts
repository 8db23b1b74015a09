import { isDeepStrictEqual } from 'node:util';
import { parse as parseCookies } from 'cookie';
import { Refusal } from '../errors.ts';
import type { TokenClaims } from '../principal.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { compilePointer } from '../util/json.ts';
import { whenKnown } from './at-once.ts';
import type { Body } from './body.ts';
import { ambiguous, valuesInQuery } from './parameters.ts';
import type { EnforcerRequest } from './provider.ts';
import type { RequestFacts } from './request-facts.ts';

/** What one request's claims are made from. */
export interface ClaimContext {
  readonly tenant: string;
  readonly facts: RequestFacts | undefined;
  readonly token: { readonly raw: string; readonly claims: TokenClaims } | undefined;
  readonly maxBodyBytes: number;
  /** The query parameter that may hold a token, which no claim gets. */
  readonly tokenParameter: string | undefined;
  /** The path less the context path. */
  relativePath(path: string): string;
  pathParameter(name: string): string | undefined;
}

/** Stands in for a parameter's values while the body is on its way: gives those of the query, and checks them later. */
export type Guess = (inQuery: readonly string[], values: PromiseLike<readonly string[]>) => readonly string[];

function clearTarget(facts: RequestFacts): RequestFacts {
  if (facts.hasUnclearTarget)
    throw new Refusal(400, 'invalid-path', 'Routers disagree on what the request target means.');
  return facts;
}

function parameterValues(inQuery: readonly string[], body: Body, name: string): MaybePromise<readonly string[]> {
  const { format } = body;
  if (format === 'binary' && inQuery.length) return inQuery;
  // An upload or a document may be of any size where the query has the value, and so may a type that has no fields.
  const mayBeLarge = format === 'binary' || (format !== 'form' && inQuery.length > 0);
  return whenKnown(body.parameters(name, mayBeLarge), (inBody) => {
    if (inBody.length === 0) return inQuery;
    const repeatsQuery = format !== 'form' && isDeepStrictEqual(inBody, inQuery);
    return repeatsQuery ? inQuery : [...inQuery, ...inBody];
  });
}

/** RFC 6265 lets a value stand in quotes. Most parsers, cookie-parser among them, give the handler what is inside. */
const withoutQuotes = (pair: string): string => pair.replace(/^([^=]*=)\s*"(.*)"\s*$/s, '$1$2');

export class RequestView implements EnforcerRequest {
  readonly #context: ClaimContext;
  readonly #body: () => Body | undefined;
  readonly #guess: Guess | undefined;
  #controller: AbortController | undefined;

  constructor(context: ClaimContext, body: () => Body | undefined, guess?: Guess) {
    this.#context = context;
    this.#body = body;
    this.#guess = guess;
  }

  static abort(view: RequestView): void {
    view.#controller ??= new AbortController();
    view.#controller.abort();
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  get tenant(): string {
    return this.#context.tenant;
  }

  get method(): string | undefined {
    return this.#context.facts?.method;
  }

  get uri(): string | undefined {
    const { facts } = this.#context;
    return facts && clearTarget(facts).path;
  }

  get relativePath(): string | undefined {
    const { facts } = this.#context;
    return facts && this.#context.relativePath(clearTarget(facts).path);
  }

  get remoteAddr(): string | undefined {
    return this.#context.facts?.remoteAddr;
  }

  get secure(): boolean | undefined {
    return this.#context.facts?.secure;
  }

  get accessToken(): string | undefined {
    return this.#context.token?.raw;
  }

  get tokenClaims(): TokenClaims | undefined {
    return this.#context.token?.claims;
  }

  header(name: string): string | undefined {
    return this.#context.facts?.header(name.toLowerCase());
  }

  headerValues(name: string): readonly string[] {
    return this.#context.facts?.headerValues(name.toLowerCase()) ?? [];
  }

  cookie(name: string): string | undefined {
    return this.cookieValues(name)[0];
  }

  cookieValues(name: string): readonly string[] {
    const pairs = (this.header('cookie') ?? '').split(';').filter((pair) => pair.includes(name));
    return pairs.flatMap((pair) => parseCookies(withoutQuotes(pair))[name] ?? []);
  }

  pathParameter(name: string): string | undefined {
    return this.#context.pathParameter(name);
  }

  parameter(name: string): MaybePromise<string | undefined> {
    return whenKnown(this.parameters(name), (values) => {
      if (values.length > 1) throw ambiguous(name, 'is given more than once');
      return values[0];
    });
  }

  parameters(name: string): MaybePromise<readonly string[]> {
    const { facts, tokenParameter } = this.#context;
    const inQuery = facts && name !== tokenParameter ? valuesInQuery(clearTarget(facts), name) : [];
    const body = this.#body();
    if (!body) return inQuery;
    const values = parameterValues(inQuery, body, name);
    return this.#guess && body.format !== 'form' && isPromise(values) ? this.#guess(inQuery, values) : values;
  }

  body(text?: string): MaybePromise<unknown> {
    if (text === undefined) return this.#body()?.text();
    const pointer = compilePointer(text);
    if (!pointer) throw new TypeError('body() takes a JSON pointer, such as /amount.');
    return this.#body()?.valueAt(pointer);
  }
}
