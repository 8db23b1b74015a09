// /clients/ID/authz/resource-server, as far as local evaluation reads it.
import { z } from 'zod';
import type { Permission, Policy } from '../../policy/model.ts';
import { containsText, filterValue } from '../authz/protection.ts';
import { representResource } from '../authz/resource-set.ts';
import type { ResourceStore } from '../authz/store.ts';
import { sortedByName } from '../authz/uri-matching.ts';
import { jsonBody, paginate } from '../call.ts';
import { accessClaims } from '../oidc/claims.ts';
import { type Client, findClient, findUser } from '../realm/model.ts';
import { crash, ok, type Reply, reject } from '../reply.ts';
import { type AdminCall, requireView } from './access.ts';
import { membersOf, representPolicy, summarise } from './policies.ts';

function serverOf(call: AdminCall): { client: Client; store: ResourceStore } {
  requireView(call, 'authorization', 'clients');
  const client =
    [...call.realm.clients.values()].find(({ id }) => id === call.id) ?? reject(404, 'Could not find client');
  return { client, store: client.store ?? reject(404) };
}

function policyOf(call: AdminCall, store: ResourceStore): Policy | Permission {
  return store.policies.find(({ name }) => store.policyId(name) === call.innerId) ?? reject(404);
}

export function serverSettings(call: AdminCall): Reply {
  const { client, store } = serverOf(call);
  const { allowRemoteResourceManagement, policyEnforcementMode, decisionStrategy } = store.settings;
  const names = { id: client.id, clientId: client.id, name: client.clientId };
  const lists = { resources: [], policies: [], scopes: [] };
  return ok({ ...names, allowRemoteResourceManagement, policyEnforcementMode, ...lists, decisionStrategy });
}

export function resources(call: AdminCall): Reply {
  const { store } = serverOf(call);
  const owner = filterValue(call, 'owner');
  const found = sortedByName(store.resources.filter(({ ownerId }) => !owner || ownerId === owner));
  return ok(paginate(found, call.query).map((each) => representResource({ realm: call.realm, store }, each, 'listed')));
}

/** Owners' policies show only if their owner is named. */
export function policies(call: AdminCall): Reply {
  const { store } = serverOf(call);
  const [owner, type] = ['owner', 'type'].map((key) => filterValue(call, key));
  const owned = owner ? store.ownerPolicies.filter(({ ownerId }) => ownerId === owner) : store.policies;
  const found = sortedByName<Policy | Permission>(owned.filter((policy) => !type || containsText(policy.type, type)));
  const inFull = call.query.get('fields') === '*';
  return ok(paginate(found, call.query).map((policy) => representPolicy(call.realm, store, policy, inFull)));
}

export function associatedPolicies(call: AdminCall): Reply {
  const { store } = serverOf(call);
  return ok(membersOf(policyOf(call, store)).map((member) => summarise(store, member)));
}

export function dependentPolicies(call: AdminCall): Reply {
  const { store } = serverOf(call);
  const { name } = policyOf(call, store);
  const users = store.policies.filter((policy) => membersOf(policy).some((member) => member.name === name));
  return ok(users.map((user) => summarise(store, user)));
}

const simulation = z.object({ userId: z.string(), clientId: z.string().optional() });

/** Of Keycloak's answer, only the claims of the simulated token. */
export function simulate(call: AdminCall): Reply {
  const server = serverOf(call);
  const { userId, clientId = server.client.id } = jsonBody(call, simulation);
  const user = findUser(call.realm, userId) ?? crash('The realm has no such user');
  const client = findClient(call.realm, clientId) ?? crash('The realm has no such client');
  return ok({ rpt: accessClaims(call, { user, client, session: undefined, scope: '' }) });
}
