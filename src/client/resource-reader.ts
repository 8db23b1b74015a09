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
}

export interface ResourceList {
  readonly resources: readonly Resource[];
  /** The owner id of the resource server's own resources, if it has any. */
  readonly serverId: string | undefined;
}

const PURPOSE = 'resource lookup';
const PAGE_SIZE = 250;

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

/** Reads resources. The server's filters are loose, so what matters is compared again here or by the caller. */
export class ResourceReader {
  readonly #protection: Protection;

  constructor(protection: Protection) {
    this.#protection = protection;
  }

  async byId(id: string): Promise<Resource | undefined> {
    return (await this.#find({ _id: id, max: '1' })).find((resource) => resource.id === id);
  }

  async byName(name: string, owner: 'server' | 'anyone'): Promise<Resource[]> {
    const found = await this.#find({ name, exactName: 'true', max: '100', ...this.#ownerFilter(owner) });
    return found.filter((resource) => resource.name === name);
  }

  /** Every owner's resources with this URI, in any letter case. With `orPattern`, else the server's idea of a match. */
  byUri(uri: string, orPattern = false): Promise<Resource[]> {
    return this.#find({ uri, max: '-1', ...(orPattern && { matchingUri: 'true' }) });
  }

  /** Resolves to undefined if there are more than `limit`. */
  async list(owner: 'server' | 'anyone', limit: number): Promise<ResourceList | undefined> {
    const resources = await this.#listAll(this.#ownerFilter(owner), limit);
    if (!resources) return undefined;
    // An owner's name proves nothing: a user can be named like the client.
    const own = owner === 'server' ? resources : await this.#find({ max: '1', ...this.#ownerFilter('server') });
    return { resources, serverId: own[0]?.ownerId };
  }

  async #listAll(filter: Record<string, string>, limit: number): Promise<Resource[] | undefined> {
    const page = (first: number): Promise<Resource[]> =>
      this.#find({ ...filter, first: String(first), max: String(PAGE_SIZE) });
    const firstPage = await page(0);
    if (firstPage.length < PAGE_SIZE) return firstPage;

    // Pages shift while resources come and go. The ids arrive in one answer, and show what slipped between two pages.
    const ids = await this.#get({ ...filter, max: limit === Infinity ? '-1' : String(limit + 1) });
    if (!isStringList(ids)) throw unexpected(PURPOSE, 'a list of ids');
    if (ids.length > limit) return undefined;
    const found = new Map(firstPage.map((resource) => [resource.id, resource]));
    for (let first = PAGE_SIZE; first < ids.length; first += PAGE_SIZE)
      for (const resource of await page(first)) found.set(resource.id, resource);
    for (const id of ids.filter((id) => !found.has(id))) {
      const resource = await this.byId(id);
      if (resource) found.set(id, resource);
    }
    return [...found.values()];
  }

  #ownerFilter(owner: 'server' | 'anyone'): Record<string, string> {
    return owner === 'server' ? { owner: this.#protection.clientId } : {};
  }

  async #find(query: Record<string, string>): Promise<Resource[]> {
    const found = await this.#get({ ...query, deep: 'true' });
    if (!Array.isArray(found)) throw unexpected(PURPOSE, 'a list of resources');
    const share = sharing();
    return found.map((each) => parseResource(each, share));
  }

  async #get(query: Record<string, string>): Promise<unknown> {
    const endpoint = 'resource_registration_endpoint';
    return jsonOf(PURPOSE, await this.#protection.send({ purpose: PURPOSE, endpoint, query }));
  }
}
