import { Invalidations } from './invalidations.ts';
import { inTime, type RedisConnection } from './redis-connection.ts';
import { decodeEntry, encodeEntry, type LogEntry } from './redis-format.ts';
import { COMMAND_TIMEOUT_MS, type Outbox } from './redis-outbox.ts';
import { MAX_LOG_ENTRIES, PAGE_SIZE, READ_LOG, READ_REVOCATIONS } from './redis-scripts.ts';
import type { StoreListener } from './store.ts';

/** How long one wait for news lasts, in ms. Its end shows that the connection is alive. */
const WAIT_MS = 1000;
/** Redis looks at such time-outs ten times a second. */
const WAIT_MARGIN_MS = 500;

/** What cannot be read may have been any invalidation. */
const EVERYTHING: LogEntry = { type: 'invalidate', at: 0 };

/**
 * This instance's reading of the log. Unlike a subscription, a log shows whether anything was missed,
 * and its order tells without any clock whether an answer came before an invalidation.
 */
export class LogReader {
  readonly #log: string;
  readonly #revocations: readonly string[];
  readonly #listener: StoreListener;
  readonly #outbox: Outbox;
  /** The ids of the latest entries, numbered in the order of reading. */
  readonly #places = new Map<string, number>();
  readonly #invalidations = new Invalidations();
  #count = 0;
  #position: string | undefined;
  /** Nothing that is cached is older than this. */
  #cachingSince = Date.now();
  #replaying = true;
  #revocationsLoaded = false;

  constructor([log, ...revocations]: readonly [string, ...string[]], listener: StoreListener, outbox: Outbox) {
    this.#log = log;
    this.#revocations = revocations;
    this.#listener = listener;
    this.#outbox = outbox;
  }

  /** The id of the last entry that was applied; undefined while the log is read from its start. */
  get position(): string | undefined {
    return this.#replaying ? undefined : this.#position;
  }

  /** Whether an invalidation follows that position. Undefined if it is ahead of this reading, or no part of it. */
  isOvertaken(
    position: string,
    scope: string,
    subject: string | undefined,
    resources: readonly (string | undefined)[],
  ): boolean | undefined {
    const place = this.#places.get(position);
    return place === undefined ? undefined : this.#invalidations.since(place + 1, scope, subject, resources);
  }

  /** Applies everything that is new. */
  async catchUp(connection: RedisConnection): Promise<void> {
    while (await this.#readPage(connection));
    this.#replaying = false;
    if (this.#revocationsLoaded) return;
    for (const key of this.#revocations) await this.#loadRevocations(connection, key);
    this.#revocationsLoaded = true;
  }

  /** Resolves when the log has grown, or after a second. */
  async wait(connection: RedisConnection): Promise<void> {
    const command = ['xread', 'COUNT', '1', 'BLOCK', String(WAIT_MS), 'STREAMS', this.#log, this.#position ?? '0'];
    await inTime(connection.send(this.#log, command), WAIT_MS + WAIT_MARGIN_MS);
  }

  /** Resolves to whether there is more to read. */
  async #readPage(connection: RedisConnection): Promise<boolean> {
    const from = this.#position;
    const reading = connection.run(READ_LOG, [this.#log], [from ?? '-', encodeEntry({ type: 'start' })]);
    const [now, ...fields] = await inTime(reading, COMMAND_TIMEOUT_MS);
    if (from !== undefined && fields[0] !== from) {
      this.#startAfresh();
      return true;
    }
    for (let index = from === undefined ? 0 : 3; index < fields.length; index += 3) {
      const [id = '', text = '', writer] = fields.slice(index, index + 3);
      const entry = decodeEntry(text) ?? EVERYTHING;
      const age = Math.max(0, Number(now) - Number.parseInt(id, 10));
      // The log has been cut, and what was cut off may have been about an RPT that is still valid.
      if (this.#position === undefined && entry.type !== 'start') this.#apply(EVERYTHING, age);
      this.#advanceTo(id);
      if (writer === this.#outbox.writer && entry.type === 'invalidate') this.#invalidations.record(this.#count, entry);
      else this.#apply(entry, age);
    }
    return fields.length === 3 * PAGE_SIZE;
  }

  /** The last entry read is gone: Redis has lost data, or this instance has fallen too far behind. */
  #startAfresh(): void {
    this.#position = undefined;
    this.#places.clear();
    this.#replaying = true;
    this.#revocationsLoaded = false;
    this.#cachingSince = Date.now();
    this.#listener.reset();
    this.#outbox.restore();
  }

  #advanceTo(id: string): void {
    this.#position = id;
    this.#places.set(id, ++this.#count);
    if (this.#places.size < 2 * MAX_LOG_ENTRIES) return;
    for (const [old, place] of this.#places) if (place <= this.#count - MAX_LOG_ENTRIES) this.#places.delete(old);
  }

  #apply(entry: LogEntry, age: number): void {
    if (entry.type === 'start') return;
    if (entry.type === 'restored') {
      this.#revocationsLoaded = false;
      this.#apply(EVERYTHING, age);
    } else if (entry.type === 'invalidate') {
      this.#invalidations.record(this.#count, entry);
      // The sender's clock is not this one's, so its time is replaced by one that is certainly no earlier.
      const happenedBy = Date.now() - age;
      if (this.#replaying && happenedBy < this.#cachingSince) this.#listener.remember({ ...entry, at: happenedBy });
      else this.#listener.apply({ ...entry, at: Date.now() });
    } else this.#listener.apply(entry);
  }

  async #loadRevocations(connection: RedisConnection, key: string): Promise<void> {
    let cursor = '0';
    do {
      const reading = connection.run(READ_REVOCATIONS, [key], [cursor]);
      const [next = '0', ...texts] = await inTime(reading, COMMAND_TIMEOUT_MS);
      for (const entry of texts.map(decodeEntry))
        if (entry?.type === 'logout' || entry?.type === 'not-before') this.#listener.apply(entry);
      cursor = next;
    } while (cursor !== '0');
  }
}
