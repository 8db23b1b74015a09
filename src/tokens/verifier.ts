import type { Connection } from '../client/connection.ts';
import { closed, Refusal } from '../errors.ts';
import type { Lease } from '../store/lease.ts';
import type { SharedState } from '../store/shared-state.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import type { JsonObject } from '../util/json.ts';
import { decodePart, invalidToken, peekClaims, shortKey } from '../util/jwt.ts';
import { InFlight } from '../util/shared-call.ts';
import { AccessTokenRules } from './access-token-rules.ts';
import { bindingOf } from './bound/binding.ts';
import type { Sender } from './bound/sender.ts';
import { Senders } from './bound/senders.ts';
import { Introspector } from './introspector.ts';
import { parseJws } from './jws.ts';
import { KEYS_LIFESPAN_MS, SigningKeys } from './signing-keys.ts';
import { hashToken, VerifiedToken } from './verified-token.ts';

/** Far more than any server takes in a header. It bounds the work that a forged token can cause. */
const MAX_TOKEN_LENGTH = 1024 * 1024;
/** RFC 6750, section 2.1. */
const TOKEN_SYNTAX = /^[\w.~+/-]+={0,2}$/;
const SHORTEST_ECDSA_SIGNATURE = 86;

interface Entry {
  readonly token: VerifiedToken;
  readonly lease: Lease;
  /** The token's own end. An entry whose lease has ended still tells whether the token is distrusted. */
  readonly expiresAt: number;
}

/** ECDSA's (r, s) and (r, n - s) are both valid. A key from the start of the signature makes the two meet. */
function cacheKey(raw: string): string {
  const start = raw.lastIndexOf('.') + 1;
  return start > 0 && raw.length - start >= SHORTEST_ECDSA_SIGNATURE ? raw.slice(start, start + 12) : shortKey(raw);
}

/** Also with something around it, as Keycloak takes one with dots at its end. */
function holdsJwt(raw: string): boolean {
  return raw
    .split('.', 8)
    .slice(1, -1)
    .some((part) => decodePart(part));
}

/** Whether they differ in a JWT's signature at most. */
function isSameText(one: string, other: string): boolean {
  return one === other || (peekClaims(one) !== undefined && hashToken(one) === hashToken(other));
}

export const rejectedToken = (): Error => invalidToken('token-rejected', 'is not accepted by the server');

/** Turns a bearer token into a VerifiedToken, or throws: a Refusal for a bad token, another error if it cannot tell. */
export class TokenVerifier {
  readonly keys: SigningKeys;
  readonly #rules: AccessTokenRules;
  readonly #senders: Senders;
  readonly #scope: string;
  readonly #state: SharedState;
  readonly #introspector: Introspector | undefined;
  readonly #caching: { readonly 'max-entries': number; readonly lifespan: number };
  readonly #keepFor: number;
  #verified: ExpiringCache<Entry>;
  readonly #inFlight: InFlight<VerifiedToken>;

  constructor(connection: Connection, scope: string, state: SharedState) {
    const { config, authority } = connection;
    this.#introspector = config.client['online-introspection'] ? new Introspector(connection) : undefined;
    this.keys = new SigningKeys(connection, () => this.#forget());
    this.#rules = new AccessTokenRules(config, authority);
    this.#senders = new Senders(config.client, state, connection.reporter);
    this.#scope = scope;
    this.#state = state;
    this.#caching = config.enforcer['decision-cache'];
    this.#keepFor = this.#introspector ? this.#caching.lifespan : KEYS_LIFESPAN_MS;
    this.#verified = new ExpiringCache(this.#caching['max-entries']);
    this.#inFlight = new InFlight(this.#keepFor);
  }

  /** A token that is bound to its sender passes only with the request that proves this. */
  async verify(raw: string, sender?: Sender): Promise<VerifiedToken> {
    const token = this.known(raw) ?? (await this.#verifyText(raw));
    const checking = this.#senders.check(token, sender);
    if (checking) await checking;
    return token;
  }

  /** A token that has been verified, and throws if it has ended since. Its sender has not been checked. */
  known(raw: string, now = Date.now()): VerifiedToken | undefined {
    const cached = this.#verified.get(cacheKey(raw), now);
    return cached?.token.raw === raw && cached.lease.holds(now) ? this.confirm(cached.token, now) : undefined;
  }

  async #verifyText(raw: string): Promise<VerifiedToken> {
    const key = cacheKey(raw);
    const cached = this.#verified.get(key);
    if (cached?.lease.holds() && isSameText(cached.token.raw, raw))
      return this.keys.verify(raw).then(() => this.confirm(cached.token));
    if (raw.length > MAX_TOKEN_LENGTH) throw invalidToken('token-malformed', 'is too long');
    return this.#establish(key, `bearer ${raw}`, () => this.#verifyNow(raw));
  }

  /**
   * The access token of a login at another provider, which need not be readable or meant for this application.
   * The ID token vouches for it, so it is cached apart and never passes as a bearer token on that account.
   */
  async verifyByIdToken(raw: string, idToken: Readonly<JsonObject>, validUntil: number): Promise<VerifiedToken> {
    const key = `login ${shortKey(raw)}`;
    const cached = this.#verified.get(key);
    if (cached?.token.raw === raw && cached.token.subject === idToken.sub && cached.lease.holds())
      return this.confirm(cached.token);
    return this.#establish(key, `login ${idToken.sub} ${raw}`, async () => {
      const claims = { ...idToken, ...(await this.#ownClaims(raw)), sub: idToken.sub, exp: validUntil / 1000 };
      return new VerifiedToken(raw, claims, validUntil, this.#keepFor);
    });
  }

  /** Throws if the token has ended since it was verified. */
  confirm(token: VerifiedToken, now = Date.now()): VerifiedToken {
    if (this.#state.revocations.closed) throw closed();
    if (this.#state.revocations.isRevoked(this.#scope, token))
      throw invalidToken('token-revoked', 'was logged out or revoked');
    if (now >= token.validUntil) throw invalidToken('token-expired', 'has expired');
    if (now < token.rejectedUntil) throw rejectedToken();
    return token;
  }

  /** A key was withdrawn, so every token goes through every check again. */
  #forget(): void {
    this.#inFlight.clear();
    // A new cache, so that a verification that is under way ends in the old one.
    this.#verified = new ExpiringCache(this.#caching['max-entries']);
  }

  /** Runs `verify` once for all who ask `question` together, and caches its token under `key`. */
  async #establish(key: string, question: string, verify: () => Promise<VerifiedToken>): Promise<VerifiedToken> {
    const { revocations, starting } = this.#state;
    if (revocations.closed) throw closed();
    if (starting) await starting;
    // With the version, nobody joins a call from before an invalidation.
    const { version } = revocations;
    const shared = this.#inFlight.run(`${version} ${question}`, async () => {
      const cache = this.#verified;
      const since = Date.now();
      const token = await verify();
      const known = cache.get(key);
      if (known && known.token.subject === token.subject && isSameText(known.token.raw, token.raw)) {
        if (known.lease.holds()) return known.token;
        token.distrusted = known.token.distrusted;
      }
      token.newLease = () => this.#lease(token, Date.now(), this.#caching.lifespan);
      const entry = { token, lease: this.#lease(token, since, this.#keepFor), expiresAt: token.validUntil };
      if (version === revocations.version) cache.set(key, entry, Math.max(token.raw.length, token.subjectToken.length));
      return token;
    });
    return this.confirm(await shared);
  }

  #lease({ subject, validUntil }: VerifiedToken, since: number, lifespan: number): Lease {
    const until = Math.min(since + lifespan, validUntil);
    return this.#state.revocations.lease({ scope: this.#scope, subject, resources: [], since, until });
  }

  /** The claims of a token that would pass as a bearer token too. */
  async #ownClaims(raw: string): Promise<Readonly<JsonObject> | undefined> {
    try {
      return peekClaims(raw) && (await this.verify(raw)).claims;
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }

  async #verifyNow(raw: string): Promise<VerifiedToken> {
    const token = await (this.#introspector ? this.#verifyOnline(raw, this.#introspector) : this.#verifyLocally(raw));
    this.#rules.checkAudience(token.claims);
    token.binding = bindingOf(token.claims);
    return token;
  }

  async #verifyLocally(raw: string): Promise<VerifiedToken> {
    const jws = parseJws(raw);
    const { header, payload } = jws;
    // Another issuer's token is refused without the keys, and so during an outage too.
    this.#rules.checkIssuer(payload);
    await this.keys.check(jws);
    return new VerifiedToken(raw, payload, this.#rules.check(payload, header), this.#keepFor);
  }

  async #verifyOnline(raw: string, introspector: Introspector): Promise<VerifiedToken> {
    if (!TOKEN_SYNTAX.test(raw)) throw invalidToken('token-malformed', 'is not a bearer token');
    // A JWT must pass here first, so that forged ones cost no call and other spellings do not count.
    const local = holdsJwt(raw) ? await this.#verifyLocally(raw) : undefined;
    const { claims, isBearer, fullForm } = await introspector.ask(raw, local);
    const validUntil = this.#rules.check(claims, isBearer ? { typ: 'at+jwt' } : {});
    return new VerifiedToken(raw, claims, validUntil, this.#keepFor, fullForm);
  }
}
