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

/** Asks policies for one target, each of them once, and all of them: a script may add claims or throw. */
class Ballot {
  readonly claims: Map<string, Set<string>>;
  readonly cannotEvaluate: string[] = [];
  readonly errors: string[] = [];
  readonly #traces = new Map<Policy, PolicyTrace>();
  readonly #target: Target;
  readonly #context: EvaluationContext;

  constructor(target: Target, context: EvaluationContext) {
    this.claims = new Map([...target.claims].map(([name, values]) => [name, new Set(values)]));
    this.#target = target;
    this.#context = context;
  }

  /** `repeated` says that the permission also applies to another target of the request. */
  askPermission({ name, type, strategy, scopes, policies }: Permission, repeated: boolean): PermissionTrace {
    const heading = { name, type, strategy, scopes };
    if (type === 'uma' && this.#target.resource?.ownerId === this.#context.identity.id) {
      // Keycloak counts the owner as having no votes at all, which only UNANIMOUS reads as consent.
      if (!repeated) return { ...heading, ...permitIf(strategy === 'UNANIMOUS'), policies: [] };
      const reason = 'Keycloak may take its votes from another resource of the request';
      this.cannotEvaluate.push(`Permission "${name}": ${reason}`);
      return { ...heading, ...unknown(reason), policies: [] };
    }
    if (policies.length === 0) return { ...heading, effect: 'abstain', policies: [] };
    const votes = policies.map((policy) => this.#askPolicy(policy));
    return { ...heading, ...combine(strategy, votes), policies: votes };
  }

  #askPolicy(policy: Policy): PolicyTrace {
    const trace = this.#traces.get(policy) ?? this.#trace(policy);
    this.#traces.set(policy, trace);
    return trace;
  }

  #trace(policy: Policy): PolicyTrace {
    const { name, type, negative, rule } = policy;
    const withLogic = (outcome: Outcome): PolicyTrace => ({
      name,
      type,
      negative,
      ...(negative ? negate(outcome) : outcome),
    });
    if (rule.kind === 'aggregate') {
      const policies = rule.policies.map((member) => this.#askPolicy(member));
      return { ...withLogic(combine(rule.strategy, policies)), strategy: rule.strategy, policies };
    }
    const outcome = rule.kind === 'script' ? this.#runScript(policy, rule.file) : evaluateRule(rule, this.#context);
    if ('reason' in outcome)
      (outcome.effect === 'error' ? this.errors : this.cannotEvaluate).push(`Policy "${name}": ${outcome.reason}`);
    return withLogic(outcome);
  }

  #runScript(policy: Policy, file: string): Outcome {
    const call = { file, policy, target: this.#target, claims: this.claims };
    return this.#context.runScript?.(call) ?? unknown('scripts run on the server only');
  }
}

function basisWithoutPermissions(server: ResourceServer, target: Target): Verdict['basis'] {
  if (server.mode === 'DISABLED') return 'disabled';
  if (target.shared) return 'share';
  return server.mode === 'PERMISSIVE' && !target.resource?.ownerManagedAccess ? 'permissive' : 'no-permission';
}

/** Within a group Keycloak's order is that of random ids, so both extremes are counted and the stricter one stands. */
function countVotes(server: ResourceServer, target: Target, groups: readonly Vote[][], doubts: string[]) {
  const ordered = (permitsFirst: boolean): Vote[] =>
    groups.flatMap((votes) => [
      ...votes.filter(({ permits }) => permits === permitsFirst),
      ...votes.filter(({ permits }) => permits !== permitsFirst),
    ]);
  const strict = tally(server, target, ordered(true));
  const inheritsScopes = target.resource && target.scopes.some((scope) => !target.resource?.scopes.includes(scope));
  if (inheritsScopes && tally(server, target, ordered(false))?.length !== strict?.length)
    doubts.push('Permissions disagree on an inherited scope, and Keycloak asks them in no fixed order');
  return strict;
}

function decide(
  server: ResourceServer,
  { target, groups }: { target: Target; groups: readonly Permission[][] },
  context: EvaluationContext,
  repeated: ReadonlySet<Permission>,
): Verdict {
  const { resource, scopes: askedScopes } = target;
  const ballot = new Ballot(target, context);
  const permissions: PermissionTrace[] = [];
  const votes = groups.map((group) =>
    group.flatMap((permission) => {
      const trace = ballot.askPermission(permission, repeated.has(permission));
      permissions.push(trace);
      return trace.effect === 'abstain' ? [] : [{ permission, permits: trace.effect === 'permit' }];
    }),
  );

  const basis = permissions.length > 0 ? 'permissions' : basisWithoutPermissions(server, target);
  let scopes: readonly string[] | undefined;
  if (basis === 'permissions') scopes = countVotes(server, target, votes, ballot.cannotEvaluate);
  else if (basis !== 'no-permission' && (askedScopes.length > 0 || !resource?.scopes.length)) scopes = askedScopes;
  if (ballot.errors.length > 0) scopes = undefined;

  return {
    resource: resource && { id: resource.id, name: resource.name },
    askedScopes,
    granted: scopes !== undefined,
    scopes: scopes ?? [],
    claims: Object.fromEntries([...ballot.claims].map(([name, values]) => [name, [...values]])),
    basis,
    permissions,
    cannotEvaluate: ballot.cannotEvaluate,
    errors: ballot.errors,
  };
}

/** One verdict for each target of a request, in their order. */
export function evaluate(server: ResourceServer, targets: readonly Target[], context: EvaluationContext): Verdict[] {
  const cases = targets.map((target) => {
    const asksPolicies = server.mode !== 'DISABLED' && !target.shared;
    return { target, groups: asksPolicies ? server.permissionsFor(target.resource, target.scopes) : [] };
  });
  const seen = new Set<Permission>();
  const repeated = new Set<Permission>();
  for (const permission of cases.flatMap(({ groups }) => groups.flat()))
    (seen.has(permission) ? repeated : seen).add(permission);
  return cases.map((each) => decide(server, each, context, repeated));
}
