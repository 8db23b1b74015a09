import { compilePolicies } from '../../../src/policy/compile.ts';
import { evaluate } from '../../../src/policy/evaluate.ts';
import { indexResourceServer } from '../../../src/policy/resource-server.ts';
import { policy } from '../../support/wire-realm.js';

export { policy };

const same = (name) => name;
const names = { userId: same, clientId: same, clientScope: same, groupPath: same, role: (name) => ({ name }) };

export const compile = (policies) =>
  compilePolicies(policies, {
    place: 'policies',
    names: () => names,
    resourceId: (name) => (name === 'absent' ? undefined : name),
    scopeName: same,
  });

export const resource = (id, more) => ({
  id,
  name: id,
  ownerId: 'server',
  ownerManagedAccess: false,
  scopes: [],
  uris: [],
  attributes: {},
  ...more,
});

export const YES = policy('yes', 'user', { users: ['caller'] });
export const NO = policy('no', 'user', { users: [] });
export const DOUBT = policy('doubt', 'script-any.js');

/** Decides all scopes of the first resource, for the user "caller". */
export function decide(
  policies,
  { resources = [resource('doc')], server: settings, token = {}, identity, ...context } = {},
) {
  const server = indexResourceServer({
    ...{ id: 'server', mode: 'ENFORCING', strategy: 'UNANIMOUS', scopes: [], shares: [], resources },
    permissions: compile(policies).permissions,
    ...settings,
  });
  const target = { resource: resources[0], scopes: server.scopesOf(resources[0]), claims: new Map(), shared: false };
  return evaluate(server, [target], {
    identity: { id: 'caller', token, ...identity },
    attributes: new Map(),
    now: new Date(0),
    ...context,
  })[0];
}

/** A resource permission on "doc" over the policies, followed by those policies. */
export const permissionOver = (policies, decisionStrategy) => [
  policy(
    'permission',
    'resource',
    { resources: ['doc'], applyPolicies: policies.map(({ name }) => name) },
    { decisionStrategy },
  ),
  ...policies,
];
