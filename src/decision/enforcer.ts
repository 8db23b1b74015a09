import type { ClaimPoints } from '../claims/claim-points.ts';
import type { RequestFacts } from '../claims/request-facts.ts';
import type { Connection } from '../client/connection.ts';
import type { Protection } from '../client/protection.ts';
import type { Planner } from '../paths/planner.ts';
import type { GrantedPermission, Need } from '../permissions.ts';
import type { ScopedState } from '../store/scoped-state.ts';
import type { MaybePromise } from '../util/async.ts';
import type { Announcer } from './announcer.ts';
import { askByPath } from './by-path.ts';
import { askByPermission, needsOf, type Wanted } from './by-permission.ts';
import type { Caller, Callers } from './caller.ts';
import { Contexts } from './contexts.ts';
import { GrantFinder, type LocalSource } from './grants.ts';
import { type Listing, listGranted } from './listing.ts';
import { type Case, Pipeline } from './pipeline.ts';
import type { Question } from './question.ts';
import type { Requirement } from './requirement.ts';
import type { Realm, Ruling } from './ruling.ts';
import { ServerAnswers } from './server-answers.ts';
import { Tickets } from './tickets.ts';
import { needsAttention } from './verdict.ts';

export interface EnforcerParts {
  readonly connection: Connection;
  readonly protection: Protection;
  readonly state: ScopedState;
  readonly callers: Callers;
  readonly planner: Planner;
  readonly claimPoints: ClaimPoints;
  readonly announcer: Announcer;
  readonly local: LocalSource;
  /** Throws unless the realm can serve that kind of question. */
  prepare(use: 'permissions' | 'paths'): void;
}

/** One realm's decisions: it wires the pipeline, and puts the guards' questions. */
export class Enforcer<R extends Realm = Realm> {
  readonly callers: Callers;
  readonly contexts: Contexts;
  readonly #realm: R;
  readonly #parts: EnforcerParts;
  readonly #tickets: Tickets;
  readonly #pipeline: Pipeline<R>;

  constructor(realm: R, parts: EnforcerParts) {
    const { connection, protection, state, callers, planner, claimPoints } = parts;
    const onUnknown = ({ id }: Need): void => {
      if (id === undefined) return;
      state.endLeases(id);
      planner.forget(id);
    };
    const server = new ServerAnswers(connection, state, onUnknown);
    const grants = new GrantFinder(server, parts.local, realm.config.enforcer['trust-rpt'], (terms) =>
      state.lease(terms),
    );
    this.callers = callers;
    this.contexts = new Contexts(realm, claimPoints, planner);
    this.#realm = realm;
    this.#parts = parts;
    this.#tickets = new Tickets(protection, onUnknown);
    this.#pipeline = new Pipeline(realm, callers, grants, this.#tickets);
  }

  decide(matter: Case): Promise<Ruling<R>> {
    return this.#pipeline.decide(matter);
  }

  /** For `explain --user`, which has no token to ask with, and so finds the grants in its own way. */
  simulate(matter: Case, grants: Pick<GrantFinder, 'find'>): Promise<Ruling<R>> {
    return new Pipeline(this.#realm, this.callers, grants, this.#tickets).decide(matter);
  }

  /** For a handler's own question, which no host traces or announces. `reword` may change the verdict that is told. */
  async conclude(matter: Case, reword: (ruling: Ruling) => Ruling): Promise<Ruling> {
    const { announcer } = this.#parts;
    const ruling = await announcer.trace(() => this.decide(matter).then(reword));
    if (announcer.isHeard || needsAttention(ruling.verdict)) announcer.announce(ruling);
    return ruling;
  }

  byPath(request: RequestFacts): MaybePromise<Question> {
    this.#parts.prepare('paths');
    return askByPath(this.#realm.config.enforcer, this.#parts.planner, this.contexts, request);
  }

  byPermission(request: RequestFacts | undefined, wanted: Wanted): Question {
    const asked = wanted.audience === this.#realm.config.client.resource ? { ...wanted, audience: undefined } : wanted;
    return askByPermission(this.#plannerFor(asked.audience), this.contexts, request, asked);
  }

  needsOf(
    requirements: readonly Requirement[],
    caller: Caller | undefined,
    audience?: string,
  ): Promise<(Need | undefined)[]> {
    return needsOf(this.#plannerFor(audience), requirements, caller);
  }

  /** Keycloak's entries for all that the caller is granted, or for those of one type. */
  list(listing: Listing): Promise<readonly GrantedPermission[]> {
    this.#parts.prepare('permissions');
    return listGranted(this.#parts.connection, listing);
  }

  /** A resource was changed; without an argument, any may have been. What was granted has ended with its lease. */
  forget(resource: string | undefined): void {
    this.#tickets.forget();
    this.#parts.planner.forget(resource);
  }

  /** Only a resource server's own credentials can read its resources. */
  #plannerFor(audience: string | undefined): Planner | undefined {
    const { prepare, connection, planner } = this.#parts;
    prepare('permissions');
    return audience === undefined && connection.authentication.confidential ? planner : undefined;
  }
}
