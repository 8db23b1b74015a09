import { randomUUID } from 'node:crypto';
import { describeFailure, inTime, type RedisConnection } from './redis-connection.ts';
import { encodeEntry, type LogEntry } from './redis-format.ts';
import { MAX_LOG_ENTRIES, PAGE_SIZE, WRITE } from './redis-scripts.ts';
import type { Revocation, StoreEvent } from './store.ts';

export const COMMAND_TIMEOUT_MS = 1000;
/** Keycloak never lets a not-before time lapse. */
const NOT_BEFORE_RETENTION_MS = 100 * 365 * 86_400_000;

interface Letter {
  readonly event: StoreEvent;
  delivered(): void;
}

/** This instance's events, kept until Redis has them. Writing one twice does no harm. */
export class Outbox {
  /** Marks this instance's entries, which it has applied already when it reads them. */
  readonly writer = randomUUID();
  readonly #keys: readonly string[];
  readonly #retention: number;
  readonly #known: () => Iterable<Revocation>;
  readonly #letters = new Set<Letter>();
  #restoreWanted = 0;
  #restored = 0;
  readonly #flushes = new Map<RedisConnection, Promise<void>>();
  #failure: string | undefined;

  constructor(keys: readonly string[], retention: number, known: () => Iterable<Revocation>) {
    this.#keys = keys;
    this.#retention = retention;
    this.#known = known;
  }

  get empty(): boolean {
    return this.#letters.size === 0 && this.#restored === this.#restoreWanted;
  }

  /** Why the last flush failed, if it did. */
  get failure(): string | undefined {
    return this.#failure;
  }

  /** Whether no flush that is under way can be relied on. */
  get neglected(): boolean {
    return this.#flushes.size === 0 || this.#failure !== undefined;
  }

  /** Resolves once Redis has the event, which may be never. */
  add(event: StoreEvent): Promise<void> {
    if (this.#letters.size >= MAX_LOG_ENTRIES) {
      // Restoring says everything that these would.
      this.#letters.clear();
      this.restore();
    }
    return new Promise((delivered) => this.#letters.add({ event, delivered }));
  }

  /** The next flush writes every revocation that this instance knows, and makes all instances start afresh. */
  restore(): void {
    this.#restoreWanted++;
  }

  /** One flush at a time on a connection, so that a burst of events becomes a few writes. Never rejects. */
  flush(connection: RedisConnection): Promise<void> {
    if (this.empty) return Promise.resolve();
    const flushing = this.#flushes.get(connection) ?? this.#drain(connection);
    this.#flushes.set(connection, flushing);
    return flushing;
  }

  async #drain(connection: RedisConnection): Promise<void> {
    try {
      do await this.#writeAll(connection);
      while (!this.empty);
      this.#failure = undefined;
    } catch (error) {
      this.#failure = describeFailure(error);
    }
    this.#flushes.delete(connection);
  }

  async #writeAll(connection: RedisConnection): Promise<void> {
    const letters = [...this.#letters];
    await this.#write(
      connection,
      letters.map(({ event }) => event),
      'new',
    );
    for (const letter of letters) {
      this.#letters.delete(letter);
      letter.delivered();
    }
    const wanted = this.#restoreWanted;
    if (this.#restored === wanted) return;
    await this.#write(connection, [...this.#known()], 'old');
    await this.#write(connection, [{ type: 'restored' }], 'new');
    this.#restored = wanted;
  }

  async #write(connection: RedisConnection, entries: readonly LogEntry[], age: 'new' | 'old'): Promise<void> {
    for (let first = 0; first < entries.length; first += PAGE_SIZE) {
      const fields = entries
        .slice(first, first + PAGE_SIZE)
        .flatMap((entry) => [
          encodeEntry(entry),
          String(this.#retentionOf(entry, age)),
          String(this.#lastingOf(entry, age)),
        ]);
      await inTime(
        connection.run(WRITE, this.#keys, [age === 'new' ? this.writer : '', ...fields]),
        COMMAND_TIMEOUT_MS,
      );
    }
  }

  #retentionOf(entry: LogEntry, age: 'new' | 'old'): number {
    if (entry.type === 'not-before') return NOT_BEFORE_RETENTION_MS;
    if (entry.type !== 'logout') return 0;
    const passed = age === 'new' ? 0 : Math.max(0, Date.now() - entry.at);
    return Math.max(0, Math.ceil(this.#retention - passed));
  }

  /** 0 for an entry that the ordinary retention covers. */
  #lastingOf(entry: LogEntry, age: 'new' | 'old'): number {
    const left = entry.type === 'logout' && entry.until ? Math.ceil(entry.until - Date.now()) : 0;
    return left > this.#retentionOf(entry, age) ? left : 0;
  }
}
