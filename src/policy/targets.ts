// From what a request asks for to the resources and scopes that are decided, with all that Keycloak drops on the way.
import type { Attributes, Resource, Target } from './model.ts';
import type { ResourceServer } from './resource-server.ts';

export interface AskedPermission {
  /** An id, a name or a `resource-type:` selector. Absent for every resource that has one of the scopes. */
  readonly resource?: string | undefined;
  readonly scopes: readonly string[];
}

/** An entry of an RPT. */
export interface PermissionEntry {
  readonly rsid?: string | undefined;
  readonly rsname?: string | undefined;
  readonly scopes?: readonly string[] | undefined;
  readonly claims?: Readonly<Record<string, readonly string[]>> | undefined;
}

export interface Question {
  readonly identityId: string;
  readonly permissions: readonly AskedPermission[];
  readonly claims: Attributes;
  /** The entries of an earlier RPT, which are decided again. */
  readonly previous?: readonly PermissionEntry[] | undefined;
  /** The most resources to consider. */
  readonly limit?: number | undefined;
}

export type Resolution =
  | { readonly targets: readonly Target[] /** As asked, with ids for names. */; readonly asked: AskedPermission[] }
  | { readonly error: 'invalid_scope' | 'invalid_resource'; readonly description: string };

interface Draft {
  readonly resource: Resource | undefined;
  scopes: string[];
  claims: Attributes;
  shared: boolean;
}

const union = (first: readonly string[], second: readonly string[]): string[] => [...new Set([...first, ...second])];

class Selection {
  readonly drafts = new Map<string, Draft>();
  readonly #server: ResourceServer;
  readonly #question: Question;

  constructor(server: ResourceServer, question: Question) {
    this.#server = server;
    this.#question = question;
  }

  get full(): boolean {
    return this.drafts.size >= (this.#question.limit ?? Number.POSITIVE_INFINITY);
  }

  /** The first mention of a resource stands. A resource that has none of the scopes is left out. */
  add(resource: Resource, asked: readonly string[]): Draft | undefined {
    const known = this.drafts.get(resource.id);
    if (known) return known;
    const scopes = this.#server.scopesOf(resource).filter((scope) => asked.length === 0 || asked.includes(scope));
    if (asked.length > 0 && scopes.length === 0) return undefined;
    return this.#put(resource.id, resource, scopes);
  }

  addByScopes(scopes: readonly string[]): void {
    const resources = new Set(scopes.flatMap((scope) => this.#server.resourcesWithScope(scope)));
    for (const resource of resources) {
      const draft = this.full ? undefined : this.add(resource, scopes);
      const own = scopes.filter((scope) => resource.scopes.includes(scope));
      if (draft) draft.scopes = union(draft.scopes, own);
    }
    if (resources.size === 0) for (const scope of scopes) if (!this.full) this.#put(`#${scope}`, undefined, [scope]);
  }

  /** A name selects the caller's own resource, one shared with them, and the server's. Returns the id it stands for. */
  addByName(name: string, asked: readonly string[]): string | undefined {
    const server = this.#server;
    const { identityId } = this.#question;
    const own = server.resourceByName(name, identityId);
    if (own) this.add(own, asked);
    const shares = server.shares.filter(
      (share) => share.requesterId === identityId && server.resourceById(share.resourceId)?.name === name,
    );
    const sharedResource = server.resourceById(shares[0]?.resourceId);
    let scopes = asked;
    if (sharedResource) {
      const isShared = (scope: string): boolean => shares.some((share) => share.scope === scope);
      // If none of the scopes is shared, the list becomes empty, which means all of them.
      scopes = asked.filter(isShared);
      const draft = this.add(sharedResource, scopes);
      if (draft) Object.assign(draft, { scopes: draft.scopes.filter(isShared), shared: true });
    }
    const servers = server.resourceByName(name, server.id);
    if (servers) this.add(servers, scopes);
    return (servers ?? own)?.id;
  }

  addPrevious({ rsid, scopes = [], claims = {} }: PermissionEntry): void {
    const resource = this.#server.resourceById(rsid);
    if (!resource || this.full) return;
    const old = new Map(Object.entries(claims));
    const known = this.drafts.get(resource.id);
    const draft = known ?? this.#put(resource.id, resource, []);
    const merged = [...draft.claims].map(([name, values]) => [name, union(values, old.get(name) ?? [])] as const);
    draft.claims = known ? new Map(merged) : old;
    const existing = scopes.filter((scope) => this.#server.scopes.includes(scope));
    draft.scopes = union(draft.scopes, existing);
  }

  #put(key: string, resource: Resource | undefined, scopes: string[]): Draft {
    const draft = { resource, scopes, claims: this.#question.claims, shared: false };
    this.drafts.set(key, draft);
    return draft;
  }
}

function selectById(server: ResourceServer, selector: string, identityId: string): readonly Resource[] | undefined {
  const resource = selector.includes('-') ? server.resourceById(selector) : undefined;
  if (resource) return [resource];
  const [, variant, type] = /^resource-type(|-any|-instance|-owner):(.*)$/s.exec(selector) ?? [];
  if (variant === undefined) return undefined;
  return server.resourcesOfType(type).filter(({ ownerId }) => {
    if (variant === '-owner') return ownerId === identityId;
    return variant === '-any' || (ownerId === server.id) === (variant === '');
  });
}

/** The targets of a request that names permissions. */
export function resolveTargets(server: ResourceServer, question: Question): Resolution {
  const selection = new Selection(server, question);
  const asked = [...question.permissions];
  for (const [position, { resource, scopes: named }] of question.permissions.entries()) {
    if (selection.full) break;
    const scopes = named.filter((scope) => server.scopes.includes(scope));
    if (named.length > 0 && scopes.length === 0)
      return { error: 'invalid_scope', description: `One of the given scopes [${named.join(', ')}] is invalid` };
    if (resource === undefined) {
      selection.addByScopes(scopes);
      continue;
    }
    const selected = selectById(server, resource, question.identityId);
    if (selected) {
      for (const each of selected) selection.add(each, scopes);
      continue;
    }
    asked[position] = { resource: selection.addByName(resource, scopes) ?? resource, scopes: named };
    if (selection.drafts.size === 0 && question.identityId !== server.id)
      return { error: 'invalid_resource', description: `Resource with id [${resource}] does not exist.` };
  }
  for (const entry of question.previous ?? []) selection.addPrevious(entry);
  return { targets: [...selection.drafts.values()], asked };
}

/** The targets of a request that names nothing: all that the server or the caller owns, and the caller's shares. */
export function allTargets(server: ResourceServer, question: Omit<Question, 'permissions' | 'previous'>): Target[] {
  const { identityId, claims, limit = Number.POSITIVE_INFINITY } = question;
  const owned = [...new Set([server.id, identityId])]
    .flatMap((ownerId) => server.resources.filter((resource) => resource.ownerId === ownerId))
    .map((resource) => {
      // Here a resource inherits scopes only if it has none of its own.
      const scopes = resource.scopes.length > 0 ? resource.scopes : server.scopesOf(resource);
      return { resource, scopes, claims, shared: false };
    });
  const targets: Target[] = owned.slice(0, Math.max(limit, 0));
  const shared = new Map<Resource, string[]>();
  for (const { resourceId, requesterId, scope } of server.shares) {
    // Keycloak looks at the limit too late here, and so lets one more through.
    if (owned.length + shared.size > limit) break;
    const resource = requesterId === identityId ? server.resourceById(resourceId) : undefined;
    if (resource)
      shared.set(resource, [...(shared.get(resource) ?? []), ...resource.scopes.filter((name) => name === scope)]);
  }
  for (const [resource, scopes] of shared) targets.push({ resource, scopes, claims, shared: true });
  return targets;
}
