// A realm file in forms that only an import takes, or that leave to Keycloak what it has built in.
import { pbkdf2Sync } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { account } from '../../support/random-realm.js';
import { claimsOf, startRealm, UMA_GRANT } from '../../support/realm.js';

const list = (...items) => JSON.stringify(items);
const permission = (resource, policy) => ({
  name: `${resource} permission`,
  type: 'resource',
  config: { resources: list(resource), applyPolicies: list(policy) },
});
const rolePolicy = (name, role, more) => ({ name, type: 'role', config: { roles: list(role) }, ...more });

const URIS = ['/log*', '/v{n}/keys', '/files/{id}.json', '/pairs/{a}-{b}', '/t/{a}/x{b}', '/one/{id}*', '/mid/*/b'];

const oldHash = {
  type: 'password',
  algorithm: 'pbkdf2-sha256',
  hashIterations: 1,
  salt: btoa('salt'),
  hashedSaltedValue: pbkdf2Sync('veteran', 'salt', 1, 64, 'sha256').toString('base64'),
};

const representation = {
  realm: 'import',
  enabled: 1,
  accessTokenLifespan: 600.5,
  ssoSessionMaxLifespan: 0,
  roles: { realm: [{ name: 'staff' }, { name: 2024 }] },
  groups: [{ name: 'all', realmRoles: [' staff'] }, { name: 'a/b' }],
  defaultGroups: ['/all'],
  applications: [{ name: 'old' }],
  users: [
    account('chief', { clientRoles: { 'realm-management': ['realm-admin'], account: ['manage-consent'] } }),
    account('clerk', { realmRoles: [2024], groups: ['all/', '/a/b'] }),
    account('veteran', { credentials: [oldHash], applicationRoles: { old: ['keeper'] } }),
  ],
  clients: [
    {
      clientId: 'api',
      secret: 'secret',
      bearerOnly: true,
      directAccessGrantsEnabled: 'True',
      redirectUris: [null],
      defaultRoles: ['member'],
      authorizationSettings: {
        resources: [
          ...['Staff', 'Twice', 'Unprivileged', 'Slash'].map((name) => ({ name })),
          { name: 'Twice', uris: ['/twice'] },
          ...URIS.map((uri) => ({ name: uri, uris: [uri] })),
        ],
        policies: [
          rolePolicy('staff', { id: 'staff', required: 'true' }),
          rolePolicy('twice', { id: 'staff' }),
          rolePolicy('twice', { id: 'staff' }, { logic: 'NEGATIVE' }),
          rolePolicy('no manager', { id: 'realm-management/manage-users' }, { logic: 'NEGATIVE' }),
          { name: 'slash', type: 'group', config: { groups: list({ path: '/a/b' }) } },
          permission('Staff', 'staff'),
          permission('Twice', 'twice'),
          permission('Unprivileged', 'no manager'),
          permission('Slash', 'slash'),
        ],
      },
    },
  ],
};

let realm;
beforeAll(async () => {
  realm = await startRealm(representation);
});
afterAll(() => realm?.close());

const tokenOf = (user) => (user === 'service' ? realm.serviceToken('api') : realm.token(user, 'api'));

test.each([
  ['chief', ['Twice']],
  ['clerk', ['Staff', 'Unprivileged']],
  ['veteran', ['Twice', 'Unprivileged']],
  ['service', ['Staff', 'Unprivileged']],
])('%s is granted %j', async (user, names) => {
  const form = { grant_type: UMA_GRANT, audience: 'api', response_mode: 'permissions' };
  const { json } = await realm.grant(form, await tokenOf(user));
  expect(json.map(({ rsname }) => rsname).sort()).toEqual(names);
});

test.each([
  ['chief', 'realm-management', 'query-groups'],
  ['chief', 'account', 'view-consent'],
  ['veteran', 'old', 'keeper'],
  ['service', 'api', 'member'],
  ['service', 'api', 'uma_protection'],
])('%s has the role %s/%s', async (user, client, role) => {
  expect(claimsOf(await tokenOf(user)).resource_access[client].roles).toContain(role);
});

test('numbers are read as names and as whole seconds', async () => {
  const { realm_access, exp, iat } = claimsOf(await tokenOf('clerk'));
  expect([realm_access.roles.sort(), exp - iat]).toEqual([['2024', 'staff'], 600]);
});

test.each([
  ['/twice', 'Twice'],
  ['/logins/1', '/log*'],
  ['/lo', '/log*'],
  ['/v2/keys', '/v{n}/keys'],
  ['/v/keys', '/v{n}/keys'],
  ['/one/1', '/one/{id}*'],
  ...['/one/1/2', '/files/1.json', '/pairs/1-2', '/t/1/x2', '/mid/a/b', '/l'].map((path) => [path, undefined]),
])('%s is matched to %s', async (path, name) => {
  const query = `/resource_set?deep=true&matchingUri=true&uri=${path}`;
  const [found] = await realm.protection('GET', query, undefined, await tokenOf('service'));
  expect(found?.name).toBe(name);
});
