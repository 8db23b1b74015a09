import type { Connection } from '../client/connection.ts';
import { introspect } from '../client/introspection.ts';
import { missingKey } from '../config/config.ts';
import { EnforcerError } from '../errors.ts';
import { Budget } from '../util/budget.ts';
import { type Expiring, ExpiringCache } from '../util/expiring-cache.ts';
import { sha256 } from '../util/hash.ts';
import type { JsonObject } from '../util/json.ts';
import { invalidToken } from '../util/jwt.ts';
import type { VerifiedToken } from './verified-token.ts';

const MAX_INACTIVE = 1000;

export interface Introspection {
  /** The token's own, with the server's laid over them. */
  readonly claims: JsonObject;
  readonly isBearer: boolean;
  /** The token that a lightweight one stands for. */
  readonly fullForm: string | undefined;
}

const inactive = (): Error =>
  invalidToken('token-inactive', 'is not active. Keycloak also says so if its audience lacks this client');

/** Keycloak marks one in its `jti`, as in `onltro:…`. Older versions show it only by what it lacks. */
function isLightweight(own: Readonly<JsonObject>, answer: JsonObject): boolean {
  const lacks = (name: string): boolean => own[name] === undefined && answer[name] !== undefined;
  return /^..lt..:/.test(String(own.jti)) || ['sub', 'realm_access', 'resource_access'].some(lacks);
}

/** Asks the server about tokens, and spares it those that are inactive or junk. */
export class Introspector {
  readonly #connection: Connection;
  readonly #inactive = new ExpiringCache<Expiring>(MAX_INACTIVE);
  readonly #opaqueBudget = new Budget();

  constructor(connection: Connection) {
    if (!connection.authentication.confidential)
      throw missingKey(connection.config, 'credentials', 'Only a confidential client can use "online-introspection".');
    this.#connection = connection;
  }

  /** `signed` is what its signature vouches for; a token without that is opaque. Rejects unless it is active. */
  async ask(raw: string, signed: VerifiedToken | undefined): Promise<Introspection> {
    const { authority, reporter } = this.#connection;
    const { jwt, ...answer } = await this.#activeClaims(raw, signed);
    const lightweight = signed !== undefined && isLightweight(signed.claims, answer);
    if (lightweight && typeof jwt !== 'string' && authority.kind === 'keycloak')
      reporter.warn(
        'lightweight-token',
        'Policies do not see the roles and claims that a lightweight token leaves out. ' +
          'Switch "Support JWT claim in Introspection Response" on for this client.',
      );
    return {
      claims: { iss: authority.issuer, ...signed?.claims, ...answer },
      isBearer: signed !== undefined || /^(bearer|dpop|access_token)$/i.test(String(answer.token_type)),
      fullForm: lightweight && typeof jwt === 'string' ? jwt : undefined,
    };
  }

  async #activeClaims(raw: string, signed: VerifiedToken | undefined): Promise<JsonObject> {
    const { authority, config } = this.#connection;
    const key = signed?.hash ?? sha256(`opaque ${raw}`);
    if (this.#inactive.get(key)) throw inactive();
    // Junk cannot be told from an opaque token without a call, but Keycloak itself issues only JWTs.
    if (!signed && !this.#opaqueBudget.take())
      throw authority.kind === 'keycloak'
        ? invalidToken('token-malformed', 'is not a signed JWT')
        : new EnforcerError('too-many-introspections', 'Too many unknown opaque tokens have arrived.');
    const claims = await introspect(this.#connection, raw);
    if (claims && !signed) this.#opaqueBudget.refund();
    if (claims) return claims;
    this.#inactive.set(key, { expiresAt: Date.now() + config.enforcer['decision-cache']['denial-lifespan'] });
    throw inactive();
  }
}
