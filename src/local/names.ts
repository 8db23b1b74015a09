// Policies name roles, groups, clients and client scopes by id, and tokens by name.
import * as z from 'zod';
import type { RealmNames } from '../policy/compile-rule.ts';
import type { Role, Unresolved } from '../policy/model.ts';
import { isObject, parseJson } from '../util/json.ts';
import { type AdminApi, readEach, resourceServerPath } from './admin-api.ts';

/** By id. What is deleted has the value undefined. */
type Found<Value> = Map<string, Value | Unresolved | undefined>;

export interface Names {
  readonly roles: Found<Role>;
  readonly groups: Found<string>;
  readonly clients: Found<string>;
  readonly clientScopes: Found<string>;
}

const named = z.object({ id: z.string(), name: z.string() });
const role = named.extend({ clientRole: z.boolean(), containerId: z.string() });
const group = named.extend({ path: z.string() });
const someResources = z.array(z.object({ _id: z.string() }));

type Configured = { readonly type: string; readonly config: Readonly<Record<string, string>> };

/** A list that is not valid has no ids here, and is refused when its policy is compiled. */
export function idsIn(policies: readonly Configured[], type: string, key: string): string[] {
  const items = policies.flatMap((policy): unknown =>
    policy.type === type ? parseJson(policy.config[key] ?? '') : [],
  );
  const ids = items.map((item) => (isObject(item) ? item.id : item));
  return [...new Set(ids.filter((id) => typeof id === 'string'))].sort();
}

async function findEach<Value>(
  ids: readonly string[],
  find: (id: string) => Promise<Value>,
): Promise<Map<string, Value>> {
  const found = new Map<string, Value>();
  await readEach(ids, async (id) => void found.set(id, await find(id)));
  // In a fixed order, since two readings are compared as text.
  return new Map(ids.map((id) => [id, found.get(id) as Value]));
}

/** Resolves as much as the service account's rights allow. `server` is the resource server's own client. */
export async function readNames(
  admin: AdminApi,
  server: { readonly id: string; readonly name: string },
  policies: readonly Configured[],
): Promise<Names> {
  const realmRoles = new Map<string, Role>();
  for await (const page of admin.pages(named, ['roles'])) for (const { id, name } of page) realmRoles.set(id, { name });

  // Reading a client would reveal its secret, so its name is taken from a simulated token.
  let sample: Promise<{ _id: string }[]> | undefined;
  const clientIds = new Map<string, Promise<string | Unresolved>>([[server.id, Promise.resolve(server.name)]]);
  const simulate = async (clientId: string): Promise<string | Unresolved> => {
    sample ??= admin.get(someResources, [...resourceServerPath(server.id), 'resource'], { max: '1', deep: 'false' });
    const resourceId = (await sample)[0]?._id;
    return resourceId === undefined ? null : admin.simulatedClaim('azp', { serverId: server.id, resourceId, clientId });
  };
  const findClient = (id: string): Promise<string | Unresolved> => {
    const found = clientIds.get(id) ?? simulate(id);
    clientIds.set(id, found);
    return found;
  };

  const findRole = async (id: string): Promise<Role | Unresolved | undefined> => {
    if (realmRoles.has(id)) return realmRoles.get(id);
    const found = await admin.lookUp(role, ['roles-by-id', id]);
    if (!found?.clientRole) return found && { name: found.name };
    const clientId = await findClient(found.containerId);
    return clientId === null ? null : { clientId, name: found.name };
  };
  const findGroup = async (id: string): Promise<string | Unresolved | undefined> => {
    const found = await admin.lookUp(group, ['groups', id]);
    // A claim may hold the bare name, which is read off the path.
    return found && (found.name.includes('/') ? null : found.path);
  };
  const findClientScope = async (id: string): Promise<string | Unresolved | undefined> => {
    const found = await admin.lookUp(named, ['client-scopes', id]);
    return found ? found.name : found;
  };
  return {
    roles: await findEach(idsIn(policies, 'role', 'roles'), findRole),
    groups: await findEach(idsIn(policies, 'group', 'groups'), findGroup),
    clients: await findEach(idsIn(policies, 'client', 'clients'), findClient),
    clientScopes: await findEach(idsIn(policies, 'client-scope', 'clientScopes'), findClientScope),
  };
}

export function lookupsOf({ roles, groups, clients, clientScopes }: Names): RealmNames {
  const among =
    <Value>(found: Found<Value>) =>
    (id: string) =>
      found.has(id) ? found.get(id) : null;
  return {
    userId: (id) => id,
    role: among(roles),
    groupPath: among(groups),
    clientId: among(clients),
    clientScope: among(clientScopes),
  };
}
