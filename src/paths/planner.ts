import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import type { Need } from '../permissions.ts';
import type { Reporter } from '../reporter.ts';
import { run } from '../util/steps.ts';
import { Catalog } from './catalog.ts';
import { Locator } from './locator.ts';
import { PathRules, type Route } from './path-rules.ts';
import { type Pattern, SEPARATOR } from './pattern.ts';
import type { Located } from './resource-index.ts';
import { ResourceNames } from './resource-names.ts';

/** What one reading of a request needs. */
export type PathPlan = {
  /** The pattern that covers the request: the configured rule's, else the server's. */
  readonly pattern: Pattern | undefined;
  /** The server's best pattern, which may name parameters that the rule does not. */
  readonly serverPattern?: Pattern;
} & (
  | { readonly kind: 'needs'; readonly needs: readonly Need[] }
  /** Any valid token passes: the method says so, or no resource covers the path and the mode is PERMISSIVE. */
  | { readonly kind: 'token' | 'permissive' }
  | { readonly kind: 'unmapped' | 'unlisted-method' }
  /** `reason` says what the server lacks. */
  | { readonly kind: 'resource-not-found' | 'scope-not-found'; readonly reason: string }
);

/** `by-name` leaves the choice to Keycloak. */
export type Named = (Pick<Resource, 'id' | 'name' | 'scopes'> & Pick<Need, 'ownsName'>) | 'by-name' | 'missing';

/** All that the rest of the package may ask of paths and resources. What is unknown rejects. */
export class Planner {
  readonly rules: PathRules;
  readonly catalog: Catalog;
  readonly #names: ResourceNames;
  readonly #locator: Locator;

  constructor(reader: ResourceReader, settings: EnforcerSettings, reporter: Reporter) {
    this.rules = new PathRules(settings);
    this.catalog = new Catalog(reader, settings, reporter, this.rules.includesServer && !this.rules.lazy);
    this.#names = new ResourceNames(reader, this.catalog, settings, reporter);
    this.#locator = new Locator(this.rules, this.catalog, this.#names);
  }

  /** Whether anyone may pass. */
  async isPublic(route: Route): Promise<boolean> {
    const { isDenyPage, method } = route;
    return isDenyPage || (method.mode === 'DISABLED' && !method.forbidden && run(this.#locator.staysPublic(route)));
  }

  /** For a route that is not public. `caller` pays for lookups; it is undefined for an anonymous one. */
  async plan(route: Route, caller: string | undefined): Promise<PathPlan> {
    const { method, rule } = route;
    if (method.forbidden) return { kind: 'unlisted-method', pattern: rule?.pattern };
    if (method.demands.length === 0) return { kind: 'token', pattern: rule?.pattern };
    const location = await run(this.#locator.locate(route, caller));
    const { pattern } = location;
    switch (location.kind) {
      case 'needs':
        return location;
      case 'unmapped':
        return { kind: method.mode === 'PERMISSIVE' ? 'permissive' : 'unmapped', pattern };
      case 'scope-not-found': {
        const reason = `None of the path's resources has the scopes ${JSON.stringify(location.scopes)}.`;
        return { kind: location.kind, pattern, reason };
      }
      case 'resource-not-found': {
        const reason = `The rule ${pattern?.source} names ${JSON.stringify(location.reference)}, which the resource server lacks.`;
        return { kind: location.kind, pattern, reason };
      }
    }
  }

  /** The decoded value of a parameter of the route's rule, or else of the server's pattern. */
  parameter({ rule, reading }: Route, serverPattern: Pattern | undefined, name: string): string | undefined {
    for (const pattern of [...(rule?.patterns ?? []), serverPattern]) {
      const position = pattern?.segments.findIndex(({ parameter }) => parameter === name) ?? -1;
      if (position >= 0) return reading?.values[position];
    }
    return undefined;
  }

  /** What each name or id of a guard stands for. */
  async named(names: readonly string[], caller: string | undefined): Promise<Named[]> {
    return run(this.#names.ofGuard(names, caller));
  }

  /** For explanations: the server's URIs that match the path, as far as they have been listed. */
  async placesOf({ reading }: Route): Promise<Located[]> {
    const listing = this.catalog.owned;
    if (!reading || !listing.loaded) return [];
    const index = await Promise.resolve(listing.get()).catch(() => undefined);
    return index ? [...index.byShape(reading.keys.join(SEPARATOR)), ...index.patterns.matchAll(reading)] : [];
  }

  /** Is told, for each request, where the path enforcer is mounted. */
  noteMount(_prefix: string): void {}

  /** Loads what the first request would otherwise wait for. */
  async load(): Promise<void> {
    if (!this.rules.lazy) await this.catalog.owned.get();
  }

  /** A resource was changed, or turned out to be gone. Without an argument, any may have been. */
  forget(nameOrId?: string): void {
    this.#names.forget();
    this.catalog.forget(nameOrId);
  }

  close(): void {
    this.catalog.close();
  }
}
