import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { EnforcerError, KeycloakError } from '../../errors.ts';
import { SharedCall } from '../../util/shared-call.ts';
import { argument, identifier } from '../arguments.ts';
import { type Caller, read, withAdvice } from './caller.ts';
import { paged, queryOf } from './pages.ts';
import {
  fromWire,
  matches,
  type NewResource,
  newResource,
  type ProtectedResource,
  type ResourceChanges,
  type ResourceFilter,
  resourceChanges,
  resourceFilter,
  toWire,
  type WireResource,
  wireResource,
} from './resource.ts';

const endpoint = 'resource_registration_endpoint';
const CREATE = 'resource creation';
const wireResources = z.array(wireResource);

/** `changes` laid over `current`; a member that is undefined changes nothing. */
export function merged<Current extends object, Changes extends object>(
  current: Current,
  changes: Changes,
): Current & Changes {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  return { ...current, ...(Object.fromEntries(given) as Changes) };
}

/** The resource server's resources. A user sees and changes only their own. */
export class Resources {
  readonly #caller: Caller;
  readonly #serverLookup = new SharedCall(() => this.#findServerId());
  #serverId: string | undefined;

  /** @internal */
  constructor(caller: Caller) {
    this.#caller = caller;
  }

  /** Rejects with the status 409 if the owner has a resource of that name. */
  async create(resource: NewResource): Promise<ProtectedResource> {
    const { owner, ...fields } = argument('resources.create()', 'resource', newResource, resource);
    if (owner !== undefined && this.#caller.isUser)
      throw new EnforcerError('invalid-argument', 'resources.create(): the user becomes the owner. Leave "owner" out.');
    const isOwn = owner === undefined || owner === this.#caller.clientId;
    const created = await (isOwn ? this.#post(fields) : this.#postFor(owner, fields)).catch(async (error) => {
      // A call that timed out may still have made it.
      if (!wasRefused(error)) await this.#caller.changed(fields.name, fields.uris);
      throw error;
    });
    await this.#caller.changed(created._id, fields.uris);
    // The answer leaves the attributes out, though they are stored.
    return fromWire({ ...created, attributes: fields.attributes });
  }

  /** Resolves to undefined if there is none. */
  async get(id: string): Promise<ProtectedResource | undefined> {
    return this.#get(argument('resources.get()', 'id', identifier, id)).catch((error: unknown) => {
      if (error instanceof KeycloakError && error.code === 'request-rejected' && error.status === 404) return undefined;
      throw error;
    });
  }

  /** Fetches pages as they are needed. It is safe to delete resources in the loop. */
  async *find(filter: ResourceFilter = {}): AsyncGenerator<ProtectedResource, void> {
    const wanted = argument('resources.find()', 'filter', resourceFilter, filter);
    const { name, search, type, uri, scope, owner } = wanted;
    const query = queryOf({ name: name ?? search, exactName: name && true, type, uri, scope, owner });
    for await (const resource of paged('resource lookup', (range) => this.#list({ ...query, ...range })))
      if (matches(resource, wanted)) yield resource;
  }

  /** Changes the given members, and keeps the others. */
  async update(id: string, changes: ResourceChanges): Promise<ProtectedResource> {
    argument('resources.update()', 'id', identifier, id);
    const checked = argument('resources.update()', 'changes', resourceChanges, changes);
    // Keycloak clears what an update leaves out.
    const resource = merged(await this.#get(id), checked);
    const json = toWire(resource);
    await this.#caller.changing(
      id,
      () =>
        this.#caller.send({ purpose: 'resource update', endpoint, path: [id], method: 'PUT', json, repeatable: true }),
      resource.uris,
    );
    return this.#get(id);
  }

  /** Its shares and policies go with it. */
  async delete(id: string): Promise<void> {
    argument('resources.delete()', 'id', identifier, id);
    await this.#caller.changing(id, () => this.#delete(id));
  }

  async #get(id: string): Promise<ProtectedResource> {
    const purpose = 'resource lookup';
    return fromWire(read(purpose, wireResource, await this.#caller.send({ purpose, endpoint, path: [id] })));
  }

  async #list(filter: Record<string, string>): Promise<ProtectedResource[]> {
    const purpose = 'resource lookup';
    const answer = await this.#caller.send({ purpose, endpoint, query: { ...filter, deep: 'true' } });
    return read(purpose, wireResources, answer).map(fromWire);
  }

  async #delete(id: string): Promise<void> {
    await this.#caller.send({ purpose: 'resource deletion', endpoint, path: [id], method: 'DELETE' });
  }

  async #post(fields: ResourceChanges): Promise<WireResource> {
    const answer = await this.#caller.send({ purpose: CREATE, endpoint, method: 'POST', json: toWire(fields) });
    return read(CREATE, wireResource, answer);
  }

  /** The Protection API makes its caller the owner, whatever it is told. Only the Admin API takes another. */
  async #postFor(owner: string, fields: ResourceChanges): Promise<WireResource> {
    this.#serverId ??= await this.#serverLookup.run();
    const path = ['clients', this.#serverId, 'authz', 'resource-server', 'resource'];
    // Without an id of its own, it would overwrite the owner's resource of the same name.
    const id = randomUUID();
    const json = { ...toWire(fields), _id: id, owner: { id: owner } };
    const answer = await this.#caller
      .send({ purpose: CREATE, endpoint: 'admin', path, method: 'POST', json })
      .catch(explainAdminFailure);
    const created = read(CREATE, wireResource, answer);
    if (created.owner.id === owner || created.owner.name?.toLowerCase() === owner.toLowerCase()) return created;
    await this.#caller.changing(id, () => this.#delete(id));
    throw new KeycloakError('owner-not-set', 'Keycloak gave the resource another owner, so it was deleted again.');
  }

  /** The Admin API wants the client's internal id, which shows as the owner of the client's own resources. */
  async #findServerId(): Promise<string> {
    const [own] = await this.#list({ owner: this.#caller.clientId, max: '1' });
    if (own) return own.owner;
    const probe = await this.#post({ name: `keycloak-enforcer-probe-${randomUUID()}` });
    await this.#delete(probe._id);
    return probe.owner.id;
  }
}

function wasRefused(error: unknown): boolean {
  return error instanceof KeycloakError && error.status !== undefined && error.status >= 400 && error.status < 500;
}

function explainAdminFailure(error: unknown): never {
  if (!(error instanceof KeycloakError)) throw error;
  if (error.status === 500) throw withAdvice(error, error.code, 'Keycloak answers so if "owner" is no user.');
  if (error.status !== 401 && error.status !== 403 && error.status !== 404) throw error;
  const advice =
    '"owner" needs the Admin API, and the role manage-authorization of realm-management on the service account. ' +
    'Or create the resource through asUser(token).';
  throw withAdvice(error, 'owner-not-set', advice);
}
