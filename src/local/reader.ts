// Reads a resource server's settings through the Admin API. No transaction spans these calls.
import * as z from 'zod';
import { isPermissionType } from '../policy/compile.ts';
import type { Resource } from '../policy/model.ts';
import { sha256 } from '../util/hash.ts';
import { type AdminApi, readEach, resourceServerPath } from './admin-api.ts';
import { type Names, readNames } from './names.ts';

const strategy = z.enum(['UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS']);
const identified = z.object({ id: z.string() });
const references = z.array(identified);
const named = z.array(z.object({ name: z.string() })).optional();
const namesOf = (items: z.output<typeof named> = []): string[] => items.map(({ name }) => name).sort();

const settings = z.object({
  id: z.string(),
  name: z.string(),
  policyEnforcementMode: z.enum(['ENFORCING', 'PERMISSIVE', 'DISABLED']),
  decisionStrategy: strategy,
});

const policy = z.object({
  id: z.string(),
  name: z.string(),
  type: z.string(),
  logic: z.enum(['POSITIVE', 'NEGATIVE']),
  decisionStrategy: strategy,
  config: z.record(z.string(), z.string()),
  resources: z.array(z.string()),
  scopes: z.array(z.string()),
  scopesData: named,
});

const ownersPolicy = z.object({ resources: z.array(z.string()) });

const resource = z.object({
  _id: z.string(),
  name: z.string(),
  type: z.string().optional(),
  owner: identified,
  ownerManagedAccess: z.boolean(),
  scopes: named,
  uris: z.array(z.string()).optional(),
});

/** A policy or a permission. `resources` and `members` are ids, and `scopes` are names. */
export interface ListedPolicy extends Omit<z.output<typeof policy>, 'scopesData'> {
  readonly members: string[];
  /** It has a member that is no listed policy, such as a permission. */
  hasHiddenMember: boolean;
}

/** All that decides, but for the resources. */
export interface Rules {
  readonly settings: z.output<typeof settings>;
  readonly policies: readonly ListedPolicy[];
  /** The ids of the resources that have a share or an owner's policy. */
  readonly shared: readonly string[];
  readonly names: Names;
  /** The same for two readings only if they are equal. */
  readonly fingerprint: string;
}

/** How many unchanged permissions have their members read again in each reading. */
const SPOT_CHECKS = 25;

const NO_ATTRIBUTES = {};
const NO_URIS: readonly string[] = [];

export class Reader {
  readonly serverId: string;
  readonly #admin: AdminApi;
  readonly #base: readonly string[];
  /** By the id of a permission or aggregate, the longest unchecked first. */
  #checked = new Map<string, { readonly text: string; readonly hasHiddenMember: boolean }>();

  constructor(admin: AdminApi, serverId: string) {
    this.serverId = serverId;
    this.#admin = admin;
    this.#base = resourceServerPath(serverId);
  }

  /** `suspects` is text, such as admin events, with the ids of permissions that may have changed unseen. */
  async rules(suspects = ''): Promise<Rules> {
    const admin = this.#admin;
    const listing = [...this.#base, 'policy'];
    const server = await admin.get(settings, this.#base);
    const policies: ListedPolicy[] = [];
    for await (const page of admin.pages(policy, listing, { fields: '*' }))
      for (const { scopesData, ...listed } of page) {
        const config = Object.fromEntries(Object.entries(listed.config).sort());
        const lists = { resources: listed.resources.sort(), scopes: namesOf(scopesData), members: [] };
        policies.push({ ...listed, ...lists, config, hasHiddenMember: false });
      }
    const shared = new Set<string>();
    for await (const page of admin.pages(ownersPolicy, listing, { owner: this.serverId, type: 'uma', fields: '*' }))
      for (const id of page.flatMap(({ resources }) => resources)) shared.add(id);
    await this.#addMembers(policies);
    await this.#findHiddenMembers(policies, suspects);
    const names = await readNames(admin, server, policies);

    const rules = { settings: server, policies, shared: [...shared].sort(), names };
    const namesAsLists = Object.values(names).map((found) => [...found].filter(([, value]) => value !== undefined));
    return { ...rules, fingerprint: sha256(JSON.stringify([rules, namesAsLists])) };
  }

  /** The resource server's own, by id. One that is as it was in `earlier` is the same object. */
  async resources(earlier?: ReadonlyMap<string, Resource>): Promise<Map<string, Resource>> {
    const { serverId: ownerId } = this;
    const found = new Map<string, Resource>();
    for await (const page of this.#admin.pages(resource, [...this.#base, 'resource'], { owner: ownerId }))
      for (const { _id: id, name, type, owner, ownerManagedAccess, scopes, uris } of page) {
        if (owner.id !== ownerId) continue;
        // Only scripts read the attributes. The URIs decide nothing here, but the paths must hear of a change.
        const unread = { uris: uris?.length ? uris.sort() : NO_URIS, attributes: NO_ATTRIBUTES };
        const now = { id, name, type, ownerId, ownerManagedAccess, scopes: namesOf(scopes), ...unread };
        const before = earlier?.get(id);
        found.set(id, before && JSON.stringify(before) === JSON.stringify(now) ? before : now);
      }
    return found;
  }

  /** The next reading asks every permission for its members. */
  distrust(): void {
    this.#checked.clear();
  }

  /** Asks each policy where it is used, since there are fewer policies than permissions. */
  async #addMembers(policies: readonly ListedPolicy[]): Promise<void> {
    const byId = new Map(policies.map((each) => [each.id, each]));
    await readEach(
      policies.filter(({ type }) => !isPermissionType(type)),
      async ({ id }) => {
        for (const user of await this.#admin.get(references, [...this.#base, 'policy', id, 'dependentPolicies']))
          byId.get(user.id)?.members.push(id);
      },
    );
    for (const { members } of policies) members.sort();
  }

  /** That misses a permission which is used as a member. Only whoever uses it can tell, at a call each. */
  async #findHiddenMembers(policies: readonly ListedPolicy[], suspects: string): Promise<void> {
    const holders = policies.filter(({ type }) => type === 'aggregate' || isPermissionType(type));
    const ids = new Set(holders.map(({ id }) => id));
    this.#checked = new Map(
      [...this.#checked].filter(([id]) => ids.has(id) && !suspects.includes(id)).slice(SPOT_CHECKS),
    );
    await readEach(holders, async (holder) => {
      const { id, members } = holder;
      const text = JSON.stringify(holder);
      let checked = this.#checked.get(id);
      if (checked?.text !== text) {
        const all = await this.#admin.get(references, [...this.#base, 'policy', id, 'associatedPolicies']);
        checked = { text, hasHiddenMember: String(all.map((member) => member.id).sort()) !== String(members) };
        this.#checked.set(id, checked);
      }
      holder.hasHiddenMember = checked.hasHiddenMember;
    });
  }
}
