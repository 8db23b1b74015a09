import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { Budget } from '../util/budget.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import type { Answer } from './answer.ts';

interface Entry {
  readonly answer: Answer;
  readonly expiresAt: number;
  /** Until when it may serve while Keycloak fails; 0 for a denial. */
  readonly staleUntil: number;
  readonly tokenHash: string;
}

/** One subject's share of the grants, at once and again in each lifespan. */
const SHARE = 1 / 10;
const MIN_SHARE = 10;
/** A grant counts once more for each this many characters. */
const CHARACTERS_PER_GRANT = 2048;

function sizeOf({ entries, rpt }: Answer): number {
  const claims = entries.flatMap((entry) => Object.values(entry.claims ?? {}).flat());
  return claims.reduce((size, value) => size + value.length, 1 + (rpt?.length ?? 0));
}

/** Keycloak's answers. Denials, and a subject's grants beyond its share, are kept apart: a flood pushes no grant out. */
export class DecisionCache {
  readonly enabled: boolean;
  readonly #grace: number;
  readonly #grants: ExpiringCache<Entry>;
  readonly #others: ExpiringCache<Entry>;
  readonly #shares: Budget;

  constructor(settings: EnforcerSettings['decision-cache']) {
    const size = settings.lifespan === 0 ? 0 : settings['max-entries'];
    const share = Math.max(MIN_SHARE, size * SHARE);
    this.enabled = size > 0;
    this.#grace = settings['stale-if-error'];
    this.#grants = new ExpiringCache(size);
    this.#others = new ExpiringCache(size);
    this.#shares = new Budget(share, (share * 1000) / settings.lifespan);
  }

  get(key: string, now: number): Answer | undefined {
    return this.#entry(key, now, 0)?.answer;
  }

  /** An earlier grant that may serve while Keycloak fails. */
  stale(key: string): Answer | undefined {
    const now = Date.now();
    const entry = this.#entry(key, now, this.#grace);
    return entry && now < entry.staleUntil ? entry.answer : undefined;
  }

  /** `validUntil` is when the token or the RPT ends; it is undefined for a denial. */
  set(key: string, answer: Answer, token: VerifiedToken, validUntil: number | undefined): void {
    if (!this.enabled) return;
    const size = sizeOf(answer);
    const cost = Math.ceil(size / CHARACTERS_PER_GRANT);
    const withinShare = validUntil !== undefined && this.#shares.take(token.subject ?? token.hash, cost);
    const [into, other] = withinShare ? [this.#grants, this.#others] : [this.#others, this.#grants];
    other.delete(key);
    into.set(
      key,
      { answer, expiresAt: answer.lease.terms.until, staleUntil: validUntil ?? 0, tokenHash: token.hash },
      size,
    );
  }

  /** Keycloak no longer accepts the token. */
  drop({ hash }: VerifiedToken): void {
    for (const cache of [this.#grants, this.#others]) cache.deleteWhere(({ tokenHash }) => tokenHash === hash);
  }

  #entry(key: string, now: number, grace: number): Entry | undefined {
    const entry = this.#grants.get(key, now, grace) ?? this.#others.get(key, now, grace);
    return entry?.answer.lease.holds(now, grace) ? entry : undefined;
  }
}
