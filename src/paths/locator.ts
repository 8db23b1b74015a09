import type { Resource } from '../client/resource-reader.ts';
import type { Need } from '../permissions.ts';
import { type Steps, wait } from '../util/steps.ts';
import type { Catalog } from './catalog.ts';
import type { PathRules, Route } from './path-rules.ts';
import { compareSpecificity, foldCase, type Pattern, SEPARATOR } from './pattern.ts';
import { agreesInCase, type Reading, UNDECODED } from './request-path.ts';
import type { Located, ResourceIndex } from './resource-index.ts';
import type { ResourceNames } from './resource-names.ts';
import type { Demand, ResourceReference, Rule } from './rule.ts';

export type Location = {
  /** The pattern that covers the request: the configured rule's, else the server's. */
  readonly pattern: Pattern | undefined;
  /** The server's best pattern, which may name parameters that the rule does not. */
  readonly serverPattern?: Pattern;
} & (
  | { readonly kind: 'needs'; readonly needs: readonly Need[] }
  | { readonly kind: 'unmapped' }
  | { readonly kind: 'resource-not-found'; readonly reference: ResourceReference }
  | { readonly kind: 'scope-not-found'; readonly scopes: readonly string[] }
);

/** Everything that the search for one request's resources goes by. */
interface Search {
  readonly reading: Reading;
  readonly rule: Rule | undefined;
  readonly index: ResourceIndex;
  /** Whether `index` is a listing, rather than the answer to a lookup. */
  readonly listed: boolean;
  readonly caller: string | undefined;
  /** The resources under the server's best pattern that is not exact. */
  readonly covering: readonly Located[];
  /** That pattern, if it takes the place of the rule's own resource. */
  readonly replacing: Pattern | undefined;
}

interface Instances {
  /** Each group is resources that share a URI. */
  readonly groups: readonly (readonly Resource[])[];
  /** Whether they take the place of the rule's own resource, rather than having to grant beside it. */
  readonly suffice: boolean;
  readonly pattern?: Pattern;
}

const NONE: readonly never[] = [];
const NO_INSTANCES: Instances = { groups: NONE, suffice: false };

const lastParameter = (pattern: Pattern | undefined): number =>
  pattern ? pattern.segments.findLastIndex(({ parameter }) => parameter !== undefined) : -1;

function resourcesOf(places: readonly Located[]): Resource[] {
  const resources = places.map(({ resource }) => resource);
  return resources.length > 1 ? [...new Map(resources.map((resource) => [resource.id, resource])).values()] : resources;
}

/** Of resources that share a URI, those that have the scopes. One that stands alone is left to the server to judge. */
function withScopes(group: readonly Resource[], { scopes, match }: Demand): readonly Resource[] {
  if (group.length === 1 || scopes.length === 0) return group;
  return group.filter((resource) =>
    scopes[match === 'all' ? 'every' : 'some']((scope) => resource.scopes.includes(scope)),
  );
}

/** `/documents/{id}/*` stands for whatever is below a document; `/documents/{id}/audit` is a resource in its own right. */
function endsInParameter(pattern: Pattern, length: number): boolean {
  return pattern.kind === 'wildcard' && pattern.segments.length === length && lastParameter(pattern) === length - 1;
}

function hasOwnDirectory({ kind, segments }: Pattern): boolean {
  return kind !== 'template' && segments.length > 0 && segments.every(({ parameter }) => parameter === undefined);
}

/** From a route to the resources that decide it. */
export class Locator {
  readonly #rules: PathRules;
  readonly #catalog: Catalog;
  readonly #names: ResourceNames;

  constructor(rules: PathRules, catalog: Catalog, names: ResourceNames) {
    this.#rules = rules;
    this.#catalog = catalog;
    this.#names = names;
  }

  /** For a route whose mode is DISABLED: whether no more specific resource on the server overrules it. */
  *staysPublic({ reading, rule }: Route): Steps<boolean> {
    if (!reading || !rule) return false;
    const { includesServer, lazy } = this.#rules;
    if (!includesServer || rule.pattern.kind === 'exact' || (lazy && hasOwnDirectory(rule.pattern))) return true;
    const search = yield* this.#begin(reading, rule, undefined, true);
    const exact = search.index.byShape(reading.keys.join(SEPARATOR));
    return !search.replacing && exact.length === 0;
  }

  *locate({ reading, rule, method }: Route, caller: string | undefined): Steps<Location> {
    if (!reading || (!rule && !this.#rules.includesServer)) return { kind: 'unmapped', pattern: undefined };
    const needsPatterns = this.#rules.includesServer || method.demands.some(({ resources }) => resources.length === 0);
    const search = yield* this.#begin(reading, rule, caller, needsPatterns);
    const instances = this.#mayHaveInstances(search) ? yield* this.#instances(search) : NO_INSTANCES;
    const pattern = rule?.pattern ?? instances.pattern ?? search.replacing;
    const needs: Need[] = [];

    for (const demand of method.demands) {
      const groups = [...instances.groups];
      if (!instances.suffice) {
        if (search.replacing) groups.push(resourcesOf(search.covering));
        else if (demand.resources.length === 0) groups.push(...(yield* this.#byPath(search)));
        else
          for (const reference of demand.resources) {
            const listed = 'id' in reference ? search.index.byId(reference.id) : search.index.ownByName(reference.name);
            const resource = listed ?? (yield* this.#names.ofRule(reference));
            if (!resource) return { kind: 'resource-not-found', pattern, reference };
            groups.push([resource]);
          }
      }
      for (const group of groups) {
        // Under PERMISSIVE a missing resource admits, which must not cancel an instance that was found.
        if (group.length === 0 && groups.length > 1 && method.mode === 'PERMISSIVE') continue;
        if (group.length === 0) return { kind: 'unmapped', pattern };
        const fitting = withScopes(group, demand);
        if (fitting.length === 0) return { kind: 'scope-not-found', pattern, scopes: demand.scopes };
        for (const { id, name, scopes: available } of fitting)
          needs.push({ id, name, scopes: demand.scopes, match: demand.match, available });
      }
    }
    return { kind: 'needs', pattern, serverPattern: search.covering[0]?.pattern, needs };
  }

  *#begin(reading: Reading, rule: Rule | undefined, caller: string | undefined, needsPatterns: boolean): Steps<Search> {
    const listing = yield* wait(this.#catalog.owned.get());
    const index =
      listing ?? (needsPatterns ? yield* this.#catalog.matchOnServer(reading, caller) : this.#catalog.nothing);
    const covering = needsPatterns ? index.patterns.match(reading) : NONE;
    const best = this.#rules.includesServer ? covering[0]?.pattern : undefined;
    const replacing = best && (!rule || compareSpecificity(best, rule.pattern) > 0) ? best : undefined;
    return { reading, rule, index, listed: listing !== undefined, caller, covering, replacing };
  }

  #mayHaveInstances({ rule }: Search): boolean {
    return this.#rules.includesServer ? rule?.pattern.kind !== 'exact' : lastParameter(rule?.pattern) >= 0;
  }

  /** The resources whose URI is the path, or the path up to its last parameter. */
  *#instances(search: Search): Steps<Instances> {
    const { reading, rule, replacing } = search;
    const groups: Resource[][] = [];
    const prefix = Math.max(lastParameter(rule?.pattern), lastParameter(replacing)) + 1;
    const whole = reading.keys.length;
    for (const length of prefix > 0 && prefix < whole ? [whole, prefix] : [whole]) {
      const { found, sameCase } = yield* this.#exact(search, length);
      if (found.length === 0) continue;
      groups.push(resourcesOf(sameCase.length ? sameCase : found));
      if (sameCase.length === 0) continue;
      const suffice = length === whole || !replacing || endsInParameter(replacing, length);
      return { groups, suffice, pattern: length === whole && prefix === 0 ? sameCase[0]?.pattern : undefined };
    }
    return { groups, suffice: false };
  }

  /** Those with the first `length` segments as their exact URI, and among them those whose parameters have its case. */
  *#exact(search: Search, length: number): Steps<{ found: readonly Located[]; sameCase: readonly Located[] }> {
    const { reading, rule, replacing, index, caller } = search;
    const isParameter = (position: number): boolean =>
      (rule?.pattern.segments[position]?.parameter ?? replacing?.segments[position]?.parameter) !== undefined;
    const values = reading.values.slice(0, length);
    // A handler gets its parameters decoded, however they were spelt.
    const keys = values.map((value, position) => (isParameter(position) ? foldCase(value) : reading.keys[position]));
    const shape = keys.join(SEPARATOR);
    if (keys.includes('') || shape.includes(UNDECODED)) return { found: NONE, sameCase: NONE };

    const sort = (places: readonly Located[]): { found: readonly Located[]; sameCase: readonly Located[] } => ({
      found: places,
      sameCase: places.filter(
        ({ pattern }) =>
          agreesInCase(pattern, reading) &&
          pattern.segments.every(
            (segment, at) => !isParameter(at) || ('text' in segment && segment.text === values[at]),
          ),
      ),
    });
    const known = sort(index.byShape(shape));
    const complete = this.#catalog.owned === this.#catalog.everything;
    if (complete || (search.listed && known.sameCase.length > 0)) return known;
    return sort([...known.found, ...(yield* this.#catalog.lookUpExact(values, shape, caller))]);
  }

  /** For a rule that names no resource: the one with the rule's own pattern, else what the server's URIs alone would give. */
  *#byPath(search: Search): Steps<Instances['groups']> {
    const { rule, index, covering } = search;
    if (!rule) return [NONE];
    const samePattern = rule.pattern.kind === 'exact' ? NONE : index.byShape(rule.pattern.shape);
    if (samePattern.length) return [resourcesOf(samePattern)];
    const { groups, suffice } = yield* this.#instances({ ...search, replacing: covering[0]?.pattern });
    return suffice ? groups : [...groups, resourcesOf(covering)];
  }
}
