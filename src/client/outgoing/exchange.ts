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

/** Exchanges callers' tokens (RFC 8693) as one client, and keeps the results. */
export class TokenExchange {
  readonly #connection: Connection;
  readonly #cache = new ExpiringCache<{ tokens: TokenSet; subject: string; expiresAt: number }>(MAX_ENTRIES);
  readonly #inFlight = new InFlight<TokenSet>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async exchange(token: string, { audience, scope }: ExchangeTarget): Promise<TokenSet> {
    const subject = sha256(token);
    const key = JSON.stringify([subject, audience, scope]);
    const cached = this.#cache.get(key);
    if (cached) return cached.tokens;
    return this.#inFlight.run(key, async () => {
      refuseForeignToken(this.#connection.authority, token);
      const { exp } = peekClaims(token) ?? {};
      const askedAt = Date.now();
      const grant = { grant: 'token-exchange', token, audience, scope, parameters: {} };
      const tokens = await requestTokens(this.#connection, grant);
      // An expired token must not go on buying a live one.
      const subjectExpiry = typeof exp === 'number' ? exp * 1000 : 0;
      const expiresAt = Math.min(aheadOfExpiry(tokens, askedAt, IN_TRANSIT_MS), subjectExpiry);
      this.#cache.set(key, { tokens, subject, expiresAt }, tokens.accessToken.length);
      return tokens;
    });
  }

  /** Drops what was exchanged for `token`, and `token` itself if it is a result. */
  forget(token: string): void {
    const subject = sha256(token);
    this.#cache.deleteWhere((entry) => entry.subject === subject || entry.tokens.accessToken === token);
  }
}
