// Decides targets as Keycloak does, and records who said what. No I/O, and no clock but the context's.
import type { EvaluationContext, Outcome, Permission, Policy, Strategy, Target } from './model.ts';
import { combine, negate, permitIf, unknown } from './outcome.ts';
import type { ResourceServer } from './resource-server.ts';
import { evaluateRule } from './rules.ts';
import { tally, type Vote } from './tally.ts';

/** `effect` is the policy's last word: negative logic is already applied. */
export type PolicyTrace = Outcome & {
  readonly name: string;
  readonly type: string;
  readonly negative: boolean;
  /** These two are present for an aggregate. */
  readonly strategy?: Strategy;
  readonly policies?: readonly PolicyTrace[];
};

/** A permission without policies abstains. One that an owner set up decides for that owner without asking them. */
export type PermissionTrace = (Outcome | { readonly effect: 'abstain' }) & {
  readonly name: string;
  readonly type: Permission['type'];
  readonly strategy: Strategy;
  readonly scopes: readonly string[];
  readonly policies: readonly PolicyTrace[];
};

/** Plain JSON. */
export interface Verdict {
  readonly resource: { readonly id: string; readonly name: string } | undefined;
  readonly askedScopes: readonly string[];
  /** Something is granted. It may be less than was asked: see `scopes`. */
  readonly granted: boolean;
  readonly scopes: readonly string[];
  readonly claims: Readonly<Record<string, readonly string[]>>;
  /** What decided: the permissions, a share, the server's mode, or that no permission applies. */
  readonly basis: 'permissions' | 'share' | 'disabled' | 'permissive' | 'no-permission';
  readonly permissions: readonly PermissionTrace[];
  /** Why Keycloak's answer could differ from this one, which counts every doubt as a denial. Empty when certain. */
  readonly cannotEvaluate: readonly string[];
  /** Why Keycloak would fail the whole request with a 500. If there are any, nothing is granted. */
  readonly errors: readonly string[];
}

type Said = Outcome | { readonly effect: 'abstain' };

const ABSTAIN: Said = { effect: 'abstain' };

/** Asks each policy once, and all of them: a script may add claims or throw. */
export class Ballot {
  /** What each policy that was asked said, after negative logic. */
  readonly outcomes = new Map<Policy, Outcome>();
  /** Whether any of them could not tell, or would throw. */
  hasDoubts = false;
  readonly #context: EvaluationContext;
  readonly #runScript: ((policy: Policy, file: string) => Outcome | undefined) | undefined;

  /** Only scripts look at the target, so without `runScript` one ballot serves all the targets of a request. */
  constructor(context: EvaluationContext, runScript?: (policy: Policy, file: string) => Outcome | undefined) {
    this.#context = context;
    this.#runScript = runScript;
  }

  askPermission({ strategy, policies }: Permission): Said {
    return policies.length === 0 ? ABSTAIN : this.#count(strategy, policies);
  }

  askPolicy(policy: Policy): Outcome {
    let outcome = this.outcomes.get(policy);
    if (!outcome) {
      outcome = policy.negative ? negate(this.#evaluate(policy)) : this.#evaluate(policy);
      this.outcomes.set(policy, outcome);
      this.hasDoubts ||= 'reason' in outcome;
    }
    return outcome;
  }

  trace(policy: Policy): PolicyTrace {
    const { name, type, negative, rule } = policy;
    const trace = { name, type, negative, ...this.askPolicy(policy) };
    if (rule.kind !== 'aggregate') return trace;
    return { ...trace, strategy: rule.strategy, policies: rule.policies.map((member) => this.trace(member)) };
  }

  #evaluate(policy: Policy): Outcome {
    const { rule } = policy;
    if (rule.kind === 'aggregate') return this.#count(rule.strategy, rule.policies);
    if (rule.kind !== 'script') return evaluateRule(rule, this.#context);
    return this.#runScript?.(policy, rule.file) ?? unknown('scripts run on the server only');
  }

  #count(strategy: Strategy, policies: readonly Policy[]): Outcome {
    return combine(
      strategy,
      policies.map((policy) => this.askPolicy(policy)),
    );
  }
}

/** A target with the permissions that apply to it, in the groups that Keycloak asks one after another. */
export interface Motion {
  readonly target: Target;
  readonly groups: readonly (readonly Permission[])[];
}

export function motionOn(server: ResourceServer, target: Target): Motion {
  const asksPolicies = server.mode !== 'DISABLED' && !target.shared;
  return { target, groups: asksPolicies ? server.permissionsFor(target.resource, target.scopes) : [] };
}

function basisWithoutPermissions(server: ResourceServer, target: Target): Verdict['basis'] {
  if (server.mode === 'DISABLED') return 'disabled';
  if (target.shared) return 'share';
  return server.mode === 'PERMISSIVE' && !target.resource?.ownerManagedAccess ? 'permissive' : 'no-permission';
}

/** The granted scopes, or undefined for no grant. Every doubt counts as a denial. */
export function grantedScopes(
  server: ResourceServer,
  { target, groups }: Motion,
  ask: (permission: Permission) => Said,
  permitsFirst = true,
): readonly string[] | undefined {
  const votes: Vote[] = [];
  let applies = false;
  for (const group of groups) {
    // Within a group Keycloak's order is that of random ids. Permits first is the stricter extreme.
    const start = votes.length;
    for (const permission of group) {
      applies = true;
      const { effect } = ask(permission);
      const vote = { permission, permits: effect === 'permit' };
      if (effect === 'abstain') continue;
      if (vote.permits === permitsFirst && votes.length > start) votes.splice(start, 0, vote);
      else votes.push(vote);
    }
  }
  if (applies) return tally(server, target, votes);
  const isOpen = basisWithoutPermissions(server, target) !== 'no-permission';
  return isOpen && (target.scopes.length > 0 || !target.resource?.scopes.length) ? target.scopes : undefined;
}

/** `repeated` has the permissions that also apply to another target of the request. */
function decide(
  server: ResourceServer,
  motion: Motion,
  context: EvaluationContext,
  repeated: ReadonlySet<Permission>,
): Verdict {
  const { target, groups } = motion;
  const { resource, scopes: askedScopes } = target;
  const claims = new Map([...target.claims].map(([name, values]) => [name, new Set(values)]));
  const ballot = new Ballot(context, (policy, file) => context.runScript?.({ file, policy, target, claims }));
  const isOwners = ({ type }: Permission): boolean => type === 'uma' && resource?.ownerId === context.identity.id;
  const ask = (permission: Permission): Said => {
    if (!isOwners(permission)) return ballot.askPermission(permission);
    if (repeated.has(permission)) return unknown('Keycloak may take its votes from another resource of the request');
    // Keycloak counts the owner as having no votes at all, which only UNANIMOUS reads as consent.
    return permitIf(permission.strategy === 'UNANIMOUS');
  };

  const scopes = grantedScopes(server, motion, ask);
  const cannotEvaluate: string[] = [];
  const errors: string[] = [];
  const permissions = groups.flat().map((permission): PermissionTrace => {
    const { name, type, strategy } = permission;
    const said = ask(permission);
    if (isOwners(permission) && 'reason' in said) cannotEvaluate.push(`Permission "${name}": ${said.reason}`);
    const policies = isOwners(permission) ? [] : permission.policies.map((policy) => ballot.trace(policy));
    return { name, type, strategy, scopes: permission.scopes, ...said, policies };
  });
  for (const [{ name, rule }, outcome] of ballot.outcomes)
    if ('reason' in outcome && rule.kind !== 'aggregate')
      (outcome.effect === 'error' ? errors : cannotEvaluate).push(`Policy "${name}": ${outcome.reason}`);
  const inheritsScopes = resource && askedScopes.some((scope) => !resource.scopes.includes(scope));
  if (inheritsScopes && grantedScopes(server, motion, ask, false)?.length !== scopes?.length)
    cannotEvaluate.push('Permissions disagree on an inherited scope, and Keycloak asks them in no fixed order');

  const granted = scopes !== undefined && errors.length === 0;
  return {
    resource: resource && { id: resource.id, name: resource.name },
    askedScopes,
    granted,
    scopes: granted ? scopes : [],
    claims: Object.fromEntries([...claims].map(([name, values]) => [name, [...values]])),
    basis: permissions.length > 0 ? 'permissions' : basisWithoutPermissions(server, target),
    permissions,
    cannotEvaluate,
    errors,
  };
}

/** One verdict for each target of a request, in their order. */
export function evaluate(server: ResourceServer, targets: readonly Target[], context: EvaluationContext): Verdict[] {
  const motions = targets.map((target) => motionOn(server, target));
  const seen = new Set<Permission>();
  const repeated = new Set<Permission>();
  for (const permission of motions.flatMap(({ groups }) => groups.flat()))
    (seen.has(permission) ? repeated : seen).add(permission);
  return motions.map((motion) => decide(server, motion, context, repeated));
}
