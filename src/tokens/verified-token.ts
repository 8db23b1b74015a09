import { type GrantedPermission, type Need, permissionsIn } from '../permissions.ts';
import type { Principal, TokenClaims } from '../principal.ts';
import type { Lease } from '../store/lease.ts';
import { sha256 } from '../util/hash.ts';
import { deepFreeze, type JsonObject } from '../util/json.ts';
import type { Binding } from './bound/binding.ts';

const MAX_CACHE_KEYS = 16;

const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** Leaves the signature out, since one token can be signed, and its signature spelt, in several ways. */
export function hashToken(raw: string): string {
  const parts = raw.split('.');
  return sha256(parts.length === 3 ? `${parts[0]}.${parts[1]}` : raw);
}

/** What has been found out about a token's holder. It is one record, since a principal can be made from UserInfo. */
export interface Profile {
  readonly lease: Lease | undefined;
  principal?: Promise<Principal>;
  /** What `principal` has resolved to. */
  knownPrincipal?: Principal;
  /** The principal when the token comes with an ID token. */
  sessionPrincipal?: Promise<Principal>;
  userInfo?: Promise<TokenClaims>;
}

/** An access token that has passed every check, with what is remembered about it. */
export class VerifiedToken {
  readonly raw: string;
  /** What stands for it in a question to Keycloak: itself, or the full form of a lightweight token. */
  readonly subjectToken: string;
  readonly claims: TokenClaims;
  readonly subject: string | undefined;
  readonly session: string | undefined;
  /** Times are epoch ms. */
  readonly issuedAt: number;
  readonly validUntil: number;
  /** When it must be verified again. */
  readonly expiresAt: number;
  /** The entries of an RPT. */
  readonly permissions: readonly GrantedPermission[];

  /** What its sender must prove. Undefined for a bearer token. */
  binding: Binding | undefined;
  passedRevocations = 0;
  /** Keycloak has called it invalid, and is not asked again before this time. */
  rejectedUntil = 0;
  /** Keycloak has called it invalid at some time, so its own entries no longer count. */
  distrusted = false;
  /** A lease on an answer about this token that is asked for now. Without it, nothing is remembered. */
  newLease: (() => Lease) | undefined;
  /** The keys of its latest answers in the decision cache. */
  readonly cacheKeys = new Map<Need, string>();
  #profile: Profile | undefined;
  #hash: string | undefined;

  constructor(raw: string, claims: JsonObject, validUntil: number, keepFor: number, subjectToken = raw) {
    this.raw = raw;
    this.subjectToken = subjectToken;
    this.claims = deepFreeze(claims);
    this.subject = textOf(claims.sub);
    this.session = textOf(claims.sid) ?? textOf(claims.session_state);
    this.issuedAt = typeof claims.iat === 'number' ? claims.iat * 1000 : 0;
    this.validUntil = validUntil;
    this.expiresAt = Math.min(validUntil, Date.now() + keepFor);
    this.permissions = permissionsIn(claims) ?? [];
  }

  knownPrincipal(now: number): Principal | undefined {
    return this.#profile?.lease?.holds(now) ? this.#profile.knownPrincipal : undefined;
  }

  keepCacheKey(need: Need, key: string): string {
    if (this.cacheKeys.size >= MAX_CACHE_KEYS) this.cacheKeys.clear();
    this.cacheKeys.set(need, key);
    return key;
  }

  /** An empty one once its lease has ended. */
  get profile(): Profile {
    if (!this.#profile?.lease?.holds()) this.#profile = { lease: this.newLease?.() };
    return this.#profile;
  }

  /** An RPT that suffices by itself never needs it. */
  get hash(): string {
    this.#hash ??= hashToken(this.raw);
    return this.#hash;
  }
}
