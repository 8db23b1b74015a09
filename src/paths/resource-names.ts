import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { KeycloakError } from '../errors.ts';
import type { Reporter } from '../reporter.ts';
import { type Steps, wait } from '../util/steps.ts';
import { type Catalog, looksLikeId, tooManyLookups } from './catalog.ts';
import { Lookups } from './lookups.ts';
import type { ResourceIndex } from './resource-index.ts';
import type { ResourceReference } from './rule.ts';

/** `by-name` leaves the choice to Keycloak: several users have a resource of that name, or resources cannot be read. */
export type NamedResource = Resource | 'by-name' | 'missing';

/** For more names than this at once, one listing is cheaper than a lookup for each. */
const MAX_SINGLE_LOOKUPS = 3;
const MAX_NAME_LENGTH = 255;

function choose(ofUsers: readonly Resource[]): NamedResource {
  return ofUsers.length > 1 ? 'by-name' : (ofUsers[0] ?? 'missing');
}

function findIn(index: ResourceIndex, name: string): NamedResource {
  return index.ownByName(name) ?? index.byId(name) ?? choose(index.byName(name));
}

/** Finds the id behind a name, since only the id tells a resource from its namesakes. */
export class ResourceNames {
  readonly #reader: ResourceReader;
  readonly #catalog: Catalog;
  readonly #reporter: Reporter;
  readonly #lookups: Lookups<NamedResource>;

  constructor(reader: ResourceReader, catalog: Catalog, settings: EnforcerSettings, reporter: Reporter) {
    this.#reader = reader;
    this.#catalog = catalog;
    this.#reporter = reporter;
    // A name that has lost its resource is found out by the next question about it, so an old id is safe to keep.
    this.#lookups = new Lookups(settings, {
      miss: settings['decision-cache']['denial-lifespan'],
      duringOutage: Infinity,
    });
  }

  /** The resource that a path rule names, when the listing lacks it. A name means the resource server's own. */
  *ofRule(reference: ResourceReference): Steps<Resource | undefined> {
    const key = `rule ${JSON.stringify(reference)}`;
    const call = async (): Promise<NamedResource> =>
      ('id' in reference ? await this.#reader.byId(reference.id) : await this.#own(reference.name)) ?? 'missing';
    const found = yield* wait(this.#lookups.find({ key, caller: key, call, isHit: () => true }));
    if (found === undefined) throw tooManyLookups();
    return typeof found === 'string' ? undefined : found;
  }

  /** What each name or id of a guard stands for: the resource server's own resource, else a user's. */
  *ofGuard(names: readonly string[], caller: string | undefined): Steps<NamedResource[]> {
    const { owned } = this.#catalog;
    const listed = owned.loaded ? yield* wait(owned.get()) : undefined;
    const known = names.map(
      (name) => listed?.ownByName(name) ?? listed?.byId(name) ?? this.#lookups.cached(`guard ${name}`),
    );
    const unknown = names.filter((_, index) => known[index] === undefined);
    if (unknown.length === 0) return known as NamedResource[];

    const index = unknown.length > MAX_SINGLE_LOOKUPS ? yield* this.#everything() : undefined;
    for (const [position, name] of names.entries())
      known[position] ??= index ? findIn(index, name) : yield* this.#lookUp(name, caller);
    return known as NamedResource[];
  }

  forget(): void {
    this.#lookups.clear();
  }

  *#lookUp(name: string, caller: string | undefined): Steps<NamedResource> {
    // The server ignores a blank filter, and no name is wider than its column.
    if (name.trim() === '' || name.length > MAX_NAME_LENGTH || /\p{Cc}/u.test(name)) return 'missing';
    const call = (): Promise<NamedResource> => this.#search(name).catch((error) => this.#unlessUnreadable(error));
    const isHit = (result: NamedResource): boolean => result !== 'missing';
    const found = yield* wait(this.#lookups.find({ key: `guard ${name}`, caller, call, isHit }));
    if (found) return found;
    const index = yield* this.#everything();
    if (!index) throw tooManyLookups();
    return findIn(index, name);
  }

  async #search(name: string): Promise<NamedResource> {
    const byId = looksLikeId(name) ? await this.#reader.byId(name) : undefined;
    const found = byId ?? (await this.#own(name)) ?? choose(await this.#reader.byName(name, 'anyone'));
    return found === 'missing' && !looksLikeId(name) ? ((await this.#reader.byId(name)) ?? found) : found;
  }

  async #own(name: string): Promise<Resource | undefined> {
    return (await this.#reader.byName(name, 'server'))[0];
  }

  *#everything(): Steps<ResourceIndex | undefined> {
    try {
      return yield* wait(this.#catalog.everything.getRecent());
    } catch (error) {
      this.#unlessUnreadable(error);
      return undefined;
    }
  }

  /** Guards work without the Protection API, as keycloak-connect's do. */
  #unlessUnreadable(error: unknown): 'by-name' {
    if (!(error instanceof KeycloakError) || error.code !== 'remote-management-off') throw error;
    this.#reporter.warn(error.code, `Guards ask by name, and never rely on an RPT. ${error.message}`);
    return 'by-name';
  }
}
