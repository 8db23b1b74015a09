// Looks up what policies name in the realm. Keycloak's import would drop an unknown role or group without a word.
import * as z from 'zod';
import { configError } from '../config/values.ts';
import { adviseName } from '../util/spelling.ts';
import { type AdminApi, named } from './api.ts';
import { CONFIG_KEYS, entriesOf, listsOf, REALM_LISTS, type RealmList, writeList } from './policy-config.ts';
import { clientSchema, findClient } from './resource-server.ts';
import type { Policy, Settings } from './settings.ts';

/** `name` is as an export spells it. The import is given `id`, since it misreads a name with a slash. */
interface Found {
  readonly name: string;
  readonly id: string;
}

const role = named.extend({ clientRole: z.boolean().optional(), containerId: z.string() });
const user = z.object({ id: z.string(), username: z.string() });
const group = z.object({ id: z.string(), path: z.string() });

const MENUS: Record<RealmList, string> = {
  roles: 'Realm roles (a client\'s role is written "client/role")',
  groups: 'Groups',
  users: 'Users',
  clients: 'Clients',
  clientScopes: 'Client scopes',
};

const mayBeId = (reference: string): boolean => /^\w[\w:.@-]*$/.test(reference);

const realmListsOf = ({ type }: Policy): RealmList[] =>
  listsOf(type).filter((key): key is RealmList => Object.hasOwn(REALM_LISTS, key));

export class Directory {
  readonly #api: AdminApi;
  readonly #found = new Map<string, Found | undefined>();
  readonly #listings = new Map<string, Found[]>();

  /** `comingClient` is about to get its authorization switched on, which brings a role and a user with it. */
  constructor(api: AdminApi, comingClient: string | undefined) {
    this.#api = api;
    if (comingClient === undefined) return;
    const coming = {
      clients: comingClient,
      roles: `${comingClient}/uma_protection`,
      users: `service-account-${comingClient.toLowerCase()}`,
    };
    for (const [key, name] of Object.entries(coming)) this.#found.set(`${key} ${name}`, { name, id: name });
  }

  /** The settings with each name as an export would spell it. Throws for all that the server lacks. */
  async resolve(settings: Settings, origin: string): Promise<Settings> {
    const faults: { path: PropertyKey[]; message: string }[] = [];
    const check = async (key: RealmList, name: string, holder: string, path: PropertyKey[]): Promise<void> => {
      if (await this.#find(key, name)) return;
      const lack = `names the ${REALM_LISTS[key]} "${name}", which the realm "${this.#api.connection.authority.realm}" lacks`;
      faults.push({ path, message: `of "${holder}" ${lack}. Correct the name, or create it under ${MENUS[key]}` });
    };
    const hasOwnTypes = settings.policies.some(({ type }) => !CONFIG_KEYS.has(type));
    const types = hasOwnTypes ? await this.#api.policyTypes() : undefined;
    for (const [index, policy] of settings.policies.entries()) {
      const { name, type } = policy;
      if (types && !types.includes(type)) {
        const message = `of "${name}" is "${type}", which the server does not have. ${adviseName(type, types)}`;
        faults.push({ path: ['policies', index, 'type'], message });
      }
      for (const key of realmListsOf(policy))
        for (const entry of entriesOf(policy, key))
          await check(key, entry.name, name, ['policies', index, 'config', key]);
    }
    for (const [index, { name, owner }] of settings.resources.entries())
      if (owner) await check('users', owner.name, name, ['resources', index, 'owner']);
    if (faults.length > 0) throw configError(origin, faults);
    return {
      ...settings,
      resources: settings.resources.map(({ owner, ...resource }) => ({
        ...resource,
        owner: owner && { name: this.#known('users', owner.name).name },
      })),
      policies: settings.policies.map((policy) => this.spell(policy, 'name')),
    };
  }

  /** For a policy that has been resolved. */
  spell(policy: Policy, as: keyof Found): Policy {
    const lists = realmListsOf(policy).map((key) => {
      const entries = entriesOf(policy, key).map(({ name, flag }) => ({ name: this.#known(key, name)[as], flag }));
      return [key, writeList(key, entries)];
    });
    return { ...policy, config: { ...policy.config, ...Object.fromEntries(lists) } };
  }

  #known(key: RealmList, reference: string): Found {
    const found = this.#found.get(`${key} ${reference}`);
    if (!found) throw new Error(`The ${REALM_LISTS[key]} "${reference}" has not been looked up.`);
    return found;
  }

  async #find(key: RealmList, reference: string): Promise<Found | undefined> {
    if (!this.#found.has(`${key} ${reference}`)) {
      const found = await this.#lookUp(key, reference);
      for (const name of [reference, found?.name ?? reference]) this.#found.set(`${key} ${name}`, found);
    }
    return this.#found.get(`${key} ${reference}`);
  }

  async #lookUp(key: RealmList, reference: string): Promise<Found | undefined> {
    if (key === 'roles') return this.#role(reference);
    if (key === 'groups') return this.#group(reference);
    if (key === 'users') return this.#user(reference);
    if (key === 'clients') return this.#client(reference);
    const scopes = await this.#listing('client scope', 'client-scopes');
    return scopes.find(({ name }) => name === reference) ?? scopes.find(({ id }) => id === reference);
  }

  async #listing(noun: string, ...path: string[]): Promise<Found[]> {
    const call = { purpose: `${noun} lookup`, path };
    const listing = this.#listings.get(path.join()) ?? (await this.#api.read(call, z.array(named)));
    this.#listings.set(path.join(), listing);
    return listing;
  }

  async #byId<Item>(noun: string, collection: string, id: string, item: z.ZodType<Item>): Promise<Item | undefined> {
    if (!mayBeId(id) || id === 'count' || id === 'profile') return undefined;
    return this.#api.find({ purpose: `${noun} lookup`, path: [collection, id] }, item);
  }

  async #client(reference: string): Promise<Found | undefined> {
    const client =
      (await findClient(this.#api, reference)) ?? (await this.#byId('client', 'clients', reference, clientSchema));
    return client && { id: client.id, name: client.clientId };
  }

  async #role(reference: string): Promise<Found | undefined> {
    // Both a client's id and a role's name may hold slashes.
    for (const { index } of reference.matchAll(/(?<=.)\//g)) {
      const client = await findClient(this.#api, reference.slice(0, index));
      const roles = client ? await this.#listing('role', 'clients', client.id, 'roles') : [];
      const found = roles.find(({ name }) => name === reference.slice(index + 1));
      if (found) return { id: found.id, name: reference };
    }
    const ofRealm = (await this.#listing('role', 'roles')).find(({ name }) => name === reference);
    if (ofRealm) return ofRealm;
    const found = await this.#byId('role', 'roles-by-id', reference, role);
    if (!found?.clientRole) return found;
    const client = await this.#client(found.containerId);
    return client && { id: found.id, name: `${client.name}/${found.name}` };
  }

  async #group(reference: string): Promise<Found | undefined> {
    const segments = reference.split('/').slice(1);
    if (segments.some((segment) => /^\.{0,2}$/.test(segment))) return undefined;
    const found = reference.startsWith('/')
      ? await this.#api.find({ purpose: 'group lookup', path: ['group-by-path', ...segments] }, group)
      : await this.#byId('group', 'groups', reference, group);
    return found && { id: found.id, name: found.path };
  }

  async #user(reference: string): Promise<Found | undefined> {
    const call = { purpose: 'user lookup', path: ['users'], query: { username: reference, exact: 'true' } };
    const found =
      (await this.#api.read(call, z.array(user))).find(({ username }) => username === reference.toLowerCase()) ??
      (await this.#byId('user', 'users', reference, user));
    return found && { id: found.id, name: found.username };
  }
}
