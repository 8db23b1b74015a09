// From a file and the server's state to the writes that make them agree. Nothing is written while a plan is made.
import { randomUUID } from 'node:crypto';
import { unexpected } from '../client/answers.ts';
import { configError } from '../config/values.ts';
import type { AdminApi } from './api.ts';
import { clientSteps, requireClient, rightsSteps, type Step } from './client-steps.ts';
import { type Change, changesFor, generalOf, type Item, subjectOf, surplus } from './difference.ts';
import { Directory } from './directory.ts';
import { checkLinks, checkNamesakes, type Holdings, membersFirst, NOTHING } from './links.ts';
import { essence, listsOf, namesIn } from './policy-config.ts';
import {
  type Client,
  fetchListings,
  fetchSettings,
  fetchShares,
  findClient,
  isNameTaken,
  type Listings,
  pathOf,
} from './resource-server.ts';
import { keyOf, type Policy, type Resource, type Settings } from './settings.ts';

export interface Wish {
  readonly settings: Settings;
  /** The file, for messages. */
  readonly origin: string;
  readonly prune: boolean;
  readonly needsReadingRights: boolean;
}

export interface Plan {
  readonly steps: readonly Step[];
  /** What stays on the server though the file lacks it, and other things worth a line. */
  readonly notes: readonly string[];
}

interface State {
  readonly settings: Settings;
  readonly listings: Listings;
}

type Shares = Awaited<ReturnType<typeof fetchShares>>;

const NEW_RESOURCE_SERVER: State = {
  settings: {
    allowRemoteResourceManagement: true,
    policyEnforcementMode: 'ENFORCING',
    decisionStrategy: 'UNANIMOUS',
    ...NOTHING,
  },
  listings: { scopes: [], resources: [], policies: [] },
};

const NO_SHARES: Shares = { resourceIds: new Set(), scopes: new Set() };

const itemsOf = ({ resources, policies, scopes }: Holdings): Item[] => [...resources, ...policies, ...scopes];
const scopesOf = ({ scopes }: Resource): string[] => scopes.map(({ name }) => name);

async function stateOf(api: AdminApi, client: Client): Promise<State> {
  const [settings, listings] = await Promise.all([fetchSettings(api, client), fetchListings(api, client)]);
  return { settings, listings };
}

function resourceId({ resources }: Listings, client: Client | undefined, resource: Resource): string | undefined {
  const isOwner = ({ id, name }: Listings['resources'][number]['owner']): boolean =>
    id === client?.id ? !resource.owner : name !== undefined && name === resource.owner?.name;
  return resources.find(({ name, owner }) => name === resource.name && isOwner(owner))?._id;
}

/** A policy cannot change its type. So the old one is renamed, which changes no verdict, and pruned like any other. */
function setAside(api: AdminApi, client: Client, live: State, wish: Wish): { live: State; steps: Step[] } {
  const types = new Map(live.settings.policies.map(({ name, type }) => [name, type]));
  const retyped = [...wish.settings.policies.entries()].filter(
    ([, { name, type }]) => (types.get(name) ?? type) !== type,
  );
  if (retyped.length > 0 && !wish.prune)
    throw configError(
      wish.origin,
      retyped.map(([index, { name }]) => ({
        path: ['policies', index, 'type'],
        message: `of "${name}" is ${types.get(name)} on the server, and Keycloak cannot change a type. --prune deletes that policy and makes it anew`,
      })),
    );
  const aliases = new Map(
    retyped.map(([, { name }]) => [name, `${name.slice(0, 200)} (replaced ${randomUUID().slice(0, 8)})`]),
  );
  const alias = (name: string): string => aliases.get(name) ?? name;
  const rename = (policy: Policy): Policy => {
    const members = namesIn(policy, 'applyPolicies');
    const applyPolicies = JSON.stringify(members.map(alias));
    const config = members.some((name) => aliases.has(name)) ? { ...policy.config, applyPolicies } : policy.config;
    return { ...policy, name: alias(policy.name), config };
  };
  const steps = live.listings.policies
    .filter(({ name }) => aliases.has(name))
    .map((listed): Step => {
      const json = { ...listed, name: alias(listed.name) };
      const details = [`is renamed to ${JSON.stringify(json.name)}, since its type changes`];
      return {
        changes: [{ action: 'update', subject: `policy ${JSON.stringify(listed.name)}`, details }],
        write: () => api.write({ purpose: 'renaming', method: 'PUT', path: pathOf(client, 'policy', listed.id), json }),
        isDone: async () => (await fetchSettings(api, client)).policies.some(({ name }) => name === json.name),
      };
    });
  const policies = live.listings.policies.map((listed) => ({ ...listed, name: alias(listed.name) }));
  const settings = { ...live.settings, policies: live.settings.policies.map(rename) };
  return { live: { settings, listings: { ...live.listings, policies } }, steps };
}

/** Each scope that the file takes from a resource of the resource server. */
function scopesTaken(wanted: Settings, live: Settings): { index: number; resource: string; scope: string }[] {
  const present = new Map(live.resources.map((resource) => [keyOf(resource), scopesOf(resource)]));
  return wanted.resources.flatMap((resource, index) =>
    (resource.owner ? [] : (present.get(keyOf(resource)) ?? []))
      .filter((scope) => !scopesOf(resource).includes(scope))
      .map((scope) => ({ index, resource: resource.name, scope })),
  );
}

type Taken = ReturnType<typeof scopesTaken>;

const reliesOn = (policy: Policy, { resource, scope }: Taken[number]): boolean =>
  namesIn(policy, 'resources').includes(resource) && namesIn(policy, 'scopes').includes(scope);

/** With such a scope, Keycloak deletes its shares on every resource, and takes it out of the resource's permissions. */
function checkTaken(taken: Taken, shares: Shares, staying: Holdings, origin: string): void {
  const faults = taken.flatMap((each) => {
    const permission = staying.policies.find((policy) => reliesOn(policy, each));
    const harm = shares.scopes.has(each.scope)
      ? "delete users' shares of that scope. Keep the scope until they are revoked"
      : permission && `take it out of "${permission.name}", which the file lacks. Add that permission, or use --prune`;
    const message = `of "${each.resource}" no longer has "${each.scope}", so Keycloak would ${harm}`;
    return harm ? [{ path: ['resources', each.index, 'scopes'], message }] : [];
  });
  if (faults.length > 0) throw configError(origin, faults);
}

/** Users choose the names of their shares, and the import would take one for the file's policy of that name. */
async function checkNewNames(
  api: AdminApi,
  client: Client,
  { settings, origin }: Wish,
  listings: Listings,
): Promise<void> {
  const listed = new Set(listings.policies.map(({ name }) => name));
  const faults: { path: PropertyKey[]; message: string }[] = [];
  for (const [index, { name }] of settings.policies.entries())
    if (!listed.has(name) && (await isNameTaken(api, client, name)))
      faults.push({
        path: ['policies', index, 'name'],
        message: `is "${name}", which a user's share is called too. Choose another`,
      });
  if (faults.length > 0) throw configError(origin, faults);
}

/** Of the surplus, what users own or have shared, and the scopes that those need. */
function belongingToUsers(
  extra: Holdings,
  live: Settings,
  isShared: (resource: Resource) => boolean,
  shares: Shares,
): Holdings {
  const resources = extra.resources.filter((resource) => resource.owner || isShared(resource));
  const ofUsers = live.resources.filter(({ owner }) => owner);
  const needed = new Set([...shares.scopes, ...[...resources, ...ofUsers].flatMap(scopesOf)]);
  return { resources, policies: [], scopes: extra.scopes.filter(({ name }) => needed.has(name)) };
}

/** The body of the import, which is atomic. It holds only `items`, so that nothing else can be disturbed. */
function importOf(
  wanted: Settings,
  live: Settings,
  items: ReadonlySet<unknown>,
  directory: Directory,
  idOf: (resource: Resource) => string | undefined,
): object {
  // Updated by name, a resource would change in Keycloak's database but not in its cache.
  const resources = wanted.resources
    .filter((resource) => items.has(resource))
    .map((resource) => ({ ...resource, _id: idOf(resource) ?? randomUUID() }));
  // By name, the import finds only the resource server's own.
  const reference = (name: string): string => {
    const [inFile = [], onServer = []] = [wanted, live].map((each) =>
      each.resources.filter((resource) => resource.name === name),
    );
    const namesakes = inFile.length > 0 ? inFile : onServer;
    const [first] = namesakes;
    if (!first || namesakes.some(({ owner }) => !owner)) return name;
    return idOf(first) ?? resources.find((resource) => keyOf(resource) === keyOf(first))?._id ?? name;
  };
  const policies = membersFirst(wanted.policies)
    .filter((policy) => items.has(policy))
    .map((policy) => {
      // A list that is left out would stay as it is.
      const config: Record<string, string> = {
        ...Object.fromEntries(listsOf(policy.type).map((key) => [key, '[]'])),
        ...essence(directory.spell(policy, 'id')),
      };
      if (listsOf(policy.type).includes('resources'))
        config.resources = JSON.stringify(namesIn(policy, 'resources').map(reference));
      return { ...policy, config };
    });
  return { ...generalOf(wanted), scopes: wanted.scopes.filter((scope) => items.has(scope)), resources, policies };
}

/**
 * After the import, so that no permission of the file loses its last policy, and with it its life. Resources go first,
 * so that none is left for a moment without a permission that denied it.
 */
function deletions(api: AdminApi, client: Client, doomed: Holdings, listings: Listings): Step[] {
  const step = (item: Item, kind: string, id: string | undefined): Step => {
    if (id === undefined) throw unexpected(`${kind} listing`, 'in line with the export. Try again');
    const subject = subjectOf(item);
    return {
      changes: [{ action: 'delete', subject, details: [], item }],
      write: () => api.write({ purpose: 'deletion', method: 'DELETE', path: pathOf(client, kind, id) }),
      isDone: async () => itemsOf(await fetchSettings(api, client)).every((each) => subjectOf(each) !== subject),
    };
  };
  const idIn = (list: Listings['scopes'], item: Item) => list.find(({ name }) => name === item.name)?.id;
  return [
    ...doomed.resources.map((item) => step(item, 'resource', resourceId(listings, client, item))),
    ...membersFirst(doomed.policies)
      .reverse()
      .map((item) => step(item, 'policy', idIn(listings.policies, item))),
    ...doomed.scopes.map((item) => step(item, 'scope', idIn(listings.scopes, item))),
  ];
}

function notesOn(staying: Holdings, ofUsers: Holdings, prune: boolean): string[] {
  const protectedItems = new Set(itemsOf(ofUsers));
  return itemsOf(staying)
    .filter((item) => !('owner' in item && item.owner) && (prune || !protectedItems.has(item)))
    .map((item) =>
      prune
        ? `The ${subjectOf(item)} stays, since users' resources or shares need it.`
        : `The ${subjectOf(item)} is on the server and not in the file. --prune deletes it.`,
    );
}

/** Throws for whatever would make a write fail, or do something that the plan does not show. */
export async function makePlan(api: AdminApi, wish: Wish): Promise<Plan> {
  const { origin, prune } = wish;
  const { clientId } = api.connection.authentication;
  const client = await findClient(api, clientId);
  const server = client?.authorizationServicesEnabled ? client : undefined;
  const found = server ? await stateOf(api, server) : NEW_RESOURCE_SERVER;
  const { live, steps: renamings } = server ? setAside(api, server, found, wish) : { live: found, steps: [] };
  const directory = new Directory(api, server ? undefined : clientId);
  const wanted = await directory.resolve(wish.settings, origin);

  const idOf = (resource: Resource): string | undefined => resourceId(live.listings, server, resource);
  const extra = surplus(wanted, live.settings);
  const taken = scopesTaken(wanted, live.settings);
  const mayLoseShares = taken.length > 0 || (prune && itemsOf(extra).some((item) => !('owner' in item && item.owner)));
  const shares = server && mayLoseShares ? await fetchShares(api, server, live.listings) : NO_SHARES;
  const isShared = (resource: Resource): boolean => shares.resourceIds.has(idOf(resource) ?? '');
  const ofUsers = belongingToUsers(extra, live.settings, isShared, shares);
  const staying = prune ? ofUsers : extra;
  checkLinks(wanted, origin, staying);
  checkNamesakes(wanted, origin, staying);
  checkTaken(taken, shares, staying, origin);
  if (server) await checkNewNames(api, server, wish, found.listings);

  const changes: Change[] = changesFor(wanted, live.settings);
  const disturbed = wanted.policies.filter((policy) => taken.some((each) => reliesOn(policy, each)));
  const json = importOf(
    wanted,
    live.settings,
    new Set([...changes.map(({ item }) => item), ...disturbed]),
    directory,
    idOf,
  );
  const importing: Step = {
    changes,
    write: async () =>
      api.write({ purpose: 'import', method: 'POST', path: pathOf(await requireClient(api), 'import'), json }),
    isDone: async () => changesFor(wanted, await fetchSettings(api, await requireClient(api))).length === 0,
  };
  return {
    steps: [
      ...(await clientSteps(api, client)),
      ...renamings,
      ...(changes.length > 0 ? [importing] : []),
      ...(server ? deletions(api, server, surplus(staying, extra), live.listings) : []),
      ...(wish.needsReadingRights ? await rightsSteps(api, client) : []),
    ],
    notes: [...notesOn(staying, ofUsers, prune), ...secretNotes(api, client)],
  };
}

/** A secret that others may be using is never replaced. */
function secretNotes({ connection }: AdminApi, client: Client | undefined): string[] {
  const { secret } = connection.config.client.credentials;
  if (typeof secret !== 'string' || !client?.secret || /^\*+$|^\$\{vault\./.test(client.secret)) return [];
  const note = `The client has another secret than the configured one, and keeps it. See Clients > ${client.clientId} > Credentials.`;
  return client.secret === secret ? [] : [note];
}
