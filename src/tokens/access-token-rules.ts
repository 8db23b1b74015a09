import type { Authority } from '../config/authority.ts';
import { type Config, missingKey } from '../config/config.ts';
import { asList, type JsonObject } from '../util/json.ts';
import { invalidToken } from '../util/jwt.ts';

/** Claims that OpenID Connect puts in ID tokens and logout tokens only. */
const NOT_IN_ACCESS_TOKENS = ['at_hash', 'c_hash', 'nonce', 'events'];

/** What makes a set of claims a valid access token for this tenant. */
export class AccessTokenRules {
  readonly #config: Config;
  readonly #authority: Authority;
  readonly #audiences: readonly string[] | undefined;

  constructor(config: Config, authority: Authority) {
    const { audience, resource, 'verify-token-audience': ownAudience } = config.client;
    if (ownAudience && !audience && !resource)
      throw missingKey(config, 'resource', 'Add the client id that "verify-token-audience" is to look for.');
    this.#config = config;
    this.#authority = authority;
    this.#audiences = audience ?? (ownAudience && resource ? [resource] : undefined);
  }

  /** Everything but the audience. Returns the time up to which the token is valid, in epoch ms. */
  check(claims: JsonObject, header: Readonly<JsonObject>): number {
    const { exp, nbf = 0 } = claims;
    const tolerance = this.#config.client['clock-tolerance'];
    const now = Date.now() / 1000;
    this.checkIssuer(claims);
    if (typeof exp !== 'number' || typeof nbf !== 'number')
      throw invalidToken('token-malformed', 'has no valid lifetime');
    if (now >= exp + tolerance) throw invalidToken('token-expired', 'has expired');
    if (now < nbf - tolerance) throw invalidToken('token-not-yet-valid', 'is not valid yet');
    if (!this.#isAccessToken(claims, header)) throw invalidToken('token-type', 'is not an access token');
    return (exp + tolerance) * 1000;
  }

  checkIssuer({ iss }: JsonObject): void {
    if (typeof iss !== 'string' || !this.#authority.issuers.includes(iss))
      throw invalidToken('token-issuer', `was not issued by ${this.#authority.issuers.join(' or ')}`);
  }

  checkAudience({ aud }: JsonObject): void {
    if (this.#audiences && !this.#names(aud, this.#audiences))
      throw invalidToken('token-audience', `is not meant for ${this.#audiences.join(' or ')}`);
  }

  #names(aud: unknown, audiences: readonly string[]): boolean {
    return asList(aud).some((each) => typeof each === 'string' && audiences.includes(each));
  }

  #isAccessToken(claims: JsonObject, header: Readonly<JsonObject>): boolean {
    const { kind } = this.#authority;
    const isBearer = typeof claims.typ === 'string' && /^(bearer|dpop)$/i.test(claims.typ);
    if (kind === 'keycloak' || claims.typ !== undefined) return isBearer;
    if (typeof header.typ === 'string' && /^(application\/)?at\+jwt$/i.test(header.typ)) return true;
    if (claims.token_use !== undefined) return claims.token_use === 'access';
    if (NOT_IN_ACCESS_TOKENS.some((name) => name in claims)) return false;
    if (kind === 'local' || 'scope' in claims || 'scp' in claims) return true;
    // Nothing else marks the type, but an ID token is always addressed to a client, never to an API.
    const { audience = [], resource } = this.#config.client;
    return this.#names(
      claims.aud,
      audience.filter((each) => each !== resource),
    );
  }
}
