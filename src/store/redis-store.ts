import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError, EnforcerError } from '../errors.ts';
import { within } from '../util/async.ts';
import { type AnswerSettings, SharedAnswers } from './redis-answers.ts';
import { describeFailure, inTime, type RedisConnection } from './redis-connection.ts';
import { lastingKey, logKeys } from './redis-format.ts';
import { LogReader } from './redis-log.ts';
import { COMMAND_TIMEOUT_MS, Outbox } from './redis-outbox.ts';
import { spendProof } from './redis-proofs.ts';
import { RedisRefreshes } from './redis-refreshes.ts';
import type { SharedAnswer, SharedQuestion, SharedStore, StoreEvent, StoreListener } from './store.ts';

export interface RedisSettings extends AnswerSettings {
  readonly logoutRetention: number;
}

/** Times are in ms. */
const CONNECT_TIMEOUT_MS = 2000;
const START_TIMEOUT_MS = 3000;
const FIRST_RETRY_MS = 25;
const LONGEST_RETRY_MS = 500;
/** A shorter break is made up for by reading the log; a longer one also costs what is cached. */
const TOLERATED_BREAK_MS = 1000;

interface Parts {
  readonly listener: StoreListener;
  readonly log: LogReader;
  readonly outbox: Outbox;
  readonly answers: SharedAnswers;
}

/** Follows the log on a connection of its own; answers and new events go through the application's client. */
export class RedisStore implements SharedStore {
  readonly refreshes: RedisRefreshes;
  readonly #client: RedisConnection;
  readonly #settings: RedisSettings;
  #parts: Parts | undefined;
  #own: RedisConnection | undefined;
  #ready: Promise<void> = Promise.resolve();
  #endStart = (): void => {};
  /** Set while the log cannot be read. */
  #break: { since: number; dropped: boolean } | undefined;
  #closed = false;

  constructor(client: RedisConnection, settings: RedisSettings) {
    this.#client = client;
    this.#settings = settings;
    this.refreshes = new RedisRefreshes(client, settings);
  }

  open(listener: StoreListener): void {
    if (this.#parts)
      throw new ConfigError(
        'A shared store serves one Keycloak object. Call redisStore() for each; they can share a client.',
      );
    const keys = [...logKeys(this.#settings.prefix), lastingKey(this.#settings.prefix)] as const;
    const outbox = new Outbox(keys, this.#settings.logoutRetention, () => listener.revocations());
    const log = new LogReader(keys, listener, outbox);
    const answers = new SharedAnswers(this.#client, log, this.#settings, listener.reporter);
    this.#parts = { listener, log, outbox, answers };
    this.refreshes.reporter = listener.reporter;
    const started = new Promise<void>((resolve) => {
      this.#endStart = resolve;
    });
    this.#ready = within(started, START_TIMEOUT_MS, () => {});
    void this.#follow(this.#parts);
  }

  ready(): Promise<void> {
    return this.#ready;
  }

  async publish(event: StoreEvent): Promise<void> {
    if (!this.#parts || this.#closed) throw new EnforcerError('closed', 'The shared store has been closed.');
    const { outbox } = this.#parts;
    const delivered = outbox.add(event);
    // What this leaves behind goes out on the store's own connection.
    if (this.#client.ready) void outbox.flush(this.#client);
    const late = (): never => {
      const problem = `Redis has not taken a logout or an invalidation (${outbox.failure ?? 'no answer'}).`;
      throw new EnforcerError('store-unavailable', `${problem} It is sent again until it does.`);
    };
    if (this.#break?.dropped && !this.#client.ready) late();
    await within(delivered, COMMAND_TIMEOUT_MS, late);
  }

  share(question: SharedQuestion, ask: () => Promise<SharedAnswer>): Promise<SharedAnswer> {
    // An instance that cannot read the log cannot tell which answers still hold.
    return !this.#parts || this.#break || this.#closed ? ask() : this.#parts.answers.share(question, ask);
  }

  spend(proof: string, ms: number): Promise<boolean> {
    return spendProof(this.#client, this.#settings.prefix, proof, ms);
  }

  /** The application's client stays open. */
  async close(): Promise<void> {
    this.#closed = true;
    this.refreshes.reporter = undefined;
    this.#endStart();
    this.#own?.destroy();
    const parts = this.#parts;
    if (!parts || parts.outbox.empty) return;
    if (this.#client.ready) await parts.outbox.flush(this.#client);
    if (!parts.outbox.empty)
      parts.listener.reporter.warn('event-lost', 'Closed with logouts or invalidations that never reached Redis.');
  }

  async #follow(parts: Parts): Promise<void> {
    for (let retry = FIRST_RETRY_MS; !this.#closed; retry = Math.min(retry * 2, LONGEST_RETRY_MS)) {
      const began = performance.now();
      // The store's connection lives only while the application's does, so it holds no process by itself.
      let problem = 'the client is not connected';
      try {
        if (this.#client.inUse) await this.#followOnOneConnection(parts);
      } catch (error) {
        problem = describeFailure(error);
        this.#endStart();
      }
      this.#own?.destroy();
      if (this.#closed) return;
      if (!this.#break && performance.now() - began > LONGEST_RETRY_MS) retry = FIRST_RETRY_MS;
      this.#noteBreak(parts.listener, problem);
      await sleep(retry, undefined, { ref: false });
    }
  }

  async #followOnOneConnection({ listener, log, outbox }: Parts): Promise<void> {
    const own = this.#client.duplicate();
    this.#own = own;
    await inTime(own.connect(), CONNECT_TIMEOUT_MS);
    while (this.#client.inUse) {
      await log.catchUp(own);
      if (this.#break?.dropped) {
        // Another instance may have ended before it could pass on what it knew.
        listener.reset();
        listener.reporter.debug('Redis is back.');
      }
      this.#break = undefined;
      this.#endStart();
      if (outbox.neglected) await outbox.flush(own);
      await log.wait(own);
    }
  }

  #noteBreak(listener: StoreListener, problem: string): void {
    this.#break ??= { since: performance.now(), dropped: false };
    if (this.#break.dropped || performance.now() - this.#break.since < TOLERATED_BREAK_MS) return;
    this.#break.dropped = true;
    this.#endStart();
    listener.reset();
    listener.reporter.warn(
      'store-unavailable',
      `Redis cannot be read (${problem}). Requests go on, but this instance hears of no logout or invalidation.`,
    );
  }
}
