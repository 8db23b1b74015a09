import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeFailure, inTime, type RedisConnection } from './redis-connection.ts';
import { AnswerSlot } from './redis-format.ts';
import type { LogReader } from './redis-log.ts';
import { CLAIM, LEASE, MAX_ANSWER_LENGTH, SETTLE } from './redis-scripts.ts';
import type { SharedAnswer, SharedQuestion, StoreListener } from './store.ts';

export interface AnswerSettings {
  readonly prefix: string;
  readonly secret: string;
  readonly timeout: number;
  readonly maxWait: number;
}

/** After a lookup has failed, requests leave Redis alone for this long, in ms; then one of them tries. */
const PAUSE_MS = 1000;
/** Beyond this many at once, a question goes straight to Keycloak, where waiting calls are bounded. */
const MAX_LOOKUPS = 1000;
const FIRST_POLL_MS = 4;
const LONGEST_POLL_MS = 50;

/** The right to ask Keycloak for all instances. */
interface Turn {
  readonly lease: string;
  readonly redisTime: number;
}

/** Keycloak's answers in Redis. Of the instances that lack one, one asks and the others wait for it. */
export class SharedAnswers {
  readonly #connection: RedisConnection;
  readonly #log: LogReader;
  readonly #settings: AnswerSettings;
  readonly #reporter: StoreListener['reporter'];
  #pausedUntil = 0;
  #lookups = 0;

  constructor(
    connection: RedisConnection,
    log: LogReader,
    settings: AnswerSettings,
    reporter: StoreListener['reporter'],
  ) {
    this.#connection = connection;
    this.#log = log;
    this.#settings = settings;
    this.#reporter = reporter;
  }

  async share(question: SharedQuestion, ask: () => Promise<SharedAnswer>): Promise<SharedAnswer> {
    if (!this.#mayLookUp()) return ask();
    const slot = new AnswerSlot(this.#settings.prefix, this.#settings.secret, question.identity);
    this.#lookups++;
    const found = await this.#lookUp(slot, question).catch((error: unknown) => this.#pause(error));
    this.#lookups--;
    if (!found) return ask();
    if ('entries' in found) return found;

    const { position } = this.#log;
    const answer = await ask().catch((error: unknown) => {
      this.#settle(slot, found.lease);
      throw error;
    });
    const life = Math.floor(question.expiryOf(answer) - Date.now());
    const sealed =
      life > 0 && position ? slot.seal({ entries: answer.entries, askedAt: found.redisTime, position }) : '';
    this.#settle(slot, found.lease, sealed.length > MAX_ANSWER_LENGTH ? '' : sealed, life);
    return answer;
  }

  #mayLookUp(): boolean {
    if (this.#lookups >= MAX_LOOKUPS || !this.#connection.ready || this.#log.position === undefined) return false;
    if (this.#pausedUntil === 0) return true;
    if (performance.now() < this.#pausedUntil) return false;
    this.#pausedUntil = performance.now() + PAUSE_MS;
    return true;
  }

  #pause(error: unknown): undefined {
    this.#pausedUntil = performance.now() + PAUSE_MS;
    const message = `Redis is slow or failing (${describeFailure(error)}), so decisions are not shared for the moment.`;
    this.#reporter.warn('store-slow', message);
  }

  /** Undefined if another instance has been asking for too long. */
  async #lookUp(slot: AnswerSlot, question: SharedQuestion): Promise<SharedAnswer | Turn | undefined> {
    const lease = LEASE + randomUUID();
    const giveUpAt = performance.now() + this.#settings.maxWait;
    let useless = '';
    let unplaced = '';
    for (let poll = FIRST_POLL_MS; ; poll = Math.min(poll * 1.5, LONGEST_POLL_MS)) {
      const sentAt = Date.now();
      const [time, value] = await this.#claim(slot, lease, useless);
      if (value === undefined) return { lease, redisTime: Number(time) };
      if (!value.startsWith(LEASE)) {
        const answer = this.#read(slot, question, value, Number(time), sentAt);
        if (typeof answer === 'object') return answer;
        // Its writer may be a moment ahead in the log, so it gets a second look.
        if (answer === 'unplaced' && unplaced !== value) unplaced = value;
        else useless = value;
      }
      if (performance.now() >= giveUpAt) return undefined;
      if (value !== useless) await sleep(poll);
    }
  }

  async #claim(slot: AnswerSlot, lease: string, useless: string): Promise<string[]> {
    const { timeout, maxWait } = this.#settings;
    const claiming = this.#connection.run(CLAIM, [slot.key], [lease, String(maxWait), useless]);
    const reply = await inTime(claiming, timeout).catch((error: unknown) => {
      // A lease that is granted too late must not keep the others waiting.
      claiming.then(
        () => this.#settle(slot, lease),
        () => {},
      );
      throw error;
    });
    this.#pausedUntil = 0;
    return reply;
  }

  #read(
    slot: AnswerSlot,
    question: SharedQuestion,
    value: string,
    redisTime: number,
    sentAt: number,
  ): SharedAnswer | 'useless' | 'unplaced' {
    const stored = slot.unseal(value);
    if (!stored || !(redisTime >= stored.askedAt)) return 'useless';
    // Only the answer's age crosses from Redis's clock to this one's.
    const answer = { entries: stored.entries, askedAt: sentAt - (redisTime - stored.askedAt) };
    if (question.expiryOf(answer) <= Date.now()) return 'useless';
    const { scope, subject } = question;
    const overtaken = this.#log.isOvertaken(stored.position, scope, subject, question.resourcesOf(answer));
    if (overtaken === undefined) return 'unplaced';
    return overtaken ? 'useless' : answer;
  }

  /** No request waits for this. Without an answer, it gives the lease up. */
  #settle(slot: AnswerSlot, lease: string, sealed = '', life = 0): void {
    if (this.#connection.ready)
      this.#connection.run(SETTLE, [slot.key], [lease, sealed, String(life)]).catch((error) => this.#pause(error));
  }
}
