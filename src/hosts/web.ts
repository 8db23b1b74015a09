// The Request and Response of the Fetch standard.
import type { X509Certificate } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { BodyContent, RequestFacts } from '../claims/request-facts.ts';
import { EnforcerError } from '../errors.ts';
import { MINDS_BOTH, type Strictness } from '../paths/request-path.ts';
import { isScalar, valueAt } from '../util/json.ts';
import { certificateOf, plainAddress } from './peer.ts';
import { type HeaderValues, isList, joinHeader } from './reply.ts';
import { readCopy } from './web-body.ts';

/** What a runtime hands over beside the request. */
interface Surroundings {
  /** @hono/node-server */
  readonly incoming?: IncomingMessage;
  /** Deno */
  readonly remoteAddr?: { readonly hostname?: string };
  /** Bun */
  requestIP?(request: Request): { readonly address: string } | null;
  readonly server?: Surroundings;
}

export class WebFacts implements RequestFacts {
  readonly method: string;
  readonly query: string;
  readonly mountPath = '';
  readonly hasUnclearTarget = false;
  readonly parsedQuery = undefined;
  readonly isFromTrustedProxy = false;
  awaitingBody = false;
  readonly #request: Request;
  readonly #url: URL;
  readonly #surroundings: Surroundings | undefined;
  readonly #params: unknown;

  constructor(request: Request, surroundings: unknown, params?: unknown) {
    this.#request = request;
    this.#url = new URL(request.url);
    this.#surroundings = surroundings ?? undefined;
    this.#params = params;
    this.method = request.method.toUpperCase();
    this.query = this.#url.search.slice(1);
  }

  get carrier(): object {
    return this.#request;
  }

  get path(): string {
    return this.sentPath;
  }

  /** Deno hands on the target as it was sent, and a handler that does not parse it sees the dot segments. */
  get sentPath(): string {
    return /^\w+:\/\/[^/?#]*(\/[^?#]*)/.exec(this.#request.url)?.[1] ?? this.#url.pathname;
  }

  get strictness(): Strictness {
    return MINDS_BOTH;
  }

  get isBodiless(): boolean {
    return this.method === 'GET' || this.method === 'HEAD';
  }

  get remoteAddr(): string | undefined {
    const address = this.peerAddress;
    if (!address) throw new EnforcerError('address-unavailable', "This host does not tell the caller's address.");
    return address;
  }

  get peerAddress(): string | undefined {
    const given = this.#surroundings;
    return plainAddress(
      given?.incoming?.socket?.remoteAddress ??
        given?.remoteAddr?.hostname ??
        (given?.server ?? given)?.requestIP?.(this.#request)?.address,
    );
  }

  get secure(): boolean {
    return this.#url.protocol === 'https:';
  }

  get origin(): string {
    return this.#url.origin;
  }

  get clientCertificate(): X509Certificate | undefined {
    return certificateOf(this.#surroundings?.incoming?.socket);
  }

  header(name: string): string | undefined {
    return this.#request.headers.get(name) ?? undefined;
  }

  /** Repeated headers arrive joined, and cannot be told from one that has a comma. */
  headerValues(name: string): readonly string[] {
    const value = this.header(name);
    return value === undefined ? [] : [value];
  }

  routeParameter(name: string): string | undefined {
    const value = valueAt(this.#params, [name]);
    // Next.js gives the segments of a catch-all as a list.
    return Array.isArray(value) ? value.join('/') : isScalar(value) ? String(value) : undefined;
  }

  async readBody(limit: number): Promise<BodyContent> {
    this.awaitingBody = true;
    const content = await this.read(limit);
    this.awaitingBody = false;
    return content;
  }

  shareJson(): void {}

  protected read(limit: number): Promise<BodyContent> {
    return readCopy(this.#request, limit);
  }
}

/** What to set on a handler's answer. Its own headers stand, as they do where it writes after the guard. */
export function headersToAdd({ headers: own }: Response, headers: HeaderValues): [string, string][] {
  return Object.entries(headers)
    .filter(([name]) => isList(name) || !own.has(name))
    .map(([name, value]) => [name, joinHeader(name, own.get(name), value)]);
}
