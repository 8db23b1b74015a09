// One client and its authorization settings, as the server has them now.
import * as z from 'zod';
import { unexpected } from '../client/answers.ts';
import { type AdminApi, named } from './api.ts';
import { isPermission, namesIn } from './policy-config.ts';
import { inOrder, type Settings, settingsFromServer } from './settings.ts';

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

/** Sorted, and without the resources of users, which are data, unless a permission needs one. */
export function forRepository(settings: Settings): Settings {
  const needed = new Set(settings.policies.flatMap((policy) => namesIn(policy, 'resources')));
  for (const { name, owner } of settings.resources) if (!owner) needed.delete(name);
  const policies = inOrder(settings.policies);
  return {
    ...settings,
    scopes: inOrder(settings.scopes),
    resources: inOrder(settings.resources.filter(({ name, owner }) => !owner || needed.has(name))),
    policies: [...policies.filter((policy) => !isPermission(policy)), ...policies.filter(isPermission)],
  };
}
