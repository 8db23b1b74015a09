import { claimsKey, NO_CLAIMS } from '../claims/pushed-claims.ts';
import type { Protection } from '../client/protection.ts';
import { requestTicket } from '../client/tickets.ts';
import type { Need, PushedClaims } from '../permissions.ts';
import { Budget } from '../util/budget.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { sha256 } from '../util/hash.ts';
import { peekClaims } from '../util/jwt.ts';
import { InFlight } from '../util/shared-call.ts';
import { needKey } from './answer.ts';

const REUSE_MS = 2000;
/** A ticket that is handed out has at least this long left for the client to redeem it. */
const REDEEM_MS = 5000;
/** While a flood has used up the budget, a ticket serves for up to this long. */
const REUSE_IN_FLOOD_MS = 60_000;
const MAX_CACHED = 1000;

/** A resource or scope that the server lacks gets no ticket. */
type Issued = { readonly ticket: string | undefined; readonly freshUntil: number; readonly expiresAt: number };

interface Asker {
  /** Undefined for an anonymous caller. */
  readonly payer?: string;
  mayCall?(): boolean;
}

/** For ANY, a ticket leaves out the scopes that the resource lacks, since one of them would fail it. */
function scopesToAsk({ scopes, match, available }: Need): readonly string[] {
  const existing = match === 'any' && available ? scopes.filter((scope) => available.includes(scope)) : scopes;
  return existing.length ? existing : scopes;
}

/** UMA tickets. One names no user, so anyone who needs the same may be given the same. */
export class Tickets {
  /** What anonymous callers may cause, together. */
  readonly #anonymousBudget = new Budget();
  readonly #protection: Protection;
  readonly #onUnknown: (need: Need) => void;
  readonly #cache = new ExpiringCache<Issued>(MAX_CACHED);
  readonly #inFlight = new InFlight<Issued>();

  constructor(protection: Protection, onUnknown: (need: Need) => void) {
    this.#protection = protection;
    this.#onUnknown = onUnknown;
  }

  /** Tells whether one anonymous request may cause calls. It is charged once, when it first asks. */
  anonymousAllowance(): () => boolean {
    let allowed: boolean | undefined;
    return () => {
      allowed ??= this.#anonymousBudget.take();
      return allowed;
    };
  }

  /** Undefined if the server lacks a resource or scope, or if there is none and `mayCall` says no. */
  async ticketFor(
    needs: readonly Need[],
    claims = NO_CLAIMS,
    { payer, mayCall = () => true }: Asker = {},
  ): Promise<string | undefined> {
    const key = sha256(JSON.stringify([needs.map(needKey), claimsKey(claims)]));
    const cached = this.#cache.get(key);
    if (cached && Date.now() < cached.freshUntil) return cached.ticket;
    if (!this.#inFlight.has(key) && !mayCall()) return cached?.ticket;
    const issue = async (): Promise<Issued> => {
      const issued = await this.#issue(needs, claims, payer);
      this.#cache.set(key, issued, issued.ticket?.length);
      return issued;
    };
    // Nobody else is to wait, or be turned away, with a call at the end of one user's backlog.
    const isPrivate = payer !== undefined && !this.#inFlight.has(key) && this.#protection.isBacklogged(payer);
    return (await this.#inFlight.run(isPrivate ? `${key} ${payer}` : key, issue)).ticket;
  }

  forget(): void {
    this.#cache.clear();
    this.#inFlight.clear();
  }

  async #issue(needs: readonly Need[], claims: PushedClaims, payer: string | undefined): Promise<Issued> {
    const wanted = needs.map((need) => ({ resource: need.id ?? need.name, scopes: scopesToAsk(need) }));
    const answer = await requestTicket(this.#protection, wanted, claims, payer);
    const now = Date.now();
    const freshUntil = now + REUSE_MS;
    if (answer.kind === 'ticket') {
      const expiry = Number(peekClaims(answer.ticket)?.exp ?? 0) * 1000;
      return { ticket: answer.ticket, freshUntil, expiresAt: Math.min(now + REUSE_IN_FLOOD_MS, expiry - REDEEM_MS) };
    }
    for (const need of needs)
      if (answer.kind === 'unknown-resource' || need.scopes.every((scope) => need.available?.includes(scope)))
        this.#onUnknown(need);
    return { ticket: undefined, freshUntil, expiresAt: freshUntil };
  }
}
