// The policies and cases that `init` writes. They name only roles that every realm has, so they apply as they are.

const USERS_ROLE = 'uma_authorization';

const administratorsRole = (realm: string): string => (realm === 'master' ? 'admin' : 'realm-management/realm-admin');

const rolePolicy = (name: string, description: string, id: string) => ({
  name,
  description,
  type: 'role',
  config: { roles: JSON.stringify([{ id, required: false }]) },
});

const permission = (name: string, scopes: string[], policy: string) => ({
  name,
  type: 'scope',
  config: { resources: '["Orders"]', scopes: JSON.stringify(scopes), applyPolicies: JSON.stringify([policy]) },
});

export function starterPolicies(realm: string): object {
  const scopes = ['view', 'edit', 'delete'].map((name) => ({ name }));
  return {
    allowRemoteResourceManagement: true,
    policyEnforcementMode: 'ENFORCING',
    decisionStrategy: 'UNANIMOUS',
    scopes,
    resources: [{ name: 'Orders', uris: ['/orders/*'], scopes }],
    policies: [
      rolePolicy('Users', 'A new user gets this role by default. Put one of your own here.', USERS_ROLE),
      rolePolicy(
        'Administrators',
        "The realm's administrators. Put a role of your own here.",
        administratorsRole(realm),
      ),
      permission('View orders', ['view'], 'Users'),
      permission('Change orders', ['edit', 'delete'], 'Administrators'),
    ],
  };
}

export function starterCases(realm: string): object {
  const user = { roles: [USERS_ROLE] };
  return {
    cases: [
      { send: 'GET /orders/7', status: 401 },
      { as: { roles: [] }, send: 'GET /orders/7', status: 403 },
      { as: user, send: 'GET /orders/7', status: 200 },
      { as: user, send: 'DELETE /orders/7', status: 403 },
      { as: { roles: [administratorsRole(realm)] }, send: 'DELETE /orders/7', status: 200 },
    ],
  };
}
