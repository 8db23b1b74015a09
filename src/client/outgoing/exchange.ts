import type { Lease } from '../../store/lease.ts';
import { ExpiringCache } from '../../util/expiring-cache.ts';
import { sha256 } from '../../util/hash.ts';
import { peekClaims } from '../../util/jwt.ts';
import { InFlight } from '../../util/shared-call.ts';
import { refuseForeignToken } from '../arguments.ts';
import type { Connection } from '../connection.ts';
import { aheadOfExpiry, IN_TRANSIT_MS, requestTokens, type TokenSet } from './grants.ts';

const MAX_ENTRIES = 1000;

export interface ExchangeTarget {
  readonly audience?: string[];
  readonly scope?: string[];
}

/** What this instance knows of a token that is exchanged. */
export interface Subject {
  /** Rejects if it is logged out. */
  confirm(): Promise<void>;
  /** Changes with each logout and invalidation. */
  version(): number;
  /** For what was asked for at `since`. Times are epoch ms. */
  lease(since: number, until: number): Lease;
}

export type WatchSubject = (token: string) => Subject;

interface Exchanged {
  readonly tokens: TokenSet;
  /** Of the token that was given for them. */
  readonly hash: string;
  readonly lease: Lease;
  readonly expiresAt: number;
}

/** Exchanges callers' tokens (RFC 8693) as one client, and keeps the results. */
export class TokenExchange {
  readonly #connection: Connection;
  readonly #watch: WatchSubject;
  readonly #cache = new ExpiringCache<Exchanged>(MAX_ENTRIES);
  readonly #inFlight = new InFlight<TokenSet>();

  constructor(connection: Connection, watch: WatchSubject) {
    this.#connection = connection;
    this.#watch = watch;
  }

  async exchange(token: string, { audience, scope }: ExchangeTarget): Promise<TokenSet> {
    refuseForeignToken(this.#connection.authority, token);
    const subject = this.#watch(token);
    await subject.confirm();
    const hash = sha256(token);
    const key = JSON.stringify([hash, audience, scope]);
    const cached = this.#cache.get(key);
    if (cached?.lease.holds()) return cached.tokens;
    // With the version, nobody joins a call from before an invalidation.
    const exchanged = await this.#inFlight.run(`${subject.version()} ${key}`, async () => {
      const { exp } = peekClaims(token) ?? {};
      const askedAt = Date.now();
      const grant = { grant: 'token-exchange', token, audience, scope, parameters: {} };
      const tokens = await requestTokens(this.#connection, grant);
      // An expired token must not go on buying a live one.
      const subjectExpiry = typeof exp === 'number' ? exp * 1000 : 0;
      const expiresAt = Math.min(aheadOfExpiry(tokens, askedAt, IN_TRANSIT_MS), subjectExpiry);
      const lease = subject.lease(askedAt, expiresAt);
      if (lease.holds()) this.#cache.set(key, { tokens, hash, lease, expiresAt }, tokens.accessToken.length);
      return tokens;
    });
    // A logout may have arrived during the wait.
    await subject.confirm();
    return exchanged;
  }

  /** Drops what was exchanged for `token`, and `token` itself if it is a result. */
  forget(token: string): void {
    const hash = sha256(token);
    this.#cache.deleteWhere((entry) => entry.hash === hash || entry.tokens.accessToken === token);
  }
}
