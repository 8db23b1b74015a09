import type { X509Certificate } from 'node:crypto';
import type { BodyContent, RequestFacts } from '../claims/request-facts.ts';
import type { Authorization } from '../decision/authorization.ts';
import { EnforcerError } from '../errors.ts';
import type { Strictness } from '../paths/request-path.ts';
import type { MaybePromise } from '../util/async.ts';
import { isScalar, isStringList, valueAt } from '../util/json.ts';
import { type ExpressRequest, isFromTrustedProxy, isRoutedByExpress, strictnessOf } from './express.ts';
import { headerOf, headerValuesOf, tokenOf } from './headers.ts';
import { certificateOf, originOf, plainAddress } from './peer.ts';
import { bodyOf, isBodiless, type Parsed } from './read-body.ts';
import { mountPathOf, parseTarget, type Target, targetOf } from './target.ts';

export { headerOf, tokenOf };

/** A request, with what Express, Connect and body parsers may have added. */
export interface Request extends ExpressRequest {
  baseUrl?: string;
  originalUrl?: string;
  ip?: string;
  secure?: boolean;
  body?: unknown;
  params?: unknown;
  query?: unknown;
  authorization?: Authorization;
}

/** Of a Node request, as Express and Connect hand it on. A host that wraps it overrides what it knows better. */
export class HttpFacts implements RequestFacts {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly hasUnclearTarget: boolean;
  readonly shorterPaths: readonly string[] | undefined;
  awaitingBody = false;
  readonly #request: Request;

  constructor(request: Request, { path, query, isUnclear, shorterPaths }: Target = targetOf(request)) {
    this.method = request.method?.toUpperCase() ?? 'GET';
    this.path = path;
    this.query = query;
    this.hasUnclearTarget = isUnclear;
    this.shorterPaths = shorterPaths;
    this.#request = request;
  }

  get carrier(): object {
    return this.#request;
  }

  get sentPath(): string {
    return parseTarget(this.#request.originalUrl ?? this.#request.url ?? '').path;
  }

  get mountPath(): string {
    return mountPathOf(this.#request, this.path);
  }

  get strictness(): Strictness {
    return strictnessOf(this.#request);
  }

  get allowsEmptyParameters(): boolean {
    return !isRoutedByExpress(this.#request);
  }

  /** Express 4 parses the query once. Express 5 has a getter that parses it each time, unless middleware replaces it. */
  get parsedQuery(): unknown {
    return Object.hasOwn(this.#request, 'query') ? this.#request.query : undefined;
  }

  get isBodiless(): boolean {
    return isBodiless(this.#request, this.parsed);
  }

  get remoteAddr(): string | undefined {
    const { address } = this;
    if (address) return plainAddress(address);
    // A Unix socket has no address at either end. Any other has lost it, since the caller hung up.
    const { socket } = this.#request;
    if (socket?.destroyed || socket?.localAddress)
      throw new EnforcerError('address-unavailable', 'The caller hung up before its address was read.');
    return undefined;
  }

  get peerAddress(): string | undefined {
    return plainAddress(this.#request.socket?.remoteAddress);
  }

  get secure(): boolean {
    return this.#request.secure ?? 'encrypted' in (this.#request.socket ?? {});
  }

  get origin(): string | undefined {
    return originOf(this.secure, this.host, this.#forwarded('port'));
  }

  get isFromTrustedProxy(): boolean {
    return isFromTrustedProxy(this.#request);
  }

  get clientCertificate(): X509Certificate | undefined {
    return certificateOf(this.#request.socket);
  }

  protected get host(): string | undefined {
    return this.#forwarded('host') ?? this.header('host') ?? this.header(':authority');
  }

  protected get address(): string | undefined {
    return this.#request.ip ?? this.#request.socket?.remoteAddress;
  }

  protected get parsed(): Parsed {
    return this.#request;
  }

  protected get params(): unknown {
    return this.#request.params;
  }

  #forwarded(name: string): string | undefined {
    return (this.isFromTrustedProxy && this.header(`x-forwarded-${name}`)?.split(',', 1)[0]?.trim()) || undefined;
  }

  header(name: string): string | undefined {
    return headerOf(this.#request, name);
  }

  headerValues(name: string): readonly string[] {
    return headerValuesOf(this.#request, name);
  }

  routeParameter(name: string): string | undefined {
    const value = valueAt(this.params, [name]);
    // Express 5 gives a wildcard's segments as a list.
    if (isStringList(value)) return value.join('/');
    // A route's schema may have made a number of it.
    return isScalar(value) ? String(value) : undefined;
  }

  readBody(limit: number): MaybePromise<BodyContent> {
    const content = bodyOf(this.#request, limit, this.parsed);
    if (!(content instanceof Promise)) return content;
    this.awaitingBody = true;
    return content.finally(() => {
      this.awaitingBody = false;
    });
  }

  shareJson(value: unknown): void {
    // Other hosts have parsers of their own.
    if (this.parsed === this.#request) this.#request.body ??= value;
  }
}
