import type { MaybePromise } from './util/async.ts';
import type { JsonObject } from './util/json.ts';

export type TokenClaims = Readonly<JsonObject>;

/** Who is calling. It is frozen. */
export interface Principal {
  /** Undefined only if the token has no subject, as a lightweight one that is not introspected. */
  readonly id: string | undefined;
  readonly name: string | undefined;
  readonly roles: readonly string[];
  /** The access token's claims. */
  readonly claims: TokenClaims;
}

/** What an identity can be made from. */
export interface IdentitySources {
  readonly tenant: string;
  readonly accessToken: TokenClaims;
  /** Only a browser session has one. */
  readonly idToken: TokenClaims | undefined;
  userInfo(): Promise<TokenClaims>;
}

export type PrincipalMapper = (sources: IdentitySources) => MaybePromise<{ id: string; name?: string }>;

export type RolesMapper = (sources: IdentitySources) => MaybePromise<readonly string[]>;

/** Returns members to replace, nothing to keep the principal as it is, or `false` or `null` to refuse it. */
export type IdentityHook = (
  principal: Principal,
  sources: IdentitySources,
) => MaybePromise<Partial<Principal> | false | null | undefined>;
