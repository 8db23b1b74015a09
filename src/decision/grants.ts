import type { LocalAnswers, LocalQuestion } from '../local/local-answers.ts';
import { type GrantedPermission, isAbout, type Need, satisfies } from '../permissions.ts';
import type { Lease, Terms } from '../store/lease.ts';
import type { MaybePromise } from '../util/async.ts';
import { type Answer, type Inquiry, unitsOf } from './answer.ts';
import type { Reply, ServerAnswers } from './server-answers.ts';

export type Source = 'token' | 'local' | 'cache' | 'server';

/** Where the policies in process are, once they have loaded. */
export interface LocalSource {
  readonly answers: LocalAnswers | undefined;
  /** For a token that Keycloak cannot be asked about. Rejects unless every need has an exact answer. */
  answerAlone(question: LocalQuestion): Promise<readonly Answer[]>;
}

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

/** An answer from Keycloak proves the token's session, and a new one is held against the policies in process. */
function learn(local: LocalAnswers, inquiry: Inquiry, { answers, isNew }: Reply, askedAt: number): void {
  if (answers.length === 0) return;
  const at = answers.reduce((earliest, { lease }) => Math.min(earliest, lease.terms.since), Infinity);
  if (inquiry.audience === undefined) local.prove(inquiry.token, at);
  if (isNew && at >= askedAt) local.compare(inquiry, grantsOf(answers, 'server').entries, at);
}

/** Finds each need's answer in the nearest place: the caller's RPT, the policies in process, the cache, or Keycloak. */
export class GrantFinder {
  readonly #server: ServerAnswers;
  readonly #local: LocalSource;
  readonly #trustsRpt: boolean;
  readonly #lease: (terms: Omit<Terms, 'scope'>) => Lease;

  constructor(
    server: ServerAnswers,
    local: LocalSource,
    trustsRpt: boolean,
    lease: (terms: Omit<Terms, 'scope'>) => Lease,
  ) {
    this.#server = server;
    this.#local = local;
    this.#trustsRpt = trustsRpt;
    this.#lease = lease;
  }

  find(inquiry: Inquiry): MaybePromise<Grants> {
    if (inquiry.token.binding?.key !== undefined) return this.#withoutServer(inquiry);
    const now = Date.now();
    const local = this.#local.answers;
    const foretold = local?.decides ? local.answer(inquiry, now) : undefined;
    const answers: Answer[] = [];
    const open: Need[] = [];
    let source: Source = 'token';
    let position = 0;
    for (const needs of unitsOf(inquiry, inquiry.needs)) {
      const inProcess = foretold?.[position++];
      let known = this.#inToken(inquiry, needs);
      if (!known && inProcess && 'lease' in inProcess) {
        known = inProcess;
        if (source === 'token') source = 'local';
      } else if (!known) {
        if (inProcess && 'reason' in inProcess) local?.countFallback(inProcess);
        known = this.#server.cached(inquiry, needs, now);
        source = 'cache';
      }
      if (known) answers.push(known);
      else open.push(...needs);
    }
    return open.length === 0 ? grantsOf(answers, source) : this.#withServer(inquiry, answers, open, now);
  }

  async #withServer(inquiry: Inquiry, answers: readonly Answer[], open: readonly Need[], now: number): Promise<Grants> {
    const reply = await this.#server.ask(inquiry, open);
    if (this.#local.answers) learn(this.#local.answers, { ...inquiry, needs: open }, reply, now);
    return grantsOf([...answers, ...reply.answers], reply.isNew ? 'server' : 'cache');
  }

  /** Keycloak's UMA grant refuses a DPoP-bound token. */
  async #withoutServer(inquiry: Inquiry): Promise<Grants> {
    const own = inquiry.needs.map((need) => this.#inToken(inquiry, [need]));
    const answers = own.filter((answer) => answer !== undefined);
    const needs = inquiry.needs.filter((_, index) => !own[index]);
    if (needs.length === 0) return grantsOf(answers, 'token');
    return grantsOf([...answers, ...(await this.#local.answerAlone({ ...inquiry, needs }))], 'local');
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
