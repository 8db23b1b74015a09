import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { Reporter } from '../reporter.ts';
import { compareSpecificity } from './pattern.ts';
import type { Reading } from './request-path.ts';
import { type Located, ResourceIndex } from './resource-index.ts';

/** Unless the server's URIs are loaded eagerly, no more resources than this are held. */
export const MAX_LISTED = 10_000;

/** Whose resources a listing holds, every one of them. */
export type Owners = 'anyone' | 'server' | 'nobody';

/** How many resources may be listed, by owner. */
export interface Limits {
  readonly anyone?: number;
  readonly server?: number;
}

interface Parts {
  readonly listed: ResourceIndex;
  readonly owners: Owners;
  /** The owner id of the resource server's own resources, if it has any. */
  readonly serverId: string | undefined;
  /** What was read after the listing. It takes the place of the listed resources with those `ids`. */
  readonly newer?: { readonly index: ResourceIndex; readonly ids: ReadonlySet<string> };
  /** What has changed and could not be read since, under its old and its new URIs. */
  readonly unread?: ResourceIndex | 'anything';
}

/** All that is known of the server's resources at one moment. It never changes. */
export class Snapshot {
  readonly owners: Owners;
  readonly serverId: string | undefined;
  readonly unread: Parts['unread'];
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.owners = parts.owners;
    this.serverId = parts.serverId;
    this.unread = parts.unread;
    this.#parts = parts;
  }

  /** Lists the resources of the first of `owners` that has no more than its limit. */
  static async read(reader: ResourceReader, limits: Limits, reporter: Reporter): Promise<Snapshot> {
    for (const owners of ['anyone', 'server'] as const) {
      const limit = limits[owners];
      const list = limit === undefined ? undefined : await reader.list(owners, limit);
      if (list)
        return new Snapshot({ listed: new ResourceIndex(list.resources, reporter), owners, serverId: list.serverId });
    }
    return new Snapshot({ listed: new ResourceIndex([]), owners: 'nobody', serverId: await reader.serverId() });
  }

  with(parts: Partial<Parts>): Snapshot {
    return new Snapshot({ ...this.#parts, ...parts });
  }

  get resources(): readonly Resource[] {
    return this.#find((index) => index.resources, idOfResource);
  }

  byId(id: string): Resource | undefined {
    const { listed, newer } = this.#parts;
    return (newer?.ids.has(id) ? newer.index : listed).byId(id);
  }

  /** Of any owner. */
  byName(name: string): readonly Resource[] {
    return this.#find((index) => index.byName(name), idOfResource);
  }

  isOwn({ ownerId }: Resource): boolean {
    return ownerId === this.serverId;
  }

  /** The resource server's own. */
  ownByName(name: string): Resource | undefined {
    return this.byName(name).find((resource) => this.isOwn(resource));
  }

  /** Whether the resource's name is known to mean this resource. */
  ownsName(resource: Resource): boolean {
    if (this.isOwn(resource)) return true;
    if (this.owners === 'nobody' || this.unread) return resource.ownsName ?? false;
    return ((this.ownByName(resource.name) ?? this.byId(resource.name))?.id ?? resource.id) === resource.id;
  }

  /** Whether the resource of that name or id may differ from what is held. */
  doubts(nameOrId: string): boolean {
    const { unread } = this;
    return unread === 'anything' || Boolean(unread?.byId(nameOrId) ?? unread?.byName(nameOrId).length);
  }

  /** The exact URIs of that shape. */
  exactly(shape: string): readonly Located[] {
    return this.#find((index) => index.exactly(shape), idOfPlace);
  }

  /** All other URIs that match, the winners first. */
  matching(reading: Reading): readonly Located[] {
    const places = this.#find((index) => index.matching(reading), idOfPlace);
    return this.#parts.newer ? places.toSorted((a, b) => compareSpecificity(b.pattern, a.pattern)) : places;
  }

  #find<T>(search: (index: ResourceIndex) => readonly T[], idOf: (item: T) => string): readonly T[] {
    const { listed, newer } = this.#parts;
    if (!newer) return search(listed);
    return [...search(listed).filter((item) => !newer.ids.has(idOf(item))), ...search(newer.index)];
  }
}

const idOfResource = ({ id }: Resource): string => id;
const idOfPlace = ({ resource }: Located): string => resource.id;
