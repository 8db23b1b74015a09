import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { callsDuring, watchedKeycloak } from '../../support/shop.js';

let realm;
let token;

function fixedClaim(name, value, where = 'access') {
  const config = {
    'claim.name': name,
    'claim.value': JSON.stringify(value),
    'jsonType.label': 'JSON',
    'access.token.claim': String(where === 'access'),
    'id.token.claim': 'false',
    'userinfo.token.claim': String(where === 'userinfo'),
  };
  return { name, protocol: 'openid-connect', protocolMapper: 'oidc-hardcoded-claim-mapper', config };
}

beforeAll(async () => {
  const acme = acmeRealm();
  acme.roles.client = { 'shop-api': [{ name: 'clerk' }] };
  acme.users[0].clientRoles = { 'shop-api': ['clerk'] };
  clientOf(acme, 'shop-spa').protocolMappers.push(
    fixedClaim('org', { 'a/b': { 'c.d': ['deep'] }, number: 42, spaced: 'one two,three', piped: 'a b|c' }),
    fixedClaim('https://acme\\.example/roles', ['namespaced', '$0 $&']),
    fixedClaim('extra', ['from-userinfo'], 'userinfo'),
  );
  realm = await startRealm(acme);
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const decider = (client) => {
  const { keycloak } = watchedKeycloak(realm.config(client));
  return () => keycloak.authorize({ token, permissions: 'Catalog' });
};
const principal = async (identity, client) => (await decider({ identity, ...client })()).principal;

test.each([
  [{}, ['user']],
  [{ roles: '/org/a~1b/c.d' }, ['deep']],
  [{ roles: ['https://acme.example/roles', 'realm_access.roles', 'absent'] }, ['namespaced', '$0 $&', 'user']],
  [{ roles: 'org.spaced' }, ['one', 'two', 'three']],
  [{ roles: { path: 'org.piped', separator: '|' } }, ['a b', 'c']],
  [{ roles: [{ path: 'extra', from: 'userinfo' }, 'extra', { path: 'teams', from: 'id-token' }] }, ['from-userinfo']],
  [{ roles: ['teams', 'org.spaced'], 'role-filter': '^(red|t)' }, ['red', 'two', 'three']],
  [
    { roles: 'https://acme.example/roles', 'role-mappings': [{ pattern: '^.*$', replacement: 'PRINCIPAL_ROLE:$0' }] },
    ['PRINCIPAL_ROLE:namespaced', 'PRINCIPAL_ROLE:$0 $&'],
  ],
  [
    {
      roles: 'teams',
      'role-mappings': [
        { pattern: '^r(.+)', replacement: '$1-$$' },
        { pattern: '^red$', replacement: 'staff' },
      ],
    },
    ['ed-$', 'staff', 'blue'],
  ],
  [{ 'map-roles': async ({ accessToken }) => accessToken.teams, 'role-filter': 'blue' }, ['blue']],
])('case %#: the roles are as configured', async (identity, roles) => {
  expect((await principal(identity)).roles).toEqual(roles);
});

test("the id and the name, by claim paths, the adapter's keys, or a function", async () => {
  expect(await principal({ id: 'org.number', name: ['nickname', 'email'] })).toMatchObject({
    id: '42',
    name: 'reader@acme.example',
  });
  expect(
    await principal({}, { 'principal-attribute': 'given_name', 'use-resource-role-mappings': true }),
  ).toMatchObject({ id: claimsOf(token).sub, name: 'Reader', roles: ['clerk'] });
  expect(
    await principal({
      'map-principal': async ({ tenant, userInfo }) => ({ id: `${tenant}/${(await userInfo()).preferred_username}` }),
    }),
  ).toMatchObject({ id: 'default/reader' });
});

test('a hook adds to an identity, once for as long as the token is cached', async () => {
  const plans = ['gold'];
  const augment = vi.fn(async (found, { userInfo }) => ({
    roles: [...found.roles, ...(await userInfo()).extra],
    claims: { ...found.claims, plans },
  }));
  const decide = decider({ identity: { augment } });
  await Promise.all([decide(), decide()]);
  let decision;
  expect(await callsDuring(realm, async () => (decision = await decide()))).toEqual([]);
  expect(decision.principal).toMatchObject({ name: 'reader', roles: ['user', 'from-userinfo'], claims: { plans } });
  expect(augment).toHaveBeenCalledOnce();
  expect(Object.isFrozen(plans)).toBe(false);
});

test.each([
  ['refuses', { augment: () => false }, 'denied identity-refused'],
  ['refuses later', { augment: async () => null }, 'denied identity-refused'],
  ['throws', { augment: () => JSON.parse('') }, 'unavailable identity-failed'],
  ['gives something odd', { augment: () => ({ roles: 'admin' }) }, 'unavailable identity-failed'],
  ['gives no roles', { 'map-roles': () => undefined }, 'unavailable identity-failed'],
])('a hook that %s never grants', async (_, identity, answer) => {
  const { outcome, code } = await decider({ identity })();
  expect(`${outcome} ${code}`).toBe(answer);
});
