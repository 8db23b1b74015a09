// One face for the clients of `redis` and `ioredis`, single, cluster or Sentinel. Neither library is imported.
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
  _options?: { defaults?: NodeOptions };
  getMasterNode?(): Address | undefined;
  _execute(isReadonly: false, use: (master: Client) => Promise<unknown>): Promise<unknown>;

  call(...args: string[]): Promise<unknown>;
  status?: string;
  isCluster?: boolean;
  options?: NodeOptions & { redisOptions?: object; sentinels?: unknown[] | null };
}

interface Address {
  host?: string;
  port?: number;
}

interface NodeOptions {
  socket?: Address;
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

/**
 * What a duplicate does not inherit. It waits for news for longer than an application's time-outs may allow, and has
 * limits of its own. `attempt` counts the duplicates so far.
 */
function overridesFor(client: Client, isIoredis: boolean, attempt: number): unknown[] {
  const { options = {}, _options: cluster } = client;
  const patient = (node: NodeOptions = {}): object => ({ socket: { ...node.socket, socketTimeout: undefined } });
  if (!isIoredis)
    return [
      'masters' in client ? { defaults: { ...cluster?.defaults, ...patient(cluster?.defaults) } } : patient(options),
    ];
  // Without `disconnectTimeout`, a closed ioredis client holds the process for two more seconds.
  const node = { disconnectTimeout: 0, commandTimeout: undefined, socketTimeout: undefined };
  if (client.isCluster) return [[], { lazyConnect: true, redisOptions: { ...options.redisOptions, ...node } }];
  // A silent sentinel at the head of the list would use up the time of every attempt.
  const sentinels = options.sentinels?.map((_, index, all) => all[(index + attempt) % all.length]);
  return [{ ...node, lazyConnect: true, sentinels }];
}

export class RedisConnection {
  /** A duplicate has the application's client here until it connects. */
  #client: Client;
  readonly #isIoredis: boolean;
  readonly #underWay = new Set<(error: unknown) => void>();
  #broken: { error: unknown } | undefined;
  #duplicates = 0;
  #attempt = 0;
  /** The client that a duplicate has made, and so may close. */
  #own: Client | undefined;
  /** For a duplicate of a Sentinel client of `redis`: whether that client has gone on to another master. */
  #isLeftBehind = (): boolean => false;

  constructor(client: unknown) {
    const given = (client ?? {}) as Client;
    this.#client = given;
    this.#isIoredis = typeof given.call === 'function' && typeof given.status === 'string';
    const isRedis = typeof given.sendCommand === 'function' && 'isOpen' in given;
    if (typeof given.duplicate !== 'function' || !(this.#isIoredis || isRedis))
      throw new ConfigError(
        'redisStore() needs a client: createClient(), createCluster() or createSentinel() of "redis", or a Redis or Cluster of "ioredis".',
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
      if (this.#isLeftBehind()) throw Object.assign(new Error(), { code: 'FAILOVER' });
      if (client.getMasterNode) return client.sendCommand(false, command);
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
    const connection = new RedisConnection(this.#client);
    connection.#attempt = this.#duplicates++;
    return connection;
  }

  /** For a duplicate only. */
  async connect(): Promise<void> {
    await this.#unlessBroken(async () => {
      const model = this.#client.getMasterNode ? await this.#masterOf(this.#client) : this.#client;
      if (this.#broken) return;
      const own = model.duplicate(...overridesFor(model, this.#isIoredis, this.#attempt));
      this.#client = own;
      this.#own = own;
      for (const event of ['error', 'close']) own.on(event, (error) => this.#fail(error));
      own.unref?.();
      await own.connect();
      // Some versions finish connecting though they were told to stop.
      if (this.#broken) this.destroy();
    });
  }

  /** For a duplicate only. */
  destroy(): void {
    const own = this.#own;
    this.#fail(undefined);
    // Closing a closed client throws or rejects, depending on the version.
    new Promise((resolve) => resolve(own?.destroy ? own.destroy() : own?.disconnect())).catch(ignore);
  }

  /** A Sentinel client of `redis` hides its settings, time-outs and password alike. Its client of the master has them. */
  async #masterOf(sentinel: Client): Promise<Client> {
    const master = (await sentinel._execute(false, async (client) => client)) as Client;
    const { host, port } = master.options?.socket ?? {};
    this.#isLeftBehind = () => {
      const now = sentinel.getMasterNode?.();
      return now !== undefined && (now.host !== host || now.port !== port);
    };
    return master;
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
