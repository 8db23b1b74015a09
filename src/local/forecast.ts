// What Keycloak would answer to one question, where that is certain.
import type { GrantedPermission, Need, PushedClaims } from '../permissions.ts';
import { Ballot, evaluate, grantedScopes, type Motion, type Verdict } from '../policy/evaluate.ts';
import type { EvaluationContext, Identity, Policy, Rule } from '../policy/model.ts';
import type { Copy } from './copy.ts';
import { Obstacle, policyObstacle } from './obstacle.ts';

const NO_CLAIMS: PushedClaims = new Map();
const NOTHING: readonly GrantedPermission[] = [];

/** These can only permit or deny, so the other votes may settle a permission without them. Any other might throw. */
const NEVER_THROW = new Set<Rule['kind']>(['role', 'group', 'client', 'client-scope', 'user', 'time', 'aggregate']);

/** Keycloak is asked once for each resource, for all the scopes that are needed of it. None stands for all. */
function scopesByResource(needs: readonly Need[]): Map<string | undefined, readonly string[]> {
  const asked = new Map<string | undefined, readonly string[]>();
  for (const { id, scopes } of needs) {
    const earlier = asked.get(id);
    if (!earlier) asked.set(id, scopes);
    else asked.set(id, earlier.length === 0 || scopes.length === 0 ? [] : [...new Set([...earlier, ...scopes])]);
  }
  return asked;
}

export class Forecast {
  readonly #copy: Copy;
  readonly #context: EvaluationContext;
  readonly #ballot: Ballot;
  readonly #needs: readonly Need[];
  #scopes: Map<string | undefined, readonly string[]> | undefined;
  #echo: GrantedPermission['claims'];

  constructor(copy: Copy, identity: Identity, needs: readonly Need[], claims: PushedClaims | undefined, now: number) {
    this.#copy = copy;
    this.#context = { identity, attributes: claims ?? NO_CLAIMS, now: new Date(now), foretells: true };
    this.#ballot = new Ballot(this.#context);
    this.#needs = needs;
  }

  /** Keycloak's entries for one of the needs. */
  entriesFor(need: Need): readonly GrantedPermission[] | Obstacle {
    const motion = this.#motionOn(need);
    if (!motion || motion instanceof Obstacle) return motion ?? NOTHING;
    let obstacle: Obstacle | undefined;
    const scopes = grantedScopes(this.#copy.server, motion, (permission) => {
      const said = this.#ballot.askPermission(permission);
      if (this.#ballot.hasDoubts) obstacle ??= this.#obstacleAmong(permission.policies, 'reason' in said);
      return said;
    });
    const { resource } = motion.target;
    if (obstacle || !scopes || !resource) return obstacle ?? NOTHING;
    const entry: { -readonly [Key in keyof GrantedPermission]: GrantedPermission[Key] } = {
      rsid: resource.id,
      rsname: resource.name,
    };
    if (scopes.length > 0) entry.scopes = scopes;
    if (this.#context.attributes.size > 0) entry.claims = this.#echoedClaims();
    return [entry];
  }

  /** What each permission and policy says, which may be that it cannot tell. Undefined if none is asked. */
  verdictOn(need: Need): Verdict | undefined {
    const motion = this.#motionOn(need);
    if (!motion || motion instanceof Obstacle) return undefined;
    return evaluate(this.#copy.server, [{ ...motion.target, claims: this.#context.attributes }], this.#context)[0];
  }

  #motionOn({ id, scopes }: Need): Motion | Obstacle | undefined {
    if (this.#needs.length > 1) this.#scopes ??= scopesByResource(this.#needs);
    return this.#copy.motionOn(id ?? '', this.#scopes?.get(id) ?? scopes);
  }

  /** The first policy that cannot be foretold, and that matters. */
  #obstacleAmong(policies: readonly Policy[], isUndecided: boolean): Obstacle | undefined {
    for (const policy of policies) {
      const { rule } = policy;
      const outcome = this.#ballot.askPolicy(policy);
      const isDoubt = 'reason' in outcome;
      if (rule.kind === 'aggregate') {
        const inner = this.#obstacleAmong(rule.policies, isUndecided && isDoubt);
        if (inner) return inner;
      } else if (isDoubt && (isUndecided || !NEVER_THROW.has(rule.kind))) return policyObstacle(policy, outcome.reason);
    }
    return undefined;
  }

  #echoedClaims(): GrantedPermission['claims'] {
    if (this.#echo) return this.#echo;
    const echo: Record<string, readonly string[]> = {};
    for (const [name, values] of this.#context.attributes) {
      const value = values.length > 1 ? [...new Set(values)] : values.slice();
      if (name === '__proto__') Object.defineProperty(echo, name, { value, enumerable: true });
      else echo[name] = value;
    }
    this.#echo = echo;
    return this.#echo;
  }
}

/** Whether two answers grant the same on the need's resource. */
export function grantsTheSame(one: readonly GrantedPermission[], other: readonly GrantedPermission[]): boolean {
  const essence = (entries: readonly GrantedPermission[]): string =>
    JSON.stringify([entries.length > 0, [...new Set(entries.flatMap(({ scopes = [] }) => scopes))].sort()]);
  return essence(one) === essence(other);
}
