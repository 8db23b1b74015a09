// Wraps the platform's fetch, not the transport: applications need streams, binary bodies and redirects.
import type { Dispatcher } from 'undici';
import type { Config } from '../../config/config.ts';
import { httpUrl, oneOrMore } from '../../config/values.ts';
import { EnforcerError } from '../../errors.ts';
import { openAgent } from '../agent.ts';
import { environmentProxies } from '../proxy.ts';
import { serviceTransportOptions } from '../transport-options.ts';

export type FetchInput = string | URL | Request;

/** Where the token of one call comes from. */
export interface TokenSource {
  accessToken(): Promise<string>;
  discard(accessToken: string): void;
}

function isOrigin(value: string): boolean {
  if (!URL.canParse(value)) return false;
  const { href, origin } = new URL(value);
  return href === `${origin}/` && !origin.includes('*');
}

export const originsSchema = oneOrMore(
  httpUrl.refine(isOrigin, 'must be an origin such as https://api.example.com, with no path or wildcard'),
)
  .refine((origins) => origins.length > 0, 'must name at least one origin')
  .transform((origins) => origins.map((origin) => new URL(origin).origin));

function targetOf(input: FetchInput, origins: readonly string[]): URL {
  const written = input instanceof Request ? input.url : String(input);
  const base = origins.length === 1 ? origins[0] : undefined;
  if (!URL.canParse(written, base))
    throw new EnforcerError('invalid-argument', 'fetch: the URL must be whole, or a path if there is one origin.');
  const url = new URL(written, base);
  // A blob: URL has the origin of the one inside it.
  if (origins.includes(url.origin) && url.protocol.startsWith('http')) return url;
  throw new EnforcerError('origin-not-allowed', `fetch: ${url.origin} is not among the origins ${origins.join(', ')}.`);
}

/** A stream, which the body of a Request is too, can be sent only once. */
function canRepeat(input: FetchInput, { body }: RequestInit): boolean {
  if (body === undefined || body === null) return !(input instanceof Request && input.body);
  return typeof body !== 'object' || !(Symbol.asyncIterator in body);
}

/** A UMA challenge asks for a permission, and a 401 from the far end of a redirect never saw the token. */
function refusesToken(response: Response, url: URL): boolean {
  if (response.status !== 401 || /^UMA\b/i.test(response.headers.get('www-authenticate') ?? '')) return false;
  return !response.redirected || new URL(response.url).origin === url.origin;
}

/** The token is shared with other calls, so an abort only ends this one's wait. */
function tokenUnlessAborted(source: TokenSource, signal: AbortSignal): Promise<string> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort, { once: true });
    source
      .accessToken()
      .finally(() => signal.removeEventListener('abort', abort))
      .then(resolve, reject);
  });
}

/** Makes the calls of one tenant's fetch wrappers. */
export class Fetcher {
  readonly #config: Config;
  #dispatcher: Promise<Dispatcher> | undefined;

  constructor(config: Config) {
    this.#config = config;
  }

  async fetch(
    origins: readonly string[],
    source: TokenSource,
    input: FetchInput,
    init: RequestInit,
  ): Promise<Response> {
    const url = targetOf(input, origins);
    const build = (): Request => new Request(input instanceof Request ? input : url, init);
    const request = build();
    const token = await tokenUnlessAborted(source, request.signal);
    const response = await this.#send(request, token, init);
    if (!refusesToken(response, url)) return response;
    source.discard(token);
    if (!canRepeat(input, init)) return response;
    // Without another token, the refusal is the answer.
    const next = await tokenUnlessAborted(source, request.signal).catch(() => token);
    if (next === token) return response;
    await response.body?.cancel().catch(() => {});
    return this.#send(build(), next, init);
  }

  async close(): Promise<void> {
    await (await this.#dispatcher)?.destroy();
  }

  /** fetch itself drops Authorization when a redirect leaves the origin. */
  async #send(request: Request, token: string, init: RequestInit): Promise<Response> {
    request.headers.set('authorization', `Bearer ${token}`);
    const dispatcher = init.dispatcher ?? (await this.#ownDispatcher());
    return fetch(request, dispatcher && ({ dispatcher } as RequestInit));
  }

  /** With nothing to add, the application's global dispatcher serves. */
  #ownDispatcher(): Promise<Dispatcher> | undefined {
    if (!this.#dispatcher && (this.#config.client.truststore !== undefined || environmentProxies())) {
      const { tls, proxies } = serviceTransportOptions(this.#config);
      this.#dispatcher = import('undici').then((undici) => openAgent(undici, { tls, proxies }));
    }
    return this.#dispatcher;
  }
}
