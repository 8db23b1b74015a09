import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { KeycloakError } from '../errors.ts';
import type { Need } from '../permissions.ts';
import type { Reporter } from '../reporter.ts';
import type { Listing } from './listing.ts';
import { Lookups, tooManyLookups } from './lookups.ts';
import type { ResourceReference } from './rule.ts';
import type { Snapshot } from './snapshot.ts';

/** `by-name` leaves the choice to Keycloak: several users have a resource of that name, or resources cannot be read. */
export type Named = (Pick<Resource, 'id' | 'name' | 'scopes'> & Pick<Need, 'ownsName'>) | 'by-name' | 'missing';

type Found = Resource | 'by-name' | 'missing';

/** For more names than this at once, one listing is cheaper than a lookup for each. */
const MAX_SINGLE_LOOKUPS = 3;

const looksLikeId = (text: string): boolean => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);
const choose = (ofUsers: readonly Resource[]): Found => (ofUsers.length > 1 ? 'by-name' : (ofUsers[0] ?? 'missing'));

/** Asks whether the resource's name means another: one of the server's own, or the one with that id. */
export async function withOwnsName(reader: ResourceReader, resource: Resource): Promise<Resource> {
  const meant = (await reader.byName(resource.name, 'server'))[0] ?? (await reader.byId(resource.name));
  return { ...resource, ownsName: (meant ?? resource).id === resource.id };
}

/** Undefined unless the snapshot tells. A user's resource is found by its name only in a `recent` list of all. */
function findIn(snapshot: Snapshot, name: string, recent: boolean): Named | undefined {
  if (snapshot.doubts(name)) return undefined;
  const found =
    snapshot.ownByName(name) ??
    snapshot.byId(name) ??
    (recent && !snapshot.unread ? choose(snapshot.byName(name)) : undefined);
  if (typeof found !== 'object') return found;
  return { id: found.id, name: found.name, scopes: found.scopes, ownsName: snapshot.ownsName(found) };
}

/** Finds the id behind a name, since only the id tells a resource from its namesakes. */
export class ResourceNames {
  readonly #reader: ResourceReader;
  readonly #everything: Listing;
  readonly #reporter: Reporter;
  readonly #lookups: Lookups<Found>;

  constructor(reader: ResourceReader, everything: Listing, settings: EnforcerSettings, reporter: Reporter) {
    this.#reader = reader;
    this.#everything = everything;
    this.#reporter = reporter;
    // A name that has lost its resource is found out by the next question about it, so an old id is safe to keep.
    this.#lookups = new Lookups(settings, {
      miss: settings['decision-cache']['denial-lifespan'],
      duringOutage: Infinity,
    });
  }

  /** The resource that a path rule names, when the listing lacks it. A name means the resource server's own. */
  async ofRule(reference: ResourceReference): Promise<{ resource: Resource | 'absent'; expiresAt: number }> {
    const key = `rule ${JSON.stringify(reference)}`;
    const call = async (): Promise<Found> =>
      (await ('id' in reference ? this.#byId(reference.id) : this.#own(reference.name))) ?? 'missing';
    const found = await this.#lookups.find({ key, caller: key, call, isHit: () => true });
    if (found === undefined) throw tooManyLookups();
    return { resource: typeof found === 'string' ? 'absent' : found, expiresAt: this.#lookups.expiryOf(key, found) };
  }

  /** What each name or id of a guard stands for: the resource server's own resource, else a user's. */
  async ofGuard(names: readonly string[], listed: Snapshot | undefined, caller: string | undefined): Promise<Named[]> {
    const known = names.map((name) => (listed && findIn(listed, name, false)) ?? this.#lookups.cached(`guard ${name}`));
    const recent = known.filter((each) => !each).length > MAX_SINGLE_LOOKUPS ? await this.#recent() : undefined;
    const found: Named[] = [];
    for (const [position, name] of names.entries())
      found.push(known[position] ?? (recent && findIn(recent, name, true)) ?? (await this.#lookUp(name, caller)));
    return found;
  }

  clear(): void {
    this.#lookups.clear();
  }

  async #lookUp(name: string, caller: string | undefined): Promise<Named> {
    const call = (): Promise<Found> => this.#search(name).catch((error) => this.#unlessUnreadable(error));
    const isHit = (result: Found): boolean => result !== 'missing';
    if (!this.#reader.couldExist(name)) return 'missing';
    const found = await this.#lookups.find({ key: `guard ${name}`, caller, call, isHit });
    if (found) return found;
    const recent = await this.#recent();
    const listed = recent && findIn(recent, name, true);
    if (!listed) throw tooManyLookups();
    return listed;
  }

  /** In the order of `findIn`, but for text like Keycloak's own ids, which is tried as an id first. */
  async #search(name: string): Promise<Found> {
    const [first, second] = looksLikeId(name) ? [this.#byId, this.#own] : [this.#own, this.#byId];
    const found = (await first(name)) ?? (await second(name)) ?? choose(await this.#reader.byName(name, 'anyone'));
    return typeof found === 'string' ? found : { ownsName: true, ...found };
  }

  readonly #own = async (name: string): Promise<Resource | undefined> => {
    const [resource] = await this.#reader.byName(name, 'server');
    return resource && { ...resource, ownsName: true };
  };

  readonly #byId = async (id: string): Promise<Resource | undefined> => {
    const resource = await this.#reader.byId(id);
    return resource && withOwnsName(this.#reader, resource);
  };

  /** Undefined unless every resource can be listed. */
  async #recent(): Promise<Snapshot | undefined> {
    const snapshot = await this.#everything.getRecent(false).catch((error) => this.#unlessUnreadable(error));
    return snapshot !== 'by-name' && snapshot.owners === 'anyone' ? snapshot : undefined;
  }

  /** Guards work without the Protection API, as keycloak-connect's do. */
  #unlessUnreadable(error: unknown): 'by-name' {
    if (!(error instanceof KeycloakError) || error.code !== 'remote-management-off') throw error;
    this.#reporter.warn(error.code, `Guards ask by name, and never rely on an RPT. ${error.message}`);
    return 'by-name';
  }
}
