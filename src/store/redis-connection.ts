// One face for the clients of `redis` and `ioredis`, single or cluster. Neither library is imported.
import { ConfigError } from '../errors.ts';

/** The members that are used. Each exists in one library or the other. */
interface Client {
  on(event: string, listener: (error?: unknown) => void): unknown;
  duplicate(...overrides: unknown[]): Client;
  connect(): Promise<unknown>;
  disconnect(): unknown;

  sendCommand(...args: unknown[]): Promise<unknown>;
  destroy?(): unknown;
  unref?(): void;
  isOpen?: boolean;
  isReady?: boolean;
  masters?: unknown;

  call(...args: string[]): Promise<unknown>;
  status?: string;
  isCluster?: boolean;
  options?: { redisOptions?: object };
}

const ignore = (): void => {};

/** Rejects if `work` takes over `ms`. It keeps no process alive, and does not blame Redis for a busy event loop. */
export function inTime<T>(work: Promise<T>, ms: number): Promise<T> {
  return new Promise((resolve, reject) => {
    const late = (): unknown => setImmediate(() => reject(Object.assign(new Error(), { code: `over ${ms} ms` })));
    const timer = setTimeout(late, ms).unref();
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/** A library's message may quote the address with its password, or the command. */
export function describeFailure(error: unknown): string {
  const { code, message } = (error ?? {}) as { code?: unknown; message?: unknown };
  return String(code ?? /\b(?:[A-Z]{5,}|OOM)\b/.exec(String(message))?.[0] ?? 'no connection');
}

export class RedisConnection {
  readonly #client: Client;
  readonly #isIoredis: boolean;
  readonly #underWay = new Set<(error: unknown) => void>();
  #broken: { error: unknown } | undefined;

  constructor(client: unknown) {
    const given = (client ?? {}) as Client;
    this.#client = given;
    this.#isIoredis = typeof given.call === 'function' && typeof given.status === 'string';
    const isRedis = typeof given.sendCommand === 'function' && 'isOpen' in given && !('getMasterNode' in given);
    if (typeof given.duplicate !== 'function' || !(this.#isIoredis || isRedis))
      throw new ConfigError(
        'redisStore() needs a client: createClient() or createCluster() of "redis", or a Redis or Cluster of "ioredis".',
      );
  }

  /** False before the application has connected it, and after it has closed it. */
  get inUse(): boolean {
    return this.#isIoredis ? this.#client.status !== 'end' : this.#client.isOpen === true;
  }

  /** Whether a command would be sent now, rather than pile up in the client's offline queue. */
  get ready(): boolean {
    const { status, isReady, isOpen } = this.#client;
    return this.#isIoredis ? status === 'ready' || status === 'wait' : (isReady ?? isOpen) === true;
  }

  /** `key` picks the node of a cluster. */
  send(key: string, command: string[]): Promise<unknown> {
    const client = this.#client;
    return this.#unlessBroken(async () => {
      if (this.#isIoredis) return client.call(...command);
      return 'masters' in client ? client.sendCommand(key, false, command) : client.sendCommand(command);
    });
  }

  /** Scripts answer with a list of strings, which every library and protocol version reads alike. */
  async run(script: string, keys: readonly string[], args: readonly string[]): Promise<string[]> {
    const reply = await this.send(keys[0] ?? '', ['eval', script, String(keys.length), ...keys, ...args]);
    if (!Array.isArray(reply)) throw Object.assign(new Error(), { code: 'unexpected reply' });
    return reply.map(String);
  }

  /** A connection of the store's own, with the client's settings. Its first error ends it, and it is then replaced. */
  duplicate(): RedisConnection {
    const client = this.#client;
    // Without `disconnectTimeout`, a closed ioredis client holds the process for two more seconds.
    const single = { lazyConnect: true, disconnectTimeout: 0 };
    const cluster = { lazyConnect: true, redisOptions: { ...client.options?.redisOptions, disconnectTimeout: 0 } };
    const copy = client.duplicate(...(this.#isIoredis ? (client.isCluster ? [[], cluster] : [single]) : []));
    const connection = new RedisConnection(copy);
    for (const event of ['error', 'close']) copy.on(event, (error) => connection.#fail(error));
    copy.unref?.();
    return connection;
  }

  /** For a duplicate only. */
  async connect(): Promise<void> {
    await this.#unlessBroken(async () => {
      await this.#client.connect();
      // Some versions finish connecting though they were told to stop.
      if (this.#broken) this.destroy();
    });
  }

  /** For a duplicate only. */
  destroy(): void {
    const client = this.#client;
    this.#fail(undefined);
    // Closing a closed client throws or rejects, depending on the version.
    new Promise((resolve) => resolve(client.destroy ? client.destroy() : client.disconnect())).catch(ignore);
  }

  #fail(error: unknown): void {
    this.#broken ??= { error };
    for (const reject of this.#underWay) reject(error);
    this.#underWay.clear();
  }

  #unlessBroken<T>(work: () => Promise<T>): Promise<T> {
    if (this.#broken) return Promise.reject(this.#broken.error);
    return new Promise((resolve, reject) => {
      this.#underWay.add(reject);
      work()
        .finally(() => this.#underWay.delete(reject))
        .then(resolve, reject);
    });
  }
}
