// What one resource server holds, and the changes that the Protection API makes to it.
import { randomUUID } from 'node:crypto';
import { isPermissionType } from '../../policy/compile.ts';
import type { Permission, Policy, Resource, Share } from '../../policy/model.ts';
import { indexResourceServer, type ResourceServer } from '../../policy/resource-server.ts';
import type { AuthorizationExport, ResourceExport } from '../realm/schema.ts';

export interface StoredResource extends Resource {
  readonly displayName: string | undefined;
  readonly iconUri: string | undefined;
}

/** Keycloak's "permission ticket" record: a request for access, which is a share once it is granted. */
export interface AccessRequest extends Share {
  readonly id: string;
  readonly ownerId: string;
  readonly granted: boolean;
  /** The owner's policy that stands for it, once granted. */
  readonly policyId?: string | undefined;
}

export interface OwnerPolicy extends Permission {
  readonly id: string;
  readonly ownerId: string;
  /** Shown by the API, and otherwise unused. */
  readonly details: Readonly<Record<string, unknown>>;
}

export interface AdminEvent {
  readonly id: string;
  readonly time: number;
  readonly operationType: 'CREATE' | 'UPDATE' | 'DELETE';
  readonly resourceType: string;
  readonly resourcePath: string;
}

const MAX_EVENTS = 100;

type PolicyExport = AuthorizationExport['policies'][number];

export class ResourceStore {
  /** The newest first. */
  events: readonly AdminEvent[] = [];
  readonly id: string;
  readonly settings: AuthorizationExport;
  readonly #scopeIds = new Map<string, string>();
  readonly #resources = new Map<string, StoredResource>();
  readonly #idsByName = new Map<string, string>();
  readonly #requests = new Map<string, AccessRequest>();
  readonly #ownerPolicies = new Map<string, OwnerPolicy>();
  #permissions: readonly Permission[] = [];
  #policies: readonly Policy[] = [];
  readonly #imported: ReadonlyMap<string, PolicyExport & { readonly id: string }>;
  #indexed: ResourceServer | undefined;

  constructor(id: string, settings: AuthorizationExport) {
    this.id = id;
    this.settings = settings;
    this.#imported = new Map(settings.policies.map((each) => [each.name, { ...each, id: each.id ?? randomUUID() }]));
  }

  /** The present state, for evaluation. */
  get server(): ResourceServer {
    this.#indexed ??= indexResourceServer({
      id: this.id,
      mode: this.settings.policyEnforcementMode,
      strategy: this.settings.decisionStrategy,
      scopes: [...this.#scopeIds.keys()],
      resources: this.resources,
      permissions: [...this.#permissions, ...this.ownerPolicies],
      shares: this.requests.filter(({ granted }) => granted),
    });
    return this.#indexed;
  }

  get resources(): StoredResource[] {
    return [...this.#resources.values()];
  }

  get requests(): AccessRequest[] {
    return [...this.#requests.values()];
  }

  get ownerPolicies(): OwnerPolicy[] {
    return [...this.#ownerPolicies.values()];
  }

  /** The administrator's policies and permissions. */
  get policies(): (Policy | Permission)[] {
    return [...this.#policies, ...this.#permissions];
  }

  setPolicies(policies: readonly Policy[], permissions: readonly Permission[]): void {
    this.#policies = policies.filter(({ type }) => !isPermissionType(type));
    this.#permissions = permissions;
    this.#indexed = undefined;
  }

  importedPolicy(name: string): PolicyExport | undefined {
    return this.#imported.get(name);
  }

  policyId(name: string): string | undefined {
    return (this.#imported.get(name) ?? this.ownerPolicies.find((policy) => policy.name === name))?.id;
  }

  logChange(operationType: AdminEvent['operationType'], { id }: Resource): void {
    const subject = { resourceType: 'AUTHORIZATION_RESOURCE', resourcePath: `authz/protection/resource_set/${id}` };
    this.events = [{ id: randomUUID(), time: Date.now(), operationType, ...subject }, ...this.events].slice(
      0,
      MAX_EVENTS,
    );
  }

  declareScope({ id = randomUUID(), name }: { id?: string | undefined; name: string }): string {
    if (!this.#scopeIds.has(name)) this.#scopeIds.set(name, id);
    this.#indexed = undefined;
    return name;
  }

  scopeId(name: string | undefined): string | undefined {
    return name === undefined ? undefined : this.#scopeIds.get(name);
  }

  /** The name of the scope that has this name or id. */
  findScope(reference: string): string | undefined {
    return this.#scopeIds.has(reference) ? reference : [...this.#scopeIds].find(([, id]) => id === reference)?.[0];
  }

  findById(id: string | undefined): StoredResource | undefined {
    return id === undefined ? undefined : this.#resources.get(id);
  }

  findByName(name: string, ownerId: string): StoredResource | undefined {
    return this.findById(this.#idsByName.get(`${ownerId}/${name}`));
  }

  /** Creates a resource, or replaces the one with that `_id`. Only its attributes survive being left out. */
  saveResource(source: ResourceExport, ownerId: string): StoredResource {
    const old = this.findById(source._id);
    const resource: StoredResource = {
      id: source._id ?? randomUUID(),
      name: source.name,
      displayName: source.displayName,
      type: source.type,
      iconUri: source.icon_uri,
      ownerId,
      ownerManagedAccess: source.ownerManagedAccess,
      uris: [...new Set(source.uris ?? (source.uri ? [source.uri] : []))],
      scopes: [...new Set((source.resource_scopes ?? source.scopes ?? []).map((scope) => this.declareScope(scope)))],
      attributes: source.attributes ?? old?.attributes ?? {},
    };
    if (old) this.#idsByName.delete(`${old.ownerId}/${old.name}`);
    this.#idsByName.set(`${ownerId}/${resource.name}`, resource.id);
    this.#resources.set(resource.id, resource);
    this.#indexed = undefined;
    return resource;
  }

  /** Its requests go with it, as does each permission that names no other resource. */
  deleteResource({ id, name, ownerId }: Resource): void {
    for (const request of this.requests) if (request.resourceId === id) this.#requests.delete(request.id);
    for (const policy of this.ownerPolicies) if (policy.resourceIds.includes(id)) this.#ownerPolicies.delete(policy.id);
    this.#permissions = this.#permissions.flatMap((permission) => {
      if (!permission.resourceIds.includes(id)) return [permission];
      const resourceIds = permission.resourceIds.filter((other) => other !== id);
      return resourceIds.length > 0 ? [{ ...permission, resourceIds }] : [];
    });
    this.#resources.delete(id);
    this.#idsByName.delete(`${ownerId}/${name}`);
    this.#indexed = undefined;
  }

  findRequest({ resourceId, requesterId, scope }: Share): AccessRequest | undefined {
    return this.requests.find(
      (each) => each.resourceId === resourceId && each.requesterId === requesterId && each.scope === scope,
    );
  }

  addRequest(resource: Resource, requesterId: string, scope: string | undefined): AccessRequest {
    const request = {
      id: randomUUID(),
      resourceId: resource.id,
      ownerId: resource.ownerId,
      requesterId,
      scope,
      granted: false,
    };
    this.#requests.set(request.id, request);
    return request;
  }

  /** One owner's policy stands for all that is shared with a user on a resource. */
  grantRequest(request: AccessRequest): AccessRequest {
    const { resourceId, requesterId, ownerId, scope } = request;
    const sibling = this.requests.find(
      (each) => each.resourceId === resourceId && each.requesterId === requesterId && each.granted,
    );
    const requester: Policy = {
      name: 'Shared with',
      type: 'user',
      negative: false,
      rule: { kind: 'user', userIds: [requesterId] },
    };
    const policy: OwnerPolicy = this.#ownerPolicies.get(sibling?.policyId ?? '') ?? {
      id: randomUUID(),
      name: randomUUID(),
      type: 'uma',
      strategy: 'UNANIMOUS',
      ownerId,
      resourceIds: [resourceId],
      scopes: [],
      policies: [requester],
      details: {},
    };
    const granted = { ...request, granted: true, policyId: policy.id };
    this.#requests.set(request.id, granted);
    this.saveOwnerPolicy({
      ...policy,
      scopes: [...new Set([...policy.scopes, ...(scope === undefined ? [] : [scope])])],
    });
    return granted;
  }

  deleteRequest({ id, policyId, scope }: AccessRequest): void {
    this.#requests.delete(id);
    this.#indexed = undefined;
    const policy = this.#ownerPolicies.get(policyId ?? '');
    if (!policy) return;
    if (this.requests.every((other) => other.policyId !== policyId)) this.#ownerPolicies.delete(policy.id);
    else this.saveOwnerPolicy({ ...policy, scopes: policy.scopes.filter((name) => name !== scope) });
  }

  isPolicyNameTaken(name: string, exceptId: string): boolean {
    return (
      this.#imported.has(name) || this.ownerPolicies.some((policy) => policy.name === name && policy.id !== exceptId)
    );
  }

  saveOwnerPolicy(policy: OwnerPolicy): void {
    this.#ownerPolicies.set(policy.id, policy);
    this.#indexed = undefined;
  }

  deleteOwnerPolicy(id: string): void {
    for (const request of this.requests) if (request.policyId === id) this.#requests.delete(request.id);
    this.#ownerPolicies.delete(id);
    this.#indexed = undefined;
  }
}
