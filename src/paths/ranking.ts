// From a route and its candidates to what the request needs. Pure: the enforcer and `check` share it.
import type { Resource } from '../client/resource-reader.ts';
import type { Pattern } from '../config/pattern.ts';
import type { Need } from '../permissions.ts';
import { type Candidates, hasSameCase } from './candidates.ts';
import type { PathRules, Route } from './path-rules.ts';
import { lengthToLastParameter } from './pattern.ts';
import type { Located } from './resource-index.ts';
import type { Demand } from './rule.ts';
import type { Snapshot } from './snapshot.ts';

/** What one reading of a request needs. */
export type PathPlan = {
  /** The pattern that covers the request: the configured rule's, else the server's. */
  readonly pattern: Pattern | undefined;
  /** The server's best pattern, which may name parameters that the rule does not. */
  readonly serverPattern?: Pattern;
  /** The URI of the instance that takes the place of broader resources. */
  readonly instance?: Pattern | undefined;
} & (
  | { readonly kind: 'needs'; readonly needs: readonly Need[] }
  /** Any valid token passes: the method says so, or no resource covers the path and the mode is PERMISSIVE. */
  | { readonly kind: 'token' | 'permissive' }
  | { readonly kind: 'unmapped' | 'unlisted-method' }
  /** `reason` says what the server lacks. */
  | { readonly kind: 'resource-not-found' | 'scope-not-found'; readonly reason: string }
);

export type Outcome = PathPlan | { readonly kind: 'public'; readonly pattern: Pattern | undefined };

/** Resources that share a URI. */
type Group = readonly Resource[];

const groupOf = (places: readonly Located[]): Group => [
  ...new Map(places.map(({ resource }) => [resource.id, resource])).values(),
];

function neverYields({ kind, segments }: Pattern, rules: PathRules): boolean {
  const hasOwnDirectory = segments.length > 0 && segments.every(({ names }) => !names);
  return !rules.includesServer || kind === 'exact' || (rules.lazy && hasOwnDirectory);
}

/** The outcome, if nothing on the server could change it. */
export function rankByFile({ reading, rule, method, isDenyPage }: Route, rules: PathRules): Outcome | undefined {
  const pattern = rule?.pattern;
  if (isDenyPage) return { kind: 'public', pattern };
  if (method.forbidden) return { kind: 'unlisted-method', pattern };
  if (pattern && method.opensTo && neverYields(pattern, rules)) return { kind: method.opensTo, pattern };
  if (reading && (rule || rules.includesServer)) return undefined;
  return { kind: method.admitsUnmapped ? 'permissive' : 'unmapped', pattern };
}

interface Instances {
  readonly groups: readonly Group[];
  /** The longest that has the parameters' letter case. */
  readonly deciding: Pattern | undefined;
}

function chooseInstances({ instances, templates, guesses }: Candidates, whole: number): Instances | 'unknown' {
  const groups: Group[] = [];
  let deciding: Pattern | undefined;
  for (const { reading, places } of instances) {
    if (places === 'unknown') return 'unknown';
    const sameCase = places.filter((place) => hasSameCase(place, reading, templates));
    if (places.length) groups.push(groupOf(sameCase.length ? sameCase : places));
    deciding ??= sameCase[0]?.pattern;
    // Beside a guess it is not known which template applies, so each one's instance counts.
    if (deciding && (guesses.length === 0 || deciding.segments.length === whole)) break;
  }
  return { groups, deciding };
}

/** `/documents/{id}/*` stands for whatever is below a document; `/documents/{id}/audit` is a resource in its own right. */
function standsFor(pattern: Pattern, instance: Pattern): boolean {
  const { length } = pattern.segments;
  const reach = instance.segments.length;
  return (
    pattern.kind === 'wildcard' && (length < reach || (length === reach && lengthToLastParameter(pattern) === reach))
  );
}

/** What one group must grant; undefined if its resources lack the scopes. */
function needsOf(group: Group, demand: Demand, snapshot: Snapshot): Need[] | undefined {
  const { scopes: given, ifScoped, match } = demand;
  const needs = group.map((resource): Need => {
    const { id, name, scopes: available } = resource;
    const scopes = ifScoped && available.length ? (ifScoped === 'all' ? available : ifScoped) : given;
    return {
      id,
      name,
      scopes,
      match: scopes === given ? match : 'all',
      available,
      ownsName: snapshot.ownsName(resource),
    };
  });
  // One that stands alone is left to the server to judge.
  if (needs.length === 1) return needs;
  const asking = needs.filter(({ scopes }) => scopes.length > 0);
  const fitting = asking.filter(({ scopes, match, available }) =>
    scopes[match === 'all' ? 'every' : 'some']((scope) => available?.includes(scope)),
  );
  if (asking.length > 0 && fitting.length === 0) return undefined;
  return [...fitting, ...needs.filter(({ scopes }) => scopes.length === 0)];
}

const isSame = (a: Need, b: Need): boolean => a.id === b.id && a.scopes === b.scopes && a.match === b.match;

/** For a route that the file alone does not decide. docs/paths.md, "The resource", gives the order. */
export function rank(route: Route, candidates: Candidates, snapshot: Snapshot, rules: PathRules): Outcome | 'unknown' {
  const { rule, method } = route;
  const { covering, narrower, samePattern, templates, crossing, ofUsers, guesses, named } = candidates;
  const whole = route.reading?.keys.length ?? 0;
  const serverPattern = covering[0]?.pattern;

  for (const [reference, resource] of named) {
    if (resource === 'unknown') return 'unknown';
    if (resource !== 'absent') continue;
    const reason = `The rule ${rule?.pattern.source} names ${JSON.stringify(reference)}, which the resource server lacks.`;
    return { kind: 'resource-not-found', pattern: rule?.pattern, reason };
  }
  const instances = chooseInstances(candidates, whole);
  if (instances === 'unknown') return 'unknown';
  const { deciding } = instances;
  const isExact = deciding?.segments.length === whole;
  const stillCounts = (other: Pattern | undefined): boolean =>
    !deciding || (!isExact && other !== undefined && (guesses.length > 0 || !standsFor(other, deciding)));
  const pattern = rule?.pattern ?? (isExact && !templates.some(lengthToLastParameter) ? deciding : serverPattern);

  const groups = [...instances.groups];
  if (narrower && stillCounts(serverPattern)) groups.push(groupOf(covering));
  const opensTo = rule && method.opensTo;
  const entryCounts = !opensTo && !(narrower && rules.includesServer);
  const byName = entryCounts && named.size > 0 && stillCounts(rule?.pattern);
  if (entryCounts && named.size === 0) {
    const places = samePattern.length ? samePattern : covering;
    if (stillCounts(places[0]?.pattern)) {
      if (places.length) groups.push(groupOf(places));
      else if (!method.admitsUnmapped) return { kind: 'unmapped', pattern };
    }
  }
  // These can close a path, but never open one.
  if (!isExact && crossing.length)
    groups.push(...(guesses.length ? groupOf(crossing).map((each) => [each]) : [groupOf(crossing)]));
  for (const resource of groupOf([...(isExact ? [] : ofUsers), ...guesses])) groups.push([resource]);
  if (groups.length === 0 && !byName) return { kind: opensTo ?? 'permissive', pattern };

  const needs = new Map<string | undefined, Need[]>();
  for (const demand of method.demands) {
    const own = byName ? demand.resources.map((reference) => [named.get(reference) as Resource]) : [];
    for (const group of [...groups, ...own]) {
      const found = needsOf(group, demand, snapshot);
      if (!found) {
        const scopes = JSON.stringify(demand.ifScoped ?? demand.scopes);
        return { kind: 'scope-not-found', pattern, reason: `None of the path's resources has the scopes ${scopes}.` };
      }
      for (const need of found) {
        const earlier = needs.get(need.id) ?? [];
        if (!earlier.some((other) => isSame(other, need))) needs.set(need.id, [...earlier, need]);
      }
    }
  }
  return { kind: 'needs', pattern, serverPattern, instance: deciding, needs: [...needs.values()].flat() };
}
