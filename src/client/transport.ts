import type { Dispatcher } from 'undici';
import { KeycloakError } from '../errors.ts';
import { openAgent, type Route } from './agent.ts';
import { BackOff } from './back-off.ts';
import { type AbortEmitter, CallQueue } from './call-queue.ts';

export interface TransportOptions extends Route {
  /** The limit for one whole call, in ms. */
  timeout: number;
  connections: number;
  maxWaiting: number;
  /** Sees the URL of each call first, and throws to forbid it. */
  vet?(url: URL): void;
  /** Wraps each call, for telemetry. */
  observe?(call: Call, send: () => Promise<Answer>): Promise<Answer>;
}

export interface Call {
  /** A fixed, short name for messages and metrics, such as `discovery`. */
  purpose: string;
  url: string;
  /** The user who causes it. Calls without one have a share for each purpose. */
  payer?: string;
  method?: string;
  headers?: Record<string, string>;
  body?: string | Uint8Array;
  /** Whether sending it twice does no harm. Default: true for GET only. */
  repeatable?: boolean;
  timeout?: number;
  maxBytes?: number;
}

export interface Answer {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  text: string;
}

interface Pools {
  readonly keptAlive: Dispatcher;
  /** Opens a connection for each call, so it cannot meet one that the server has dropped. Most tenants never need it. */
  fresh(): Dispatcher;
  destroy(): Promise<unknown>;
}

const MAX_BYTES = 8 * 1024 * 1024;
const DROPPED = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);

const isFailure = ({ status }: Answer): boolean => status === 429 || status >= 500;
const laneOf = ({ payer, purpose }: Call): string => payer ?? `for ${purpose}`;
const closedError = ({ purpose }: Call): Error => new KeycloakError('closed', `close() has ended the ${purpose} call.`);
const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code ?? 'no code');

/** Every outgoing call: bounded in time, size and number. Redirects are not followed. */
export class Transport {
  readonly #options: TransportOptions;
  #pools: Promise<Pools> | undefined;
  readonly #queue: CallQueue<Answer>;
  readonly #backOff = new BackOff();
  #underWay = 0;
  #closed = false;

  constructor(options: TransportOptions) {
    this.#options = options;
    this.#queue = new CallQueue(options.connections);
  }

  /** Resolves to any answer, whatever its status; rejects with a KeycloakError if there is none. */
  async send(call: Call): Promise<Answer> {
    const { vet, observe } = this.#options;
    const url = new URL(call.url);
    vet?.(url);
    if (this.#closed) throw new KeycloakError('closed', `The ${call.purpose} call was made after close().`);
    const refusal = this.#backOff.standingRefusal(call.purpose);
    if (refusal) return refusal;
    this.#underWay++;
    try {
      this.#pools ??= this.#openPools();
      const pools = await this.#pools;
      this.#admit(url, call);
      const send = (): Promise<Answer> => this.#sendInTime(pools, url, call);
      const answer = await (observe ? observe(call, send) : send());
      this.#backOff.note(call.purpose, answer);
      return answer;
    } finally {
      this.#underWay--;
    }
  }

  /** Whether a new call of that user would wait behind their earlier ones. */
  isBacklogged(payer: string): boolean {
    return this.#queue.hasQueued(payer);
  }

  /** Closes the connections if no call is using them. A later call opens new ones, which close when they are idle. */
  async release(): Promise<void> {
    if (this.#underWay === 0) await this.#destroyPools();
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#destroyPools();
  }

  async #destroyPools(): Promise<void> {
    const opening = this.#pools;
    this.#pools = undefined;
    await (await opening)?.destroy();
  }

  /** Where the queue is full, whoever has the most calls in it loses one. */
  #admit(url: URL, call: Call): void {
    const { maxWaiting } = this.#options;
    const overloaded = (): Error =>
      new KeycloakError('overloaded', `${maxWaiting} calls are waiting for ${url.origin} already.`);
    if (this.#queue.size >= maxWaiting && !this.#queue.makeRoom(laneOf(call), overloaded)) throw overloaded();
  }

  #sendInTime(pools: Pools, url: URL, call: Call): Promise<Answer> {
    const timeout = call.timeout ?? this.#options.timeout;
    const repeatable = call.repeatable ?? (call.method ?? 'GET') === 'GET';
    const exchange = (signal: AbortEmitter, again: boolean): Promise<Answer> =>
      this.#exchange(repeatable && !again ? pools.keptAlive : undefined, pools.fresh, url, call, signal).catch(
        (cause: unknown) => {
          if (cause instanceof KeycloakError) throw cause;
          if (this.#closed) throw closedError(call);
          const message = `The ${call.purpose} call to ${url.origin} failed (${codeOf(cause)}).`;
          // undici's parser errors carry the bytes that were received, which may hold a token.
          throw new KeycloakError('server-unreachable', message, {
            cause: Object.assign(new Error((cause as Error).message), { code: codeOf(cause) }),
          });
        },
      );
    const late = (): Error =>
      new KeycloakError('server-timeout', `The ${call.purpose} call to ${url.origin} took over ${timeout} ms.`);
    return this.#queue.run({ exchange, payer: laneOf(call), repeatable, timeout, late, isFailure });
  }

  async #exchange(
    keptAlive: Dispatcher | undefined,
    fresh: () => Dispatcher,
    url: URL,
    call: Call,
    signal: AbortEmitter,
  ): Promise<Answer> {
    // A call that was queued at close() must not open a pool anew.
    if (this.#closed) throw closedError(call);
    const { method = 'GET', headers, body, maxBytes = MAX_BYTES } = call;
    const request = { origin: url.origin, path: url.pathname + url.search, method, headers, body, signal };
    const response = await (keptAlive ?? fresh()).request(request).catch((error: unknown) => {
      if (keptAlive && DROPPED.has(codeOf(error))) return fresh().request(request);
      throw error;
    });
    const chunks: Buffer[] = [];
    let size = 0;
    await new Promise<void>((resolve, reject) => {
      response.body.on('end', resolve).on('error', reject);
      response.body.on('data', (chunk: Buffer) => {
        size += chunk.length;
        if (size <= maxBytes) return void chunks.push(chunk);
        const message = `The answer to the ${call.purpose} call is over ${maxBytes} bytes.`;
        reject(new KeycloakError('unexpected-answer', message, { status: response.statusCode }));
        response.body.destroy();
      });
    });
    return { status: response.statusCode, headers: response.headers, text: Buffer.concat(chunks).toString() };
  }

  async #openPools(): Promise<Pools> {
    const undici = await import('undici');
    const open = (pipelining: number, connections: number | null): Dispatcher =>
      openAgent(undici, this.#options, { connections, pipelining });
    const keptAlive = open(1, this.#options.connections);
    let fresh: Dispatcher | undefined;
    return {
      keptAlive,
      fresh() {
        // The queue bounds these, and a call that is sent again must not wait behind those that hang.
        fresh ??= open(0, null);
        return fresh;
      },
      destroy: () => Promise.all([keptAlive.destroy(), fresh?.destroy()]),
    };
  }
}
