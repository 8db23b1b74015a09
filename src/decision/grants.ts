import { type GrantedPermission, isAbout, type Need, satisfies } from '../permissions.ts';
import type { Lease, Terms } from '../store/lease.ts';
import { type Answer, type Inquiry, unitsOf } from './answer.ts';
import type { ServerAnswers } from './server-answers.ts';

export type Source = 'token' | 'cache' | 'server';

/** What is granted of an inquiry's needs. It still has to be held against them. */
export interface Grants {
  readonly answers: readonly Answer[];
  readonly entries: readonly GrantedPermission[];
  /** The farthest that an answer came from. */
  readonly source: Source;
  readonly rpt: string | undefined;
}

function grantsOf(answers: readonly Answer[], source: Source): Grants {
  const [first] = answers;
  const entries = first && answers.length === 1 ? first.entries : answers.flatMap((answer) => answer.entries);
  return { answers, entries, source, rpt: first?.rpt };
}

/** Finds each need's answer in the nearest place that has one: the caller's RPT, the cache, or Keycloak. */
export class GrantFinder {
  readonly #server: ServerAnswers;
  readonly #trustsRpt: boolean;
  readonly #lease: (terms: Omit<Terms, 'scope'>) => Lease;

  constructor(server: ServerAnswers, trustsRpt: boolean, lease: (terms: Omit<Terms, 'scope'>) => Lease) {
    this.#server = server;
    this.#trustsRpt = trustsRpt;
    this.#lease = lease;
  }

  async find(inquiry: Inquiry): Promise<Grants> {
    const now = Date.now();
    const answers: Answer[] = [];
    const open: Need[] = [];
    let source: Source = 'token';
    for (const needs of unitsOf(inquiry, inquiry.needs)) {
      const inToken = this.#inToken(inquiry, needs);
      const known = inToken ?? this.#server.cached(inquiry, needs, now);
      if (!inToken) source = 'cache';
      if (known) answers.push(known);
      else open.push(...needs);
    }
    if (open.length === 0) return grantsOf(answers, source);
    const reply = await this.#server.ask(inquiry, open);
    return grantsOf([...answers, ...reply.answers], reply.isNew ? 'server' : 'cache');
  }

  /** The RPT's own entries, if they meet the needs. Its holder can get one with any claims, so none may be involved. */
  #inToken({ token, claims, wantsRpt }: Inquiry, needs: readonly Need[]): Answer | undefined {
    if (token.permissions.length === 0 || claims || token.distrusted || !this.#trustsRpt) return undefined;
    const entries = token.permissions.filter(
      (entry) => needs.some((need) => isAbout(entry, need)) && Object.keys(entry.claims ?? {}).length === 0,
    );
    // Only an id tells this server's resource from another's of the same name.
    if (!needs.every((need) => need.id !== undefined && satisfies(entries, need))) return undefined;
    const resources = needs.flatMap(({ id, name }) => [id, name]);
    const lease = this.#lease({ subject: token.subject, resources, since: token.issuedAt, until: token.validUntil });
    return lease.holds() ? { entries, lease, rpt: wantsRpt ? token.raw : undefined } : undefined;
  }
}
