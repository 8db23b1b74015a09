import type { Connection } from '../client/connection.ts';
import { introspect } from '../client/introspection.ts';
import { missingKey } from '../config/config.ts';
import { closed, EnforcerError, Refusal } from '../errors.ts';
import type { SharedState } from '../store/shared-state.ts';
import type { MaybePromise } from '../util/async.ts';
import { Budget } from '../util/budget.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import type { JsonObject } from '../util/json.ts';
import { invalidToken, peekClaims, shortKey } from '../util/jwt.ts';
import { InFlight } from '../util/shared-call.ts';
import { run, type Steps, wait } from '../util/steps.ts';
import { AccessTokenRules } from './access-token-rules.ts';
import { isLive } from './identity.ts';
import { parseJws } from './jws.ts';
import { KEYS_LIFESPAN_MS, SigningKeys } from './signing-keys.ts';
import { hashToken, VerifiedToken } from './verified-token.ts';

/** What Keycloak takes. */
const MAX_TOKEN_LENGTH = 20_000;
/** RFC 6750, section 2.1. */
const TOKEN_SYNTAX = /^[\w.~+/-]+={0,2}$/;
const MAX_INACTIVE = 1000;

export const rejectedToken = (): Error => invalidToken('token-rejected', 'is not accepted by the server');

/** Turns a bearer token into a VerifiedToken, or throws: a Refusal for a bad token, another error if it cannot tell. */
export class TokenVerifier {
  readonly keys: SigningKeys;
  readonly #connection: Connection;
  readonly #rules: AccessTokenRules;
  readonly #scope: string;
  readonly #state: SharedState;
  readonly #verified: ExpiringCache<VerifiedToken>;
  readonly #inactive = new ExpiringCache<{ expiresAt: number }>(MAX_INACTIVE);
  readonly #inFlight = new InFlight<VerifiedToken>();
  readonly #opaqueBudget = new Budget();
  readonly #keepFor: number;
  #generation = 0;

  constructor(connection: Connection, scope: string, state: SharedState) {
    const { config, authority, authentication } = connection;
    const { 'max-entries': maxEntries, lifespan } = config.enforcer['decision-cache'];
    const introspects = config.client['online-introspection'];
    if (introspects && !authentication.confidential)
      throw missingKey(config, 'credentials', 'Only a confidential client can use "online-introspection".');
    this.keys = new SigningKeys(connection, () => this.forget());
    this.#connection = connection;
    this.#rules = new AccessTokenRules(config, authority);
    this.#scope = scope;
    this.#state = state;
    this.#verified = new ExpiringCache(maxEntries);
    this.#keepFor = introspects || isLive(config.client.identity) ? lifespan : KEYS_LIFESPAN_MS;
  }

  verify(raw: string, now = Date.now()): MaybePromise<VerifiedToken> {
    const cached = this.#verified.get(shortKey(raw), now);
    if (cached?.raw === raw) return this.confirm(cached, now);
    if (raw.length > MAX_TOKEN_LENGTH) throw invalidToken('token-malformed', 'is too long');
    if (!this.#connection.config.client['online-introspection'])
      return run(this.#verifyNow(raw, this.#verifyLocally(raw)));
    // Before calls are shared, so that no text can pass for the key of a login's.
    if (!TOKEN_SYNTAX.test(raw)) throw invalidToken('token-malformed', 'is not a bearer token');
    return this.#inFlight.run(raw, async () => run(this.#verifyNow(raw, this.#verifyOnline(raw))));
  }

  /**
   * The access token of a login at another provider, which need not be readable or meant for this application.
   * The ID token vouches for it, so it is cached apart and never passes as a bearer token on that account.
   */
  verifyByIdToken(raw: string, idToken: Readonly<JsonObject>, validUntil: number): MaybePromise<VerifiedToken> {
    const key = `login ${shortKey(raw)}`;
    const cached = this.#verified.get(key);
    if (cached?.raw === raw && cached.subject === idToken.sub) return this.confirm(cached);
    return this.#inFlight.run(`login ${idToken.sub} ${raw}`, async () => {
      if (this.#state.starting) await this.#state.starting;
      const generation = this.#generation;
      const claims = { ...idToken, ...(await this.#ownClaims(raw)), sub: idToken.sub, exp: validUntil / 1000 };
      const token = new VerifiedToken(raw, claims, validUntil, this.#keepFor);
      if (generation === this.#generation) this.#verified.set(key, token, raw.length);
      return this.confirm(token);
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

  /** Makes the subject's tokens, or everyone's, go through every check again. */
  forget(subject?: string): void {
    this.#generation++;
    this.#inFlight.clear();
    if (subject === undefined) this.#verified.clear();
    else this.#verified.deleteWhere((token) => token.subject === subject);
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

  *#verifyNow(raw: string, verifying: Steps<VerifiedToken>): Steps<VerifiedToken> {
    if (this.#state.starting) yield this.#state.starting;
    const generation = this.#generation;
    const token = yield* verifying;
    this.#rules.checkAudience(token.claims);
    // Requests that waited for the keys together go on with one token, and so with one principal.
    const twin = this.#verified.get(shortKey(raw));
    if (twin?.raw === raw) return this.confirm(twin);
    if (generation === this.#generation) this.#verified.set(shortKey(raw), token, raw.length);
    return this.confirm(token);
  }

  *#verifyLocally(raw: string): Steps<VerifiedToken> {
    const jws = parseJws(raw);
    const { header, payload } = jws;
    // Another issuer's token is refused without the keys, and so during an outage too.
    this.#rules.checkIssuer(payload);
    yield* wait(this.keys.check(jws));
    return new VerifiedToken(raw, payload, this.#rules.check(payload, header), this.#keepFor);
  }

  *#verifyOnline(raw: string): Steps<VerifiedToken> {
    // A JWT must pass here first, so that forged ones cost no call.
    const local = peekClaims(raw) ? yield* this.#verifyLocally(raw) : undefined;
    const { jwt, ...answer } = yield* wait(this.#introspect(raw, local === undefined));
    const { issuer } = this.#connection.authority;
    const claims = { iss: issuer, ...local?.claims, ...answer };
    const isBearer = local !== undefined || /^(bearer|access_token)$/i.test(String(answer.token_type));
    const validUntil = this.#rules.check(claims, isBearer ? { typ: 'at+jwt' } : {});
    const lightweight = local !== undefined && local.subject === undefined && typeof jwt === 'string';
    return new VerifiedToken(raw, claims, validUntil, this.#keepFor, lightweight ? jwt : raw);
  }

  async #introspect(raw: string, opaque: boolean): Promise<JsonObject> {
    const hash = hashToken(raw);
    const inactive = (): Error =>
      invalidToken('token-inactive', 'is not active. Keycloak also says so if its audience lacks this client');
    if (this.#inactive.get(hash)) throw inactive();
    // Junk cannot be told from an opaque token without a call, but Keycloak itself issues only JWTs.
    if (opaque && !this.#opaqueBudget.take())
      throw this.#connection.authority.kind === 'keycloak'
        ? invalidToken('token-malformed', 'is not a signed JWT')
        : new EnforcerError('too-many-introspections', 'Too many unknown opaque tokens have arrived.');
    const claims = await introspect(this.#connection, raw);
    if (claims && opaque) this.#opaqueBudget.refund();
    if (claims) return claims;
    const lifespan = this.#connection.config.enforcer['decision-cache']['denial-lifespan'];
    this.#inactive.set(hash, { expiresAt: Date.now() + lifespan });
    throw inactive();
  }
}
