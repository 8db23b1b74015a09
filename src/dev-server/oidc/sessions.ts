import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Client, User } from '../realm/model.ts';
import type { RealmExport } from '../realm/schema.ts';

export const epochSeconds = (): number => Math.floor(Date.now() / 1000);
export const randomId = (): string => randomBytes(18).toString('base64url');

export interface Session {
  readonly id: string;
  readonly user: User;
  readonly started: number;
  /** When the user last typed a password into the login page. */
  authTime?: number;
  lastRefresh: number;
  /** An offline session does not expire. */
  offline: boolean;
  /** The clients that the user logged in to, each with the `scope` it asked for. */
  readonly clients: Map<Client, string>;
  /** By `jti`, and kept only if the realm revokes refresh tokens. */
  readonly refreshUses: Map<unknown, number>;
}

/** A checked request to the authorization endpoint. */
export interface Authorization {
  readonly client: Client;
  readonly redirectUri: string;
  readonly parameters: URLSearchParams;
  readonly expires: number;
}

const MOST_ENTRIES = 100_000;
// Bounded by size, since `max` would allocate room for every entry at once.
const boundedMap = <Value extends object>() =>
  new LRUCache<string, Value>({ maxSize: MOST_ENTRIES, sizeCalculation: () => 1 });

export class Sessions {
  /** Login pages that are waiting for a password. `browser` is the cookie that they were sent with. */
  readonly logins = boundedMap<Authorization & { readonly browser: string }>();
  readonly codes = boundedMap<Authorization & { readonly sessionId: string; used: boolean }>();
  /** The `jti` of revoked access tokens. */
  readonly revoked = boundedMap<object>();
  readonly #sessions = boundedMap<Session>();
  readonly #settings: RealmExport;

  constructor(settings: RealmExport) {
    this.#settings = settings;
  }

  start(user: User): Session {
    const now = epochSeconds();
    const session = {
      id: randomId(),
      user,
      started: now,
      lastRefresh: now,
      offline: false,
      clients: new Map(),
      refreshUses: new Map(),
    };
    this.#sessions.set(session.id, session);
    return session;
  }

  find(id: unknown): Session | undefined {
    const session = typeof id === 'string' ? this.#sessions.get(id) : undefined;
    return session && (session.offline || epochSeconds() < this.expiry(session)) ? session : undefined;
  }

  expiry({ started, lastRefresh }: Session): number {
    return Math.min(started + this.#settings.ssoSessionMaxLifespan, lastRefresh + this.#settings.ssoSessionIdleTimeout);
  }

  end(session: Session): void {
    this.#sessions.delete(session.id);
  }

  endAllOf(user: User): void {
    for (const session of [...this.#sessions.values()]) if (session.user === user) this.end(session);
  }
}
