// One client and its authorization settings, as the server has them now.
import * as z from 'zod';
import { unexpected } from '../client/answers.ts';
import { type AdminApi, named } from './api.ts';
import { isList, isPermission, namesIn } from './policy-config.ts';
import { inOrder, keyOf, type Policy, type Settings, settingsFromServer } from './settings.ts';

export const clientSchema = z.looseObject({
  id: z.string(),
  clientId: z.string(),
  secret: z.string().optional(),
  publicClient: z.boolean().optional(),
  bearerOnly: z.boolean().optional(),
  authorizationServicesEnabled: z.boolean().optional(),
});

export type Client = z.output<typeof clientSchema>;

const listedResource = z.object({
  _id: z.string(),
  name: z.string(),
  owner: z.object({ id: z.string(), name: z.string().optional() }),
});

const listedShare = z.object({
  resources: z.array(z.string()).default([]),
  scopesData: z.array(z.object({ name: z.string() })).default([]),
});

const ALL = { max: '-1' };

export async function findClient(api: AdminApi, clientId: string): Promise<Client | undefined> {
  const call = { purpose: 'client lookup', path: ['clients'], query: { clientId } };
  return (await api.read(call, z.array(clientSchema))).find((client) => client.clientId === clientId);
}

export const pathOf = ({ id }: { id: string }, ...below: string[]): string[] => [
  ...['clients', id, 'authz', 'resource-server'],
  ...below,
];

export async function fetchSettings(api: AdminApi, client: Client): Promise<Settings> {
  const call = { purpose: 'export', path: pathOf(client, 'settings') };
  const settings = settingsFromServer(await api.read(call, z.unknown()), client.clientId);
  if (!settings) throw unexpected(call.purpose, 'authorization settings');
  return settings;
}

/** The export has no ids. These listings have, and hide the users' own policies as it does. */
export async function fetchListings(api: AdminApi, client: Client) {
  const listing = <Item>(kind: string, item: z.ZodType<Item>): Promise<Item[]> =>
    api.read({ purpose: `${kind} listing`, path: pathOf(client, kind), query: ALL }, z.array(item));
  const [scopes, resources, policies] = await Promise.all([
    listing('scope', named),
    listing('resource', listedResource),
    listing('policy', named),
  ]);
  return { scopes, resources, policies };
}

export type Listings = Awaited<ReturnType<typeof fetchListings>>;

/** What owners have shared, by resource id and scope name. Keycloak lists shares for one owner at a time only. */
export async function fetchShares(api: AdminApi, client: Client, { resources }: Listings) {
  const shares: z.output<typeof listedShare>[] = [];
  for (const owner of new Set(resources.map((resource) => resource.owner.id))) {
    const query = { ...ALL, owner, type: 'uma', fields: '*' };
    const call = { purpose: 'share listing', path: pathOf(client, 'policy'), query };
    shares.push(...(await api.read(call, z.array(listedShare))));
  }
  return {
    resourceIds: new Set(shares.flatMap((share) => share.resources)),
    scopes: new Set(shares.flatMap(({ scopesData }) => scopesData.map(({ name }) => name))),
  };
}

/** Whether a policy has that name, counting the users' own, which the listings hide. */
export async function isNameTaken(api: AdminApi, client: Client, name: string): Promise<boolean> {
  const call = { purpose: 'policy lookup', path: pathOf(client, 'policy', 'search'), query: { name } };
  return (await api.find(call, named)) !== undefined;
}

/** The keys of the users' resources that a permission guards. The export gives only names, which are not unique. */
export async function fetchGuarded(api: AdminApi, client: Client, settings: Settings): Promise<Set<string>> {
  const ofUsers = new Set(settings.resources.flatMap(({ name, owner }) => (owner ? name : [])));
  const doubtful = settings.policies.filter((policy) => namesIn(policy, 'resources').some((name) => ofUsers.has(name)));
  const guarded = new Set<string>();
  if (doubtful.length === 0) return guarded;
  const { policies, resources } = await fetchListings(api, client);
  for (const { id } of policies.filter((listed) => doubtful.some(({ name }) => name === listed.name))) {
    const call = { purpose: "permission's resources", path: pathOf(client, 'policy', id, 'resources') };
    const ids = (await api.read(call, z.array(z.object({ _id: z.string() })))).map(({ _id }) => _id);
    for (const { _id, name, owner } of resources)
      if (ids.includes(_id) && owner.id !== client.id)
        guarded.add(keyOf({ name, owner: { name: owner.name ?? owner.id } }));
  }
  return guarded;
}

/** An import leaves empty lists behind, which would show as a difference between two exports. */
function withoutEmptyLists(policy: Policy): Policy {
  const isKept = ([key, value]: [string, string]): boolean => value !== '[]' || !isList(policy.type, key);
  return { ...policy, config: Object.fromEntries(Object.entries(policy.config).filter(isKept)) };
}

/** Sorted, and without the resources of users, which are data, unless they are among `guarded`. */
export function forRepository(settings: Settings, guarded: ReadonlySet<string>): Settings {
  const policies = inOrder(settings.policies).map(withoutEmptyLists);
  return {
    ...settings,
    scopes: inOrder(settings.scopes),
    resources: inOrder(settings.resources.filter((resource) => !resource.owner || guarded.has(keyOf(resource)))),
    policies: [...policies.filter((policy) => !isPermission(policy)), ...policies.filter(isPermission)],
  };
}
