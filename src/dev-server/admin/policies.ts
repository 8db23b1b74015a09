// A policy as the Admin API shows it: with ids where an export has names.
import type { Permission, Policy, Rule } from '../../policy/model.ts';
import type { ResourceStore } from '../authz/store.ts';
import { findGroup, includesRole, type Realm } from '../realm/model.ts';

function listsOf(rule: Rule, realm: Realm): Record<string, readonly unknown[]> {
  switch (rule.kind) {
    case 'user':
      return { users: rule.userIds };
    case 'client':
      return { clients: rule.clientIds.map((clientId) => realm.clients.get(clientId ?? '')?.id) };
    case 'role':
      return {
        roles: rule.roles.map(({ item, required }) => ({
          id: realm.roles.find((role) => item && includesRole([role], item))?.id,
          required,
        })),
      };
    case 'client-scope':
      return {
        clientScopes: rule.scopes.map(({ item, required }) => ({
          id: realm.clientScopes.find(({ name }) => name === item)?.id,
          required,
        })),
      };
    case 'group':
      return {
        groups: rule.groups.map(({ path, extendChildren }) => ({
          id: findGroup(realm, path ?? '')?.id,
          extendChildren,
        })),
      };
    default:
      return {};
  }
}

export function membersOf(policy: Policy | Permission): readonly Policy[] {
  if ('policies' in policy) return policy.policies;
  return policy.rule.kind === 'aggregate' ? policy.rule.policies : [];
}

export function summarise(store: ResourceStore, { name, type }: Policy | Permission): object {
  return { id: store.policyId(name), name, type };
}

export function representPolicy(
  realm: Realm,
  store: ResourceStore,
  policy: Policy | Permission,
  inFull: boolean,
): object {
  const source = store.importedPolicy(policy.name);
  const { applyPolicies: _members, resources: _resources, scopes: _scopes, ...config } = source?.config ?? {};
  const lists = Object.entries('rule' in policy ? listsOf(policy.rule, realm) : {});
  const {
    resourceIds: resources = [],
    scopes = [],
    strategy = source?.decisionStrategy,
  } = 'rule' in policy ? {} : policy;
  const scopesData = scopes.map((name) => ({ id: store.scopeId(name), name }));
  return {
    ...summarise(store, policy),
    logic: source?.logic ?? 'POSITIVE',
    decisionStrategy: strategy ?? 'UNANIMOUS',
    config: { ...config, ...Object.fromEntries(lists.map(([key, list]) => [key, JSON.stringify(list)])) },
    ...(inFull && { resources, scopes: scopesData.map(({ id }) => id) }),
    ...(inFull && scopes.length > 0 && { scopesData }),
  };
}
