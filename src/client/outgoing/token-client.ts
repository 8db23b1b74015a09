import { type GrantSettings, grantTypeOf } from '../../config/clients.ts';
import { EnforcerError, KeycloakError } from '../../errors.ts';
import type { Reporter } from '../../reporter.ts';
import { within } from '../../util/async.ts';
import { SharedCall } from '../../util/shared-call.ts';
import type { Connection } from '../connection.ts';
import { aheadOfExpiry, IN_TRANSIT_MS, requestTokens, revokeToken, type TokenSet } from './grants.ts';

/** Keeps one token fresh. */
export interface TokenClient {
  /** A token that is not about to expire. Concurrent callers share one renewal. */
  accessToken(): Promise<string>;
  /** The same, with all that came with it. */
  tokenSet(): Promise<TokenSet>;
  /** Tells that a service refused `accessToken`, so that the next call gets another. It acts once in 5 s at most. */
  discard(accessToken: string): void;
  /** Revokes the tokens that are held. The next call runs the grant again. */
  revoke(): Promise<void>;
}

export interface TokenSettings extends GrantSettings {
  onRenew?(tokens: TokenSet): unknown;
}

/** A service that refuses every token must not cause a grant for each call. */
const DISCARD_INTERVAL_MS = 5000;

/** No timer runs: a renewal starts with the first use after `renewAt`, so an idle client costs nothing. */
export class FreshTokens implements TokenClient {
  readonly #connection: Connection;
  readonly #settings: TokenSettings;
  readonly #reporter: Reporter;
  readonly #renewal = new SharedCall(() => {
    this.#lastRenewal = this.#renew();
    return this.#lastRenewal;
  });
  #held: { tokens: TokenSet; renewAt: number; usableUntil: number } | undefined;
  #lastRenewal: Promise<TokenSet> | undefined;
  #revocation: Promise<void> | undefined;
  #discardedAt = -Infinity;

  constructor(connection: Connection, settings: TokenSettings, reporter: Reporter) {
    this.#connection = connection;
    this.#settings = settings;
    this.#reporter = reporter;
  }

  async accessToken(): Promise<string> {
    return (await this.tokenSet()).accessToken;
  }

  async tokenSet(): Promise<TokenSet> {
    while (this.#revocation) await this.#revocation.catch(() => {});
    const held = this.#held;
    const now = Date.now();
    if (!held || now >= held.usableUntil) return this.#renewal.run();
    if (now >= held.renewAt) this.#renewal.run().catch(() => {});
    return held.tokens;
  }

  discard(accessToken: string): void {
    if (this.#held?.tokens.accessToken !== accessToken || Date.now() - this.#discardedAt < DISCARD_INTERVAL_MS) return;
    this.#discardedAt = Date.now();
    this.forget(accessToken);
  }

  /** `token` is known to be revoked. */
  forget(token: string): void {
    const held = this.#held;
    if (held && [held.tokens.accessToken, held.tokens.refreshToken].includes(token)) held.usableUntil = 0;
  }

  revoke(): Promise<void> {
    this.#revocation ??= this.#revoke().finally(() => {
      this.#revocation = undefined;
    });
    return this.#revocation;
  }

  async #revoke(): Promise<void> {
    // A renewal under way would bring tokens that escape the revocation.
    await this.#lastRenewal?.catch(() => {});
    const held = this.#held;
    if (!held) return;
    // Kept until the server has agreed, so that a failed revocation can be repeated.
    held.usableUntil = 0;
    const { accessToken, refreshToken } = held.tokens;
    await revokeToken(this.#connection, accessToken);
    if (refreshToken) await revokeToken(this.#connection, refreshToken);
    this.#held = undefined;
  }

  async #renew(): Promise<TokenSet> {
    const { margin } = this.#settings;
    const askedAt = Date.now();
    const tokens = await this.#obtain().catch((error: unknown) => {
      // A renewal in the background has no caller to tell.
      if (error instanceof EnforcerError) this.#reporter.debug(`No token for outgoing calls. ${error.message}`);
      throw error;
    });
    const usableUntil = aheadOfExpiry(tokens, askedAt, IN_TRANSIT_MS);
    this.#held = { tokens, usableUntil, renewAt: aheadOfExpiry(tokens, askedAt, margin * 1000) };
    await this.#announce(tokens);
    return tokens;
  }

  /** A function that fails or hangs must not hold up this renewal, and with it every later one. */
  async #announce(tokens: TokenSet): Promise<void> {
    const { onRenew } = this.#settings;
    if (!onRenew) return;
    const warn = (): void =>
      this.#reporter.warn('on-renew-failed', "A token client's onRenew failed or timed out. The tokens are in use.");
    const told = Promise.resolve(tokens).then(onRenew).catch(warn);
    await within(told, this.#connection.config.client['socket-timeout-millis'], warn);
  }

  async #obtain(): Promise<TokenSet> {
    const token = this.#held?.tokens.refreshToken;
    if (token !== undefined)
      try {
        return await this.#refresh(token);
      } catch (error) {
        // The session has ended, or the client may not refresh; the grant itself may still work.
        if (!(error instanceof KeycloakError && error.status === 400)) throw error;
        if (this.#held) this.#held.tokens = Object.freeze({ ...this.#held.tokens, refreshToken: undefined });
      }
    return requestTokens(this.#connection, this.#settings);
  }

  async #refresh(token: string): Promise<TokenSet> {
    // The scope and parameters of any other grant are settled in the refresh token.
    const own = grantTypeOf(this.#settings.grant) === 'refresh_token';
    const grant = own ? { ...this.#settings, token } : { grant: 'refresh', token, parameters: {} };
    const tokens = await requestTokens(this.#connection, grant);
    // RFC 6749, section 6: without a new refresh token, the old one stays good.
    return tokens.refreshToken ? tokens : Object.freeze({ ...tokens, refreshToken: token });
  }
}
