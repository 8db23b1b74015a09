import type { ClaimPoints } from '../claims/claim-points.ts';
import { NO_CLAIMS, withGuardClaims } from '../claims/pushed-claims.ts';
import type { RequestFacts } from '../claims/request-facts.ts';
import type { Planner } from '../paths/planner.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { Context, Place, Plan } from './question.ts';
import type { Realm } from './ruling.ts';

/** Puts the application's own claims over those of the claim points. */
export function withOwn(context: Context | undefined, own: unknown): Context {
  return { claims: withGuardClaims(context?.claims ?? NO_CLAIMS, own), own };
}

/** The claims that the configuration pushes. */
export class Contexts {
  readonly #realm: Realm;
  readonly #points: ClaimPoints;
  readonly #planner: Planner;

  constructor(realm: Realm, points: ClaimPoints, planner: Planner) {
    this.#realm = realm;
    this.#points = points;
    this.#planner = planner;
  }

  hasPoints(place?: Place): boolean {
    const owners = [this.#realm.config.enforcer, ...(place?.route.rule?.entries ?? [])];
    return owners.some((owner) => Object.keys(owner['claim-information-point']).length > 0);
  }

  /** Undefined where it is known that nothing is pushed, which spares the pipeline a step. */
  sourceFor(facts: RequestFacts | undefined, place?: Place): Plan['context'] {
    const isIdle = this.#points.started && this.#points.pointsOf(place?.route.rule).length === 0;
    return isIdle ? undefined : (token) => this.resolve(facts, token, place);
  }

  /** Of the global points, and of the place's rule. Undefined if there is no point. */
  async resolve(
    facts: RequestFacts | undefined,
    token: VerifiedToken | undefined,
    place?: Place,
  ): Promise<Context | undefined> {
    if (!this.#points.started) await this.#points.start();
    const points = this.#points.pointsOf(place?.route.rule);
    if (points.length === 0) return undefined;
    const planner = this.#planner;
    const claims = await this.#points.resolve(points, {
      tenant: this.#realm.id,
      facts,
      token,
      maxBodyBytes: this.#realm.config.enforcer['max-body-bytes'],
      tokenParameter: this.#realm.config.client['token-query-parameter'],
      relativePath: (path) => planner.rules.relativePath(path),
      // A route guard has no rule, but its router has named the parameters.
      pathParameter: (name) =>
        place?.route.reading ? planner.parameter(place.route, place.serverPattern, name) : facts?.routeParameter(name),
    });
    return { claims };
  }
}
