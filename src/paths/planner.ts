import type { ResourceReader } from '../client/resource-reader.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { type Pattern, SEPARATOR } from '../config/pattern.ts';
import type { Need } from '../permissions.ts';
import type { Reporter } from '../reporter.ts';
import { deepFreeze } from '../util/json.ts';
import { type Candidates, gather, goesByPatternAlone, goesByUris, type Instance } from './candidates.ts';
import { Listing } from './listing.ts';
import { tooManyLookups } from './lookups.ts';
import { Memo } from './memo.ts';
import { Mounts } from './mounts.ts';
import { PathRules, type Route } from './path-rules.ts';
import { lengthToLastParameter, parameterOf } from './pattern.ts';
import { type Outcome, type PathPlan, rank, rankByFile } from './ranking.ts';
import type { Located } from './resource-index.ts';
import { type Named, ResourceNames } from './resource-names.ts';
import { MAX_LISTED, type Snapshot } from './snapshot.ts';
import { UriLookups } from './uri-lookups.ts';

export type { Named, PathPlan };

/** Something that holds for as long as the lookups behind it do. */
interface Expiring<T> {
  readonly value: T;
  /** Epoch ms. */
  readonly expiresAt: number;
}

const sameTexts = (a: readonly string[] = [], b: readonly string[] = []): boolean =>
  a.length === b.length && a.every((text, index) => text === b[index]);

const sameNeed = (a: Need, b: Need | undefined): boolean =>
  b !== undefined &&
  a.id === b.id &&
  a.name === b.name &&
  a.match === b.match &&
  a.ownsName === b.ownsName &&
  sameTexts(a.scopes, b.scopes) &&
  sameTexts(a.available, b.available);

/** The resource that a public rule yielded to may be gone by now. */
const guarded = (outcome: Outcome): PathPlan =>
  outcome.kind === 'public' ? { kind: 'token', pattern: outcome.pattern } : outcome;

/** All that the rest of the package may ask of paths and resources. What is unknown rejects. */
export class Planner {
  readonly rules: PathRules;
  readonly #listing: Listing;
  /** Every owner's resources, which stand in for lookups once a caller has made too many. */
  readonly #everything: Listing;
  readonly #uris: UriLookups;
  readonly #names: ResourceNames;
  readonly #mounts: Mounts;
  /** The outcomes under the snapshot `#rememberedFor`, by reading. */
  readonly #outcomes = new Memo<Expiring<Outcome>>();
  /** The same by the server's best pattern, for the many paths that have no resource of their own. */
  readonly #byPattern = new Memo<Outcome>();
  #rememberedFor: Snapshot | undefined;
  /** Equal needs are one frozen array, whichever path and snapshot led to them. */
  readonly #needs = new Memo<readonly Need[]>();

  constructor(reader: ResourceReader, settings: EnforcerSettings, reporter: Reporter) {
    const rules = new PathRules(settings);
    const { lifespan, 'max-entries': maxEntries } = settings['path-cache'];
    // Under lazy loading the list does the work of cached lookups, so switching those off reaches it too.
    const common = { reader, reporter, lifespan: maxEntries === 0 && rules.lazy ? 0 : lifespan };
    const server = { server: MAX_LISTED };
    const hasInstances = ({ pattern, entries }: PathRules['rules'][number]): boolean =>
      lengthToLastParameter(pattern) > 0 || entries.every(({ id, name }) => !id && !name);
    const needsUsers = rules.includesServer || rules.rules.some((rule) => rule.enforced && hasInstances(rule));
    const anyone = rules.eager ? Infinity : MAX_LISTED;

    this.rules = rules;
    this.#everything = new Listing({ ...common, limits: { anyone, ...(needsUsers && server) } });
    this.#listing = needsUsers ? this.#everything : new Listing({ ...common, limits: server });
    this.#uris = new UriLookups(reader, settings, reporter);
    this.#names = new ResourceNames(reader, this.#everything, settings, reporter);
    this.#mounts = new Mounts(rules, reporter);
  }

  /** Whether anyone may pass. */
  async isPublic(route: Route): Promise<boolean> {
    if (!route.isDenyPage && (route.method.mode !== 'DISABLED' || !route.rule)) return false;
    return (this.#known(route) ?? (await this.#find(route, undefined))).kind === 'public';
  }

  /** For a route that is not public. `caller` pays for lookups; it is undefined for an anonymous one. */
  async plan(route: Route, caller: string | undefined): Promise<PathPlan> {
    return this.knownPlan(route) ?? guarded(await this.#find(route, caller));
  }

  /** The same, if it takes no work. */
  knownPlan(route: Route): PathPlan | undefined {
    const outcome = this.#known(route);
    return outcome && guarded(outcome);
  }

  /** The decoded value of a parameter of the route's rule, or else of the server's pattern. */
  parameter({ rule, reading }: Route, serverPattern: Pattern | undefined, name: string): string | undefined {
    for (const pattern of [...(rule?.patterns ?? []), serverPattern]) {
      const value = pattern && reading && parameterOf(pattern, reading, name);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  /** What each name or id of a guard stands for. */
  async named(names: readonly string[], caller: string | undefined): Promise<Named[]> {
    const listing = this.#listing;
    return this.#names.ofGuard(
      names,
      listing.loaded ? (listing.current() ?? (await listing.get())) : undefined,
      caller,
    );
  }

  /** For explanations: the server's URIs that match the path, as far as they have been listed. */
  async placesOf({ reading }: Route): Promise<Located[]> {
    if (!reading || !this.#listing.loaded) return [];
    const snapshot = await this.#listing.get().catch(() => undefined);
    return snapshot ? [...snapshot.exactly(reading.keys.join(SEPARATOR)), ...snapshot.matching(reading)] : [];
  }

  /** Is told, for each request, where the path enforcer is mounted. */
  noteMount(prefix: string): void {
    if (this.#mounts.note(prefix)) this.#mounts.check(this.#listing.current());
  }

  /** Loads what the first request would otherwise wait for. */
  async load(): Promise<void> {
    if (!this.rules.lazy) await this.#listing.get();
  }

  /** A resource was changed, or turned out to be gone. Without an argument, any may have been. */
  forget(nameOrId?: string): void {
    this.#names.clear();
    this.#uris.clear();
    for (const listing of new Set([this.#listing, this.#everything])) listing.changed(nameOrId);
  }

  close(): void {
    this.#listing.close();
    this.#everything.close();
  }

  #keyOf(route: Route): string {
    return goesByUris(route, this.rules) ? (route.reading?.id ?? '') : '';
  }

  /** The outcome, if it takes no work. */
  #known(route: Route): Outcome | undefined {
    const byFile = rankByFile(route, this.rules);
    if (byFile || this.#listing.current() !== this.#rememberedFor) return byFile;
    const kept = this.#outcomes.get(route.method, this.#keyOf(route));
    return kept && (kept.expiresAt === Infinity || Date.now() < kept.expiresAt) ? kept.value : undefined;
  }

  /** Gathers the candidates, looks up what the snapshot leaves open, and ranks them. */
  async #find(route: Route, caller: string | undefined): Promise<Outcome> {
    let snapshot = this.#listing.current() ?? (await this.#listing.get());
    this.#mounts.check(snapshot);
    if (snapshot.unread && gather(route, snapshot, this.rules, { instances: true, names: true }) === 'unknown')
      snapshot = await this.#listing.get(true);
    // A public suffix is for files, which are too many to look up one by one.
    const isForFiles = route.method.opensTo !== undefined && route.rule?.pattern.kind === 'suffix';
    let found = await this.#rankWithLookups(route, snapshot, caller, this.rules.eager || isForFiles);
    if (!found && snapshot.owners === 'anyone') {
      // The caller's budget is used up, so a recent list stands in for its lookups.
      snapshot = await this.#listing.getRecent(true);
      const listed = await this.#rankWithLookups(route, snapshot, caller, true);
      found = listed && { value: listed.value, expiresAt: 0 };
    }
    if (!found) throw tooManyLookups();
    this.#remember(route, snapshot, found);
    return found.value;
  }

  /** Undefined if something that decides stays unknown. With `trusted`, a list of all resources needs no lookups. */
  async #rankWithLookups(
    route: Route,
    listed: Snapshot,
    caller: string | undefined,
    trusted: boolean,
  ): Promise<Expiring<Outcome> | undefined> {
    let [snapshot, expiresAt] = [listed, Infinity];
    if (listed.owners === 'nobody' && route.reading && goesByUris(route, this.rules)) {
      const found = await this.#uris.matching(route.reading, listed, caller);
      if (!found) return undefined;
      [snapshot, expiresAt] = [listed.with({ listed: found.index }), found.expiresAt];
    }
    const gathered = gather(route, snapshot, this.rules, {
      instances: trusted && listed.owners === 'anyone',
      names: false,
    });
    if (gathered === 'unknown') return undefined;
    const namesAreListed = ![...gathered.named.values()].includes('unknown');
    const isOpen = !namesAreListed || gathered.instances.some(({ places }) => places === 'unknown');
    const filled = isOpen ? await this.#lookUp(gathered, snapshot, caller) : { value: gathered, expiresAt };
    const value = this.#rank(route, filled.value, snapshot, namesAreListed);
    return value === 'unknown' ? undefined : { value, expiresAt: Math.min(expiresAt, filled.expiresAt) };
  }

  #rank(route: Route, candidates: Candidates, snapshot: Snapshot, namesAreListed: boolean): Outcome | 'unknown' {
    // A strict reading may match only some of the resources that share a pattern.
    const isUsual = namesAreListed && !route.lenient;
    const isShared = isUsual && snapshot === this.#rememberedFor && goesByPatternAlone(candidates);
    const shape = candidates.covering[0]?.pattern.shape ?? '';
    const kept = isShared && this.#byPattern.get(route.method, shape);
    if (kept) return kept;
    const ranked = rank(route, candidates, snapshot, this.rules);
    if (ranked === 'unknown') return ranked;
    const outcome = ranked.kind === 'needs' ? { ...ranked, needs: this.#shared(route, ranked.needs) } : ranked;
    if (isShared) this.#byPattern.set(route.method, shape, outcome);
    return outcome;
  }

  async #lookUp(candidates: Candidates, snapshot: Snapshot, caller: string | undefined): Promise<Expiring<Candidates>> {
    let expiresAt = Infinity;
    const named = new Map(candidates.named);
    for (const [reference, resource] of named) {
      if (resource !== 'unknown') continue;
      const found = await this.#names.ofRule(reference);
      named.set(reference, found.resource);
      expiresAt = Math.min(expiresAt, found.expiresAt);
    }
    const fill = async (instance: Instance): Promise<Instance> => {
      const found = instance.places === 'unknown' && (await this.#uris.exact(instance.reading, snapshot, caller));
      if (!found) return instance;
      expiresAt = Math.min(expiresAt, found.expiresAt);
      return { ...instance, places: [...snapshot.exactly(instance.shape), ...found.index.exactly(instance.shape)] };
    };
    const instances = await Promise.all(candidates.instances.map(fill));
    return { value: { ...candidates, named, instances }, expiresAt };
  }

  #remember(route: Route, snapshot: Snapshot, found: Expiring<Outcome>): void {
    if (snapshot !== this.#listing.current()) return;
    if (snapshot !== this.#rememberedFor) for (const memo of [this.#outcomes, this.#byPattern]) memo.clear();
    this.#rememberedFor = snapshot;
    this.#outcomes.set(route.method, this.#keyOf(route), found);
  }

  #shared({ method }: Route, needs: readonly Need[]): readonly Need[] {
    const key = needs.map(({ id }) => id).join();
    const kept = this.#needs.get(method, key);
    if (kept?.length === needs.length && needs.every((need, index) => sameNeed(need, kept[index]))) return kept;
    this.#needs.set(method, key, deepFreeze(needs));
    return needs;
  }
}
