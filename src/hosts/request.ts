import type { IncomingMessage } from 'node:http';
import type { BodyContent, RequestFacts } from '../claims/request-facts.ts';
import type { Authorization } from '../decision/authorization.ts';
import type { MaybePromise } from '../util/async.ts';
import { valueAt } from '../util/json.ts';
import { headerOf, headerValuesOf, tokenOf } from './headers.ts';
import { bodyOf, isBodiless } from './read-body.ts';
import { mountPathOf, targetOf } from './target.ts';

export { headerOf, tokenOf };

/** A request, with what Express, Connect and body parsers may have added. */
export interface Request extends IncomingMessage {
  baseUrl?: string;
  originalUrl?: string;
  ip?: string;
  secure?: boolean;
  body?: unknown;
  params?: unknown;
  query?: unknown;
  authorization?: Authorization;
}

export class HttpFacts implements RequestFacts {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly hasUnclearTarget: boolean;
  awaitingBody = false;
  readonly #request: Request;

  constructor(request: Request) {
    const { path, query, isUnclear } = targetOf(request);
    this.method = request.method?.toUpperCase() ?? 'GET';
    this.path = path;
    this.query = query;
    this.hasUnclearTarget = isUnclear;
    this.#request = request;
  }

  get mountPath(): string {
    return mountPathOf(this.#request, this.path);
  }

  /** Express 4 parses the query once. Express 5 has a getter that parses it each time, unless middleware replaces it. */
  get parsedQuery(): unknown {
    return Object.hasOwn(this.#request, 'query') ? this.#request.query : undefined;
  }

  get isBodiless(): boolean {
    return isBodiless(this.#request);
  }

  get remoteAddr(): string | undefined {
    return (this.#request.ip ?? this.#request.socket?.remoteAddress)?.replace(/^::ffff:(?=\d+\.)/i, '');
  }

  get secure(): boolean {
    return this.#request.secure ?? 'encrypted' in (this.#request.socket ?? {});
  }

  header(name: string): string | undefined {
    return headerOf(this.#request, name);
  }

  headerValues(name: string): readonly string[] {
    return headerValuesOf(this.#request, name);
  }

  routeParameter(name: string): string | undefined {
    const value = valueAt(this.#request.params, [name]);
    return typeof value === 'string' ? value : undefined;
  }

  readBody(limit: number): MaybePromise<BodyContent> {
    const content = bodyOf(this.#request, limit);
    if (!(content instanceof Promise)) return content;
    this.awaitingBody = true;
    return content.finally(() => {
      this.awaitingBody = false;
    });
  }

  shareJson(value: unknown): void {
    this.#request.body ??= value;
  }
}
