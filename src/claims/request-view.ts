import { parse as parseCookies } from 'cookie';
import type { TokenClaims } from '../principal.ts';
import type { MaybePromise } from '../util/async.ts';
import { parsePointer } from '../util/json.ts';
import { chain } from '../util/steps.ts';
import { Body, formatOf } from './body.ts';
import { ambiguous, valuesInText } from './parameters.ts';
import type { EnforcerRequest } from './provider.ts';
import type { RequestFacts } from './request-facts.ts';

/** What all providers share while one request's claims are resolved. */
export interface ClaimContext {
  readonly tenant: string;
  readonly facts: RequestFacts | undefined;
  readonly token: { readonly raw: string; readonly claims: TokenClaims } | undefined;
  readonly maxBodyBytes: number;
  /** The path less the context path. */
  relativePath(path: string): string;
  pathParameter(name: string): string | undefined;
  body?: MaybePromise<Body>;
}

export class RequestView implements EnforcerRequest {
  readonly #context: ClaimContext;
  #controller: AbortController | undefined;

  constructor(context: ClaimContext) {
    this.#context = context;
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
    return this.#context.facts?.path;
  }

  get relativePath(): string | undefined {
    const { facts } = this.#context;
    return facts && this.#context.relativePath(facts.path);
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

  cookie(name: string): string | undefined {
    return parseCookies(this.header('cookie') ?? '')[name];
  }

  pathParameter(name: string): string | undefined {
    return this.#context.pathParameter(name);
  }

  parameter(name: string): MaybePromise<string | undefined> {
    return chain(this.parameters(name), (values) => {
      if (values.length > 1) throw ambiguous(name, 'is given more than once');
      return values[0];
    });
  }

  parameters(name: string): MaybePromise<readonly string[]> {
    const { facts } = this.#context;
    if (!facts) return [];
    const inQuery = valuesInText(facts.query, name);
    if (formatOf(facts.header('content-type')) !== 'form') return inQuery;
    return chain(this.#body(facts), (body) => [...inQuery, ...body.parameters(name)]);
  }

  body(pointer?: string): MaybePromise<unknown> {
    const keys = pointer === undefined ? undefined : parsePointer(pointer);
    if (pointer !== undefined && !keys) throw new TypeError('body() takes a JSON pointer, such as /amount.');
    const { facts } = this.#context;
    return facts && chain(this.#body(facts), (body) => (keys ? body.valueAt(keys) : body.text()));
  }

  #body(facts: RequestFacts): MaybePromise<Body> {
    const context = this.#context;
    const limit = context.maxBodyBytes;
    context.body ??= chain(facts.readBody(limit), (content) => new Body(content, facts, limit));
    return context.body;
  }
}
