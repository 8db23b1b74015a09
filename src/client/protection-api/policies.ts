import * as z from 'zod';
import { block, text } from '../../config/values.ts';
import { EnforcerError, KeycloakError } from '../../errors.ts';
import { argument, identifier } from '../arguments.ts';
import type { ProtectionCall } from '../protection.ts';
import type { Answer } from '../transport.ts';
import { type Caller, name, names, read, withAdvice } from './caller.ts';
import { paged } from './pages.ts';
import { merged } from './resources.ts';

/** What is left out stays as it is. A caller must satisfy each kind that is given, through any of its entries. */
export interface UmaPolicyChanges {
  /** Unique in the resource server. */
  readonly name?: string;
  readonly description?: string;
  /** Default: every scope that the resource has at that time. */
  readonly scopes?: readonly string[];
  /** Names or ids. */
  readonly users?: readonly string[];
  /** `role` for a realm role, `client/role` for a client's. */
  readonly roles?: readonly string[];
  /** Paths, such as `/staff/sales`. */
  readonly groups?: readonly string[];
  /** Client ids. */
  readonly clients?: readonly string[];
}

export interface NewUmaPolicy extends UmaPolicyChanges {
  /** The resource's id. */
  readonly resource: string;
  readonly name: string;
}

/** An owner's rule for one resource. */
export interface UmaPolicy extends Required<Omit<NewUmaPolicy, 'description'>> {
  readonly id: string;
  readonly description: string | undefined;
}

/** A `UmaPolicy` will do. Keycloak does not tell a policy's resource, and the caches are kept by resource. */
export interface UmaPolicyReference {
  readonly resource: string;
  readonly id: string;
}

const endpoint = 'policy_endpoint';

const changeable = {
  name: name.optional(),
  description: text.optional(),
  // Keycloak reads an empty list as "all" in one call, and stores it as it is in another.
  scopes: names.min(1, 'must name at least one scope').optional(),
  users: names.optional(),
  roles: names.optional(),
  groups: names.optional(),
  clients: names.optional(),
};

const policyChanges = block(changeable);
const newPolicy = block({ ...changeable, name, resource: identifier });
const policyFilter = block({ resource: identifier });
const reference = z.object({ resource: identifier, id: identifier }, 'must be { resource, id }');

const texts = z.array(z.string()).default([]);
const wirePolicy = z.object({
  id: z.string(),
  name: z.string(),
  description: z.string().optional(),
  ...{ scopes: texts, users: texts, roles: texts, groups: texts, clients: texts },
});
const wirePolicies = z.array(wirePolicy);

const fromWire = (resource: string, wire: z.output<typeof wirePolicy>): UmaPolicy => ({
  description: undefined,
  ...wire,
  resource,
});

const KINDS = ['users', 'roles', 'groups', 'clients'] as const;
const kindsIn = (policy: UmaPolicyChanges) => KINDS.filter((kind) => policy[kind]?.length);

function requireSubject(where: string, policy: UmaPolicyChanges): void {
  if (kindsIn(policy).length === 0)
    throw new EnforcerError('invalid-argument', `${where}: a policy needs users, roles, groups or clients.`);
}

/** Owners' policies. They need a resource with `ownerManagedAccess`, and its owner as the caller. */
export class UmaPolicies {
  readonly #caller: Caller;

  /** @internal */
  constructor(caller: Caller) {
    this.#caller = caller;
  }

  async create(policy: NewUmaPolicy): Promise<UmaPolicy> {
    const { resource, ...json } = argument('policies.create()', 'policy', newPolicy, policy);
    requireSubject('policies.create()', json);
    const purpose = 'policy creation';
    const answer = await this.#change(resource, { purpose, endpoint, path: [resource], method: 'POST', json });
    return fromWire(resource, read(purpose, wirePolicy, answer));
  }

  /** The caller's policies on one resource. */
  async *find(filter: { readonly resource: string }): AsyncGenerator<UmaPolicy, void> {
    const { resource } = argument('policies.find()', 'filter', policyFilter, filter);
    const purpose = 'policy lookup';
    yield* paged(purpose, async (range) => {
      const answer = await this.#caller.send({ purpose, endpoint, query: { resource, ...range } });
      return answer.status === 204 ? [] : read(purpose, wirePolicies, answer).map((wire) => fromWire(resource, wire));
    });
  }

  /** Changes the given members, and keeps the others. */
  async update(policy: UmaPolicyReference, changes: UmaPolicyChanges): Promise<UmaPolicy> {
    const checked = argument('policies.update()', 'changes', policyChanges, changes);
    const current = await this.#get('policies.update()', policy);
    const { resource, ...wanted } = merged(current, checked);
    requireSubject('policies.update()', wanted);
    const put = (json: object): Promise<Answer> =>
      this.#change(resource, { purpose: 'policy update', endpoint, path: [wanted.id], method: 'PUT', json });
    // Keycloak deletes a policy that loses all its kinds, even if the same call adds another. So the new ones come
    // first. In between, a caller needs both the old and the new.
    const old = kindsIn(current);
    if (!old.some((kind) => wanted[kind].length))
      await put({ ...wanted, ...Object.fromEntries(old.map((kind) => [kind, current[kind]])) });
    await put(wanted);
    return this.#get('policies.update()', policy);
  }

  async delete(policy: UmaPolicyReference): Promise<void> {
    const { resource, id } = await this.#get('policies.delete()', policy);
    await this.#change(resource, { purpose: 'policy deletion', endpoint, path: [id], method: 'DELETE' });
  }

  /** Found through its resource: were that the wrong one, a change would leave stale grants in the caches. */
  async #get(where: string, policy: UmaPolicyReference): Promise<UmaPolicy> {
    const { resource, id } = argument(where, 'policy', reference, policy);
    for await (const found of this.find({ resource })) if (found.id === id) return found;
    throw new KeycloakError('policy-not-found', `${where}: the caller has no such policy on that resource.`);
  }

  #change(resource: string, call: ProtectionCall): Promise<Answer> {
    return this.#caller.changing(resource, () =>
      this.#caller.send(call).catch((error: unknown) => {
        if (!(error instanceof KeycloakError) || call.json === undefined) throw error;
        if (error.status === 500)
          throw withAdvice(error, error.code, 'Keycloak answers so for an unknown user, role, group or client.');
        if (error.status === 400 && !this.#caller.isUser)
          throw withAdvice(error, error.code, "A policy on a user's resource needs asUser(token).");
        throw error;
      }),
    );
  }
}
