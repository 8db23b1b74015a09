import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { closed } from '../errors.ts';
import type { AnswerSettings } from './redis-answers.ts';
import { describeFailure, inTime, type RedisConnection } from './redis-connection.ts';
import { refreshSlot } from './redis-format.ts';
import { COMMAND_TIMEOUT_MS } from './redis-outbox.ts';
import { CLAIM_REFRESH, LEASE, SETTLE, SHORTEN } from './redis-scripts.ts';
import type { SealedSlot } from './sealed-slot.ts';
import {
  REFRESH_LIMIT_MS,
  type Refresh,
  type RefreshResult,
  type SharedRefreshes,
  type StoreListener,
} from './store.ts';

/** Times are in ms. A lease outlasts the call that it stands for. */
const LEASE_MS = REFRESH_LIMIT_MS + 2000;
const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 100;
const RETRY_MS = 250;

/** Refreshes in Redis. Of the instances that hold one refresh token, one spends it and the others take its result. */
export class RedisRefreshes implements SharedRefreshes {
  /** Set when the store is opened, and unset when it is closed. */
  reporter: StoreListener['reporter'] | undefined;
  readonly #connection: RedisConnection;
  readonly #settings: AnswerSettings;

  constructor(connection: RedisConnection, settings: AnswerSettings) {
    this.#connection = connection;
    this.#settings = settings;
  }

  get available(): boolean {
    return this.#connection.ready;
  }

  async once(refresh: Refresh): Promise<RefreshResult> {
    const slot = this.#slotOf(refresh.identity);
    const lease = LEASE + randomUUID();
    const found = await this.#lookUp(slot, lease, refresh).catch((error: unknown) => this.#warn(error));
    if (found) return found;
    if (!this.reporter) throw closed();
    const result = await refresh.run().catch(async (error: unknown) => {
      await this.#settle(slot, lease, '', 0);
      throw error;
    });
    await this.#settle(slot, lease, slot.encrypt(result.text), result.expiresAt);
    return result;
  }

  release(identity: string, ms: number): void {
    this.#run(SHORTEN, this.#slotOf(identity), [String(ms)]).catch((error: unknown) => this.#warn(error));
  }

  /** Undefined once it is this instance's turn. */
  async #lookUp(slot: SealedSlot, lease: string, refresh: Refresh): Promise<RefreshResult | undefined> {
    let useless = '';
    let doubtedAt = -Infinity;
    for (let poll = FIRST_POLL_MS; this.reporter; poll = Math.min(poll * 1.5, LONGEST_POLL_MS)) {
      const [value, left] = await this.#run(CLAIM_REFRESH, slot, [lease, String(LEASE_MS), useless]);
      if (value === undefined) break;
      const text = slot.decrypt(value);
      if (text !== undefined) return { text, expiresAt: Date.now() + Number(left) };
      if (!value.startsWith(LEASE)) useless = value;
      else if (Math.min(LEASE_MS - Number(left), performance.now() - doubtedAt) >= refresh.overdue) {
        // The lease's holder may have ended, or its call been lost, before the token was spent.
        doubtedAt = performance.now();
        if (await refresh.isUnspent()) useless = value;
      } else await sleep(poll);
    }
    return undefined;
  }

  /** Without `sealed`, gives the lease up. What Redis does not take is sent again, since others wait for it. */
  async #settle(slot: SealedSlot, lease: string, sealed: string, expiresAt: number, waited = 0): Promise<void> {
    try {
      await this.#run(SETTLE, slot, [lease, sealed, String(Math.max(1, Math.ceil(expiresAt - Date.now())))]);
    } catch (error) {
      this.#warn(error);
      if (this.reporter && waited < LEASE_MS)
        setTimeout(() => this.#settle(slot, lease, sealed, expiresAt, waited + RETRY_MS), RETRY_MS).unref();
    }
  }

  /** It waits longer than for a decision, since going on alone may cost a user the login. */
  async #run(script: string, slot: SealedSlot, args: string[]): Promise<string[]> {
    if (!this.available) throw new Error();
    return inTime(this.#connection.run(script, [slot.key], args), Math.max(COMMAND_TIMEOUT_MS, this.#settings.timeout));
  }

  #slotOf(identity: string): SealedSlot {
    return refreshSlot(this.#settings.prefix, this.#settings.secret, identity);
  }

  #warn(error: unknown): undefined {
    const message = `Redis is slow or failing (${describeFailure(error)}), so refreshes are not shared for the moment.`;
    this.reporter?.warn('store-slow', message);
  }
}
