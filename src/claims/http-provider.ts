import { payerOfToken } from '../client/payer.ts';
import type { Call, Transport } from '../client/transport.ts';
import { EnforcerError, KeycloakError } from '../errors.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { sha256 } from '../util/hash.ts';
import { isObject, type Pointer, parseJson } from '../util/json.ts';
import { InFlight } from '../util/shared-call.ts';
import { buildCall, type HttpSettings, httpSchema } from './http-call.ts';
import { render } from './placeholders.ts';
import type { ClaimInformationPointProvider, Claims, EnforcerRequest, ProviderFactory } from './provider.ts';

export interface HttpProviderParts {
  /** Each use gets its own, so that one hanging service cannot use up another's calls. */
  openTransport(): Transport;
  /** No name means the application's own client. */
  tokens(name?: string): { accessToken(): Promise<string> };
}

const MAX_ANSWER_BYTES = 1024 * 1024;
const MAX_CACHED = 1000;

/** Lets the call's own time-out, which has the better message, come first. */
const DEADLINE_MARGIN_MS = 50;

function failed(problem: string, cause?: unknown): EnforcerError {
  return new EnforcerError('claim-provider-failed', problem, { cause });
}

function claimsIn(answer: object, pointers: HttpSettings['claims']): Claims {
  if (!pointers) return Object.fromEntries(Object.entries(answer).map(([name, value]) => [name, render(value)]));
  const valuesAt = (list: Pointer[]): string[] => list.flatMap(({ read }) => render(read(answer)) ?? []);
  return Object.fromEntries(Object.entries(pointers).map(([name, list]) => [name, valuesAt(list)]));
}

class HttpProvider implements ClaimInformationPointProvider {
  readonly timeout: number;
  readonly #settings: HttpSettings;
  readonly #transport: Transport;
  readonly #tokens: { accessToken(): Promise<string> } | undefined;
  readonly #cache = new ExpiringCache<{ claims: Claims; expiresAt: number }>(MAX_CACHED);
  readonly #inFlight = new InFlight<Claims>();

  constructor(settings: HttpSettings, parts: HttpProviderParts) {
    const { client, timeout } = settings;
    this.timeout = timeout + DEADLINE_MARGIN_MS;
    this.#settings = settings;
    this.#transport = parts.openTransport();
    this.#tokens = client === false ? undefined : parts.tokens(client === true ? undefined : client);
  }

  async resolve(request: EnforcerRequest): Promise<Claims> {
    const call = await buildCall(this.#settings, request);
    const { lifespan } = this.#settings.cache;
    if (lifespan === 0) return this.#fetch(call, request);
    const key = sha256(JSON.stringify(call));
    return (
      this.#cache.get(key)?.claims ??
      this.#inFlight.run(key, async () => {
        const claims = await this.#fetch(call, request);
        this.#cache.set(key, { claims, expiresAt: Date.now() + lifespan }, JSON.stringify(claims).length);
        return claims;
      })
    );
  }

  close(): Promise<void> {
    return this.#transport.close();
  }

  async #fetch(call: Call, { accessToken }: EnforcerRequest): Promise<Claims> {
    const headers = this.#tokens
      ? { ...call.headers, authorization: `Bearer ${await this.#tokens.accessToken()}` }
      : call.headers;
    const { status, text } = await this.#transport
      .send({ ...call, headers, payer: payerOfToken(accessToken), maxBytes: MAX_ANSWER_BYTES })
      .catch((cause: unknown) => {
        throw cause instanceof KeycloakError ? failed(cause.message, cause) : cause;
      });
    const service = `The claim service at ${new URL(call.url).origin}`;
    if (status < 200 || status > 299) throw failed(`${service} answered with ${status}.`);
    const answer = parseJson(text);
    const pointers = this.#settings.claims;
    if (!isObject(answer) && !(pointers && Array.isArray(answer)))
      throw failed(`${service} did not answer with a JSON object.`);
    return claimsIn(answer, pointers);
  }
}

/** The `http` provider. */
export function httpProviderFactory(parts: HttpProviderParts): ProviderFactory<HttpSettings> {
  return { name: 'http', configSchema: httpSchema, create: (settings) => new HttpProvider(settings, parts) };
}
