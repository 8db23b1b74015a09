import { isDeepStrictEqual } from 'node:util';
import { type GrantSettings, grantTypeOf, TOKEN_EXCHANGE } from '../../config/clients.ts';
import { EnforcerError, KeycloakError } from '../../errors.ts';
import type { Lease } from '../../store/lease.ts';
import { within } from '../../util/async.ts';
import { closeAll } from '../../util/close-all.ts';
import { SharedCall } from '../../util/shared-call.ts';
import type { Connection } from '../connection.ts';
import { revealSecret } from '../secrets.ts';
import type { Subject, WatchSubject } from './exchange.ts';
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

/** Where tokens come from. It changes when the tenant is built anew. */
export interface Origin {
  readonly connection: Connection;
  readonly settings: TokenSettings;
  readonly watch: WatchSubject;
}

interface Obtained {
  tokens: TokenSet;
  /** The token that they were exchanged for, if they were. */
  readonly subject?: Subject;
}

interface Held extends Obtained {
  origin: Origin;
  /** Exchanged tokens have one. */
  readonly lease: Lease | undefined;
  readonly renewAt: number;
  usableUntil: number;
}

/** A service that refuses every token must not cause a grant for each call. */
const DISCARD_INTERVAL_MS = 5000;

/** Whether the same server would give the same client the same grant. Its credentials may have been rotated. */
function isSameOrigin(one: Origin, other: Origin): boolean {
  if (one.connection === other.connection && one.settings === other.settings) return true;
  const essence = ({ connection: { authority, config }, settings }: Origin): unknown[] => [
    authority.issuers,
    config.client.resource,
    { ...settings, credentials: undefined },
  ];
  return isDeepStrictEqual(essence(one), essence(other));
}

/** A function that fails or hangs must not hold up this renewal, and with it every later one. */
async function announce({ connection: { config, reporter }, settings }: Origin, tokens: TokenSet): Promise<void> {
  if (!settings.onRenew) return;
  const warn = (): void =>
    reporter.warn('on-renew-failed', "A token client's onRenew failed or timed out. The tokens are in use.");
  const told = Promise.resolve(tokens).then(settings.onRenew).catch(warn);
  await within(told, config.client['socket-timeout-millis'], warn);
}

async function runGrant({ connection, settings, watch }: Origin): Promise<Obtained> {
  if (grantTypeOf(settings.grant) !== TOKEN_EXCHANGE || settings.token === undefined)
    return { tokens: await requestTokens(connection, settings) };
  const token = await revealSecret(connection.config, 'token', settings.token);
  const subject = watch(token);
  await subject.confirm();
  return { tokens: await requestTokens(connection, { ...settings, token }), subject };
}

async function refresh({ connection, settings }: Origin, token: string): Promise<TokenSet> {
  // The scope and parameters of any other grant are settled in the refresh token.
  const own = grantTypeOf(settings.grant) === 'refresh_token';
  const grant = own ? { ...settings, token } : { grant: 'refresh', token, parameters: {} };
  const tokens = await requestTokens(connection, grant);
  // RFC 6749, section 6: without a new refresh token, the old one stays good.
  return tokens.refreshToken ? tokens : Object.freeze({ ...tokens, refreshToken: token });
}

const dropRefreshToken = (held: Held): void => {
  held.tokens = Object.freeze({ ...held.tokens, refreshToken: undefined });
};

/** No timer runs: a renewal starts with the first use after `renewAt`, so an idle client costs nothing. */
export class FreshTokens implements TokenClient {
  readonly #origin: () => Origin;
  readonly #renewal = new SharedCall(() => {
    this.#lastRenewal = this.#renew();
    return this.#lastRenewal;
  });
  #held: Held | undefined;
  #lastRenewal: Promise<Held> | undefined;
  #revocation: Promise<void> | undefined;
  #discardedAt = -Infinity;

  constructor(origin: () => Origin) {
    this.#origin = origin;
  }

  async accessToken(): Promise<string> {
    return (await this.tokenSet()).accessToken;
  }

  async tokenSet(): Promise<TokenSet> {
    while (this.#revocation) await this.#revocation.catch(() => {});
    const origin = this.#origin();
    let held = this.#held;
    const now = Date.now();
    if (!held || now >= held.usableUntil) held = await this.#renewed(origin);
    else if (now >= held.renewAt) this.#renewal.run().catch(() => {});
    // A renewal that was joined may be overtaken too, so the second look is at one that began after this call.
    for (let look = 0; look < 2 && !(await this.#stands(held, origin)); look++) held = await this.#renewed(origin);
    await held.subject?.confirm();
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

  /** A refresh goes on past the time-out, so that its tokens are not lost, but no caller waits for that. */
  #renewed({ connection, settings }: Origin): Promise<Held> {
    const before = this.#held;
    const renewing = this.#renewal.run();
    if (!before?.tokens.refreshToken && grantTypeOf(settings.grant) !== 'refresh_token') return renewing;
    const timeout = connection.config.client['socket-timeout-millis'];
    return within(renewing, timeout, () => {
      // Only `onRenew` may be late.
      if (this.#held && this.#held !== before) return this.#held;
      throw new KeycloakError('server-timeout', `The token call took over ${timeout} ms.`);
    });
  }

  async #revoke(): Promise<void> {
    // A renewal under way would bring tokens that escape the revocation.
    await this.#lastRenewal?.catch(() => {});
    const held = this.#held;
    if (!held) return;
    // Kept until the server has agreed, so that a failed revocation can be repeated.
    held.usableUntil = 0;
    const origin = this.#origin();
    const { connection } = isSameOrigin(held.origin, origin) ? origin : held.origin;
    const { accessToken, refreshToken } = held.tokens;
    // RFC 7009, section 2: a server need not be able to revoke access tokens.
    await closeAll([
      () => revokeToken(connection, accessToken),
      () => refreshToken && revokeToken(connection, refreshToken).then(() => dropRefreshToken(held)),
    ]);
    this.#held = undefined;
  }

  /** False after an invalidation, a logout, or a change of the server, the client or the grant. */
  async #stands(held: Held, origin: Origin): Promise<boolean> {
    return held.lease?.holds() !== false && (await this.#carriesOver(held, origin));
  }

  /** Whether its refresh token may be used. */
  async #carriesOver(held: Held, origin: Origin): Promise<boolean> {
    if (!isSameOrigin(held.origin, origin)) return false;
    held.origin = origin;
    try {
      await held.subject?.confirm();
      return true;
    } catch {
      return false;
    }
  }

  async #renew(): Promise<Held> {
    const origin = this.#origin();
    const askedAt = Date.now();
    const { tokens, subject } = await this.#obtain(origin).catch((error: unknown) => {
      // A renewal in the background has no caller to tell.
      if (error instanceof EnforcerError)
        origin.connection.reporter.debug(`No token for outgoing calls. ${error.message}`);
      throw error;
    });
    const usableUntil = aheadOfExpiry(tokens, askedAt, IN_TRANSIT_MS);
    const renewAt = aheadOfExpiry(tokens, askedAt, origin.settings.margin * 1000);
    const held = { tokens, subject, origin, lease: subject?.lease(askedAt, Infinity), usableUntil, renewAt };
    this.#held = held;
    await announce(origin, tokens);
    return held;
  }

  async #obtain(origin: Origin): Promise<Obtained> {
    const held = this.#held;
    const token = held?.tokens.refreshToken;
    if (held && token !== undefined && (await this.#carriesOver(held, origin)))
      try {
        return { tokens: await refresh(origin, token), subject: held.subject };
      } catch (error) {
        // The session has ended, or the client may not refresh; the grant itself may still work.
        if (!(error instanceof KeycloakError && error.status === 400)) throw error;
        dropRefreshToken(held);
      }
    return runGrant(origin);
  }
}
