import { isObject, isStringList } from '../util/json.ts';
import { jsonOf, unexpected } from './answers.ts';
import type { Protection } from './protection.ts';

/** What the enforcer needs to know of a resource on the server. */
export interface Resource {
  readonly id: string;
  readonly name: string;
  readonly ownerId: string;
  readonly uris: readonly string[];
  readonly scopes: readonly string[];
  /** Whether its name means this very resource, where a lookup has told. */
  readonly ownsName?: boolean;
}

export interface ResourceList {
  readonly resources: readonly Resource[];
  /** The owner id of the resource server's own resources, if it has any. */
  readonly serverId: string | undefined;
}

const PURPOSE = 'resource lookup';
const PAGE_SIZE = 250;
/** The width of Keycloak's columns. */
const MAX_LENGTH = 255;

/** Gives equal values one copy: most resources have the same owner, and one of a few lists of scopes. */
function sharing(): <T>(value: T) => T {
  const copies = new Map<string, unknown>();
  return <T>(value: T): T => {
    const key = JSON.stringify(value);
    if (!copies.has(key)) copies.set(key, value);
    return copies.get(key) as T;
  };
}

function parseResource(value: unknown, share: ReturnType<typeof sharing>): Resource {
  const { _id: id, name, owner, uris = [], scopes = [] } = isObject(value) ? value : ({} as Record<string, unknown>);
  const ownerId = isObject(owner) ? owner.id : undefined;
  const names: unknown = Array.isArray(scopes) && scopes.map((scope: unknown) => isObject(scope) && scope.name);
  if (typeof id !== 'string' || typeof name !== 'string' || typeof ownerId !== 'string')
    throw unexpected(PURPOSE, 'a list of resources');
  if (!isStringList(uris) || !isStringList(names)) throw unexpected(PURPOSE, 'a list of resources');
  return { id, name, ownerId: share(ownerId), uris, scopes: share(names) };
}

/**
 * Reads resources. The server's filters are loose, so what matters is compared again here or by the caller.
 * A deletion can leave an answer short of its `max` though more follow, so only one without a `max` is whole.
 */
export class ResourceReader {
  readonly #protection: Protection;
  readonly #payer: string | undefined;
  #serverId: string | undefined;

  constructor(protection: Protection, payer?: string) {
    this.#protection = protection;
    this.#payer = payer;
  }

  /** For the lookups that one user causes, which come out of that user's share of the calls. */
  paidBy(payer: string | undefined): ResourceReader {
    return new ResourceReader(this.#protection, payer);
  }

  /** The server ignores a blank filter, and would answer with everything. */
  couldExist(text: string): boolean {
    return text.trim() !== '' && text.length <= MAX_LENGTH && !/\p{Cc}/u.test(text);
  }

  /** While this instance announces a change of its own: the URIs that it gave the resource. */
  urisWritten(nameOrId: string): readonly string[] | undefined {
    return this.#protection.written.get(nameOrId);
  }

  async byId(id: string): Promise<Resource | undefined> {
    return this.couldExist(id) ? (await this.#find({ _id: id })).find((resource) => resource.id === id) : undefined;
  }

  async byName(name: string, owner: 'server' | 'anyone'): Promise<Resource[]> {
    if (!this.couldExist(name)) return [];
    const found = await this.#find({ name, exactName: 'true', ...this.#ownerFilter(owner) });
    return found.filter((resource) => resource.name === name);
  }

  /** Every owner's resources with this URI, in any letter case. With `orPattern`, else the server's idea of a match. */
  async byUri(uri: string, orPattern = false): Promise<Resource[]> {
    return uri.trim() === '' ? [] : this.#find({ uri, ...(orPattern && { matchingUri: 'true' }) });
  }

  /** The owner id of the resource server's own resources. An owner's name proves nothing: a user can be named so. */
  async serverId(): Promise<string | undefined> {
    const filter = this.#ownerFilter('server');
    const own = (await this.#find({ ...filter, max: '1' }))[0] ?? (await this.#find(filter))[0];
    this.#serverId = own?.ownerId;
    return this.#serverId;
  }

  /** Resolves to undefined if there are more than `limit`. */
  async list(owner: 'server' | 'anyone', limit: number): Promise<ResourceList | undefined> {
    const resources = await this.#listAll(this.#ownerFilter(owner), limit);
    if (!resources) return undefined;
    if (owner === 'server' || resources.length === 0) return { resources, serverId: resources[0]?.ownerId };
    const stillHolds = resources.some(({ ownerId }) => ownerId === this.#serverId);
    return { resources, serverId: stillHolds ? this.#serverId : await this.serverId() };
  }

  async #listAll(filter: Record<string, string>, limit: number): Promise<Resource[] | undefined> {
    const { length: count } = await this.#ids({ ...filter, max: limit === Infinity ? '-1' : String(limit + 1) });
    if (count > limit) return undefined;
    if (count < PAGE_SIZE) return this.#find(filter);

    const found = new Map<string, Resource>();
    for (let first = 0; first < count; first += PAGE_SIZE)
      for (const resource of await this.#find({ ...filter, first: String(first), max: String(PAGE_SIZE) }))
        found.set(resource.id, resource);
    // Pages shift while resources come and go. The ids arrive in one answer, and show what the pages missed.
    const ids = await this.#ids({ ...filter, max: '-1' });
    if (ids.length > limit) return undefined;
    for (const id of ids.filter((id) => !found.has(id))) {
      const resource = await this.byId(id);
      if (resource) found.set(id, resource);
    }
    return [...found.values()];
  }

  async #ids(query: Record<string, string>): Promise<readonly string[]> {
    const ids = await this.#get(query);
    if (!isStringList(ids)) throw unexpected(PURPOSE, 'a list of ids');
    return ids;
  }

  #ownerFilter(owner: 'server' | 'anyone'): Record<string, string> {
    return owner === 'server' ? { owner: this.#protection.clientId } : {};
  }

  async #find(query: Record<string, string>): Promise<Resource[]> {
    const found = await this.#get({ max: '-1', ...query, deep: 'true' });
    if (!Array.isArray(found)) throw unexpected(PURPOSE, 'a list of resources');
    const share = sharing();
    return found.map((each) => parseResource(each, share));
  }

  async #get(query: Record<string, string>): Promise<unknown> {
    const endpoint = 'resource_registration_endpoint';
    return jsonOf(PURPOSE, await this.#protection.send({ purpose: PURPOSE, endpoint, query, payer: this.#payer }));
  }
}
