import { claimsKey, NO_CLAIMS } from '../claims/pushed-claims.ts';
import type { GrantedPermission, Need, PushedClaims } from '../permissions.ts';
import type { Lease } from '../store/lease.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { sha256 } from '../util/hash.ts';

/** What the token's user is asked about. */
export interface Inquiry {
  readonly token: VerifiedToken;
  /** The resource server, if it is not this client. */
  readonly audience: string | undefined;
  readonly needs: readonly Need[];
  /** Undefined if nothing pushes claims here. */
  readonly claims: PushedClaims | undefined;
  readonly wantsRpt: boolean | undefined;
}

/** What was granted of some needs, which may be nothing, and for how long that can be relied on. */
export interface Answer {
  readonly entries: readonly GrantedPermission[];
  /** Only where an RPT was asked for. */
  readonly rpt?: string | undefined;
  readonly lease: Lease;
}

/** Longer keys are hashed; a shorter one is cheaper to keep than to hash. */
const MAX_PLAIN_KEY = 256;

export function needKey({ id, name, scopes, match }: Need): string {
  const resource = id ?? name;
  return `${id === undefined ? 'n' : 'i'}${resource.length}:${resource}${match}${scopes.length === 1 ? scopes[0] : scopes.join()}#`;
}

/** The same for two inquiries only if one's answer serves the other. Instances on one Redis must agree on it. */
export function keyOf({ token, claims, wantsRpt }: Inquiry, audience: string, needs: readonly Need[]): string {
  let key = `${token.hash}${wantsRpt ? 'r' : 'p'}${audience.length}:${audience}`;
  for (const need of needs) key += needKey(need);
  key += claimsKey(claims ?? NO_CLAIMS);
  // Through JSON, since UTF-8 would give every lone surrogate the same bytes.
  return key.length > MAX_PLAIN_KEY ? sha256(JSON.stringify(key)) : key;
}

/** What is remembered apart: each need, or all of them together where one RPT must hold them. */
export function unitsOf({ wantsRpt }: Inquiry, needs: readonly Need[]): (readonly Need[])[] {
  return wantsRpt ? [needs] : needs.map((need) => [need]);
}
