import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { type GrantedPermission, type Need, satisfies } from '../permissions.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { Budget } from '../util/budget.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';

/** What Keycloak said, and when it was asked (epoch ms). */
export interface Statement {
  readonly entries: readonly GrantedPermission[];
  readonly askedAt: number;
  /** Only where an RPT was asked for. */
  readonly rpt?: { readonly token: string; readonly expiresAt: number };
}

interface Entry extends Statement {
  readonly granted: boolean;
  readonly expiresAt: number;
  readonly subject: string | undefined;
  readonly tokenHash: string;
  readonly needs: readonly Need[];
}

export interface Selection {
  readonly subject?: string;
  readonly resource?: string;
  readonly tokenHash?: string;
}

/** One subject's share of the grants, at once and again in each lifespan. */
const SHARE = 1 / 10;
const MIN_SHARE = 10;
/** A grant counts once more for each this many characters. */
const CHARACTERS_PER_GRANT = 2048;

function sizeOf({ entries, rpt }: Statement): number {
  const claims = entries.flatMap((entry) => Object.values(entry.claims ?? {}).flat());
  return claims.reduce((size, value) => size + value.length, 1 + (rpt?.token.length ?? 0));
}

/** Keycloak's entries. Denials, and a subject's grants beyond its share, are kept apart: a flood pushes no grant out. */
export class DecisionCache {
  readonly #settings: EnforcerSettings['decision-cache'];
  readonly #grants: ExpiringCache<Entry>;
  readonly #others: ExpiringCache<Entry>;
  readonly #shares: Budget;

  constructor(settings: EnforcerSettings['decision-cache']) {
    const size = settings.lifespan === 0 ? 0 : settings['max-entries'];
    this.#settings = settings;
    this.#grants = new ExpiringCache(size);
    this.#others = new ExpiringCache(size);
    const share = Math.max(MIN_SHARE, size * SHARE);
    this.#shares = new Budget(share, (share * 1000) / settings.lifespan);
  }

  get enabled(): boolean {
    return this.#settings.lifespan > 0 && this.#settings['max-entries'] > 0;
  }

  get(key: string, now: number): Statement | undefined {
    return this.#grants.get(key, now) ?? this.#others.get(key, now);
  }

  /** An earlier grant that may serve while Keycloak fails. */
  stale(key: string, token: VerifiedToken): Statement | undefined {
    const now = Date.now();
    const grace = this.#settings['stale-if-error'];
    const entry = this.#grants.get(key, now, grace) ?? this.#others.get(key, now, grace);
    return entry?.granted && now < Math.min(token.validUntil, entry.rpt?.expiresAt ?? Infinity) ? entry : undefined;
  }

  expiryOf(statement: Statement, needs: readonly Need[], token: VerifiedToken): number {
    const { lifespan, 'denial-lifespan': denialLifespan } = this.#settings;
    const keepFor = isGrant(statement, needs) ? lifespan : Math.min(lifespan, denialLifespan);
    return Math.min(statement.askedAt + keepFor, token.validUntil, statement.rpt?.expiresAt ?? Infinity);
  }

  set(key: string, statement: Statement, needs: readonly Need[], token: VerifiedToken): void {
    if (!this.enabled) return;
    const { entries, askedAt, rpt } = statement;
    const expiresAt = this.expiryOf(statement, needs, token);
    const { subject, hash: tokenHash } = token;
    const granted = isGrant(statement, needs);
    const size = sizeOf(statement);
    const withinShare = granted && this.#shares.take(subject ?? tokenHash, Math.ceil(size / CHARACTERS_PER_GRANT));
    const [into, other] = withinShare ? [this.#grants, this.#others] : [this.#others, this.#grants];
    other.delete(key);
    into.set(key, { granted, entries, askedAt, rpt, expiresAt, subject, tokenHash, needs }, size);
  }

  /** Drops the entries that match every given member. */
  drop({ subject, resource, tokenHash }: Selection): void {
    const isAboutIt = (entry: Entry): boolean =>
      entry.needs.some(({ id, name }) => id === resource || name === resource) ||
      entry.entries.some(({ rsid, rsname }) => rsid === resource || rsname === resource) ||
      // A denial by name does not tell which id it was about.
      entry.needs.some(({ id }) => id === undefined);
    const matches = (entry: Entry): boolean =>
      (subject === undefined || entry.subject === subject) &&
      (tokenHash === undefined || entry.tokenHash === tokenHash) &&
      (resource === undefined || isAboutIt(entry));
    this.#grants.deleteWhere(matches);
    this.#others.deleteWhere(matches);
  }
}

function isGrant({ entries }: Statement, needs: readonly Need[]): boolean {
  return needs.every((need) => satisfies(entries, need));
}
