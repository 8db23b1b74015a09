// What only the real Admin API can show: changes, and the ways of giving the rights.
import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startLocal, withRights } from '../../support/local.js';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { guard } from '../../support/wire-realm.js';

const SOON = { timeout: 50_000, interval: 50 };
const BRISK = { refresh: 200, 'max-age': 600_000 };
const LONG_CACHE = { 'decision-cache': { lifespan: 600_000 } };
const SHOP = randomUUID();
const SCOPED = randomUUID();
const SERVER = `/clients/${SHOP}/authz/resource-server`;

let realm;
beforeAll(async () => {
  const representation = withRights({ ...acmeRealm(), adminEventsEnabled: true }, ['view-events']);
  representation.clients.push({
    ...clientOf(acmeRealm()),
    id: SCOPED,
    clientId: 'scoped-api',
    fullScopeAllowed: false,
  });
  withRights(representation, [], 'scoped-api');
  clientOf(representation).id = SHOP;
  representation.roles.realm.push({ name: 'clerk' });
  representation.roles.client = { 'shop-api': [{ name: 'auditor' }] };
  const reader = representation.users.find(({ username }) => username === 'reader');
  Object.assign(reader, { realmRoles: ['user', 'clerk'], clientRoles: { 'shop-api': ['auditor'] } });
  guard(representation, 'Audit', 'role', { roles: [{ id: 'shop-api/auditor' }] });
  guard(representation, 'Desk', 'role', { roles: [{ id: 'clerk' }] });
  guard(representation, 'Fetched', 'role', { roles: [{ id: 'user' }], fetchRoles: true });
  for (const name of ['Torn', 'Nested', 'Unlogged', 'Stray'])
    guard(representation, name, 'role', { roles: [{ id: 'user' }] });
  realm = await startRealm(representation);
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm?.close());

/** Gives the outcome and source of a question of reader's, whose session has been proved. */
async function asReader(settings = BRISK, server = realm) {
  const { keycloak, warnings } = await startLocal(server, settings, LONG_CACHE);
  const token = await realm.token('reader');
  const ask = async (permissions) => {
    const { outcome, source } = await keycloak.authorize({ token, permissions });
    return `${outcome} by ${source}`;
  };
  await ask('Catalog');
  return Object.assign(ask, { warnings });
}

const policyNamed = (name) => realm.admin('GET', `${SERVER}/policy/search?name=${encodeURIComponent(name)}`);

async function setMembers(resource, policies) {
  const { id, name } = await policyNamed(`${resource} permission`);
  await realm.admin('PUT', `${SERVER}/permission/resource/${id}`, { id, name, resources: [resource], policies });
}

test('a changed policy counts in process with no new proof, and ends what the cache holds', async () => {
  const ask = await asReader();
  expect([await ask('Desk'), await ask('Fetched')]).toEqual(['granted by local', 'granted by server']);
  await setMembers('Fetched', ['Fetched policy', 'Role admin']);
  await expect.poll(() => ask('Fetched'), SOON).toMatch(/^denied/);
  // No policy is touched, but tokens have the role under its old name.
  await realm.admin('PUT', '/roles/clerk', { name: 'teller' });
  await expect.poll(() => ask('Desk'), SOON).toBe('denied by local');
});

test('a name that passes to another resource counts with the next sync too', async () => {
  const ask = await asReader();
  expect(await ask('Echo')).toBe('granted by local');
  const echo = await realm.admin('GET', `${SERVER}/resource/search?name=Echo`);
  await realm.admin('PUT', `${SERVER}/resource/${echo._id}`, { ...echo, name: 'Old echo' });
  await realm.admin('POST', `${SERVER}/resource`, { name: 'Echo' });
  await expect.poll(() => ask('Echo'), SOON).toBe('denied by local');
});

test('a reading that a change has torn is not believed', async () => {
  // Each policy's users are read apart, so a veto that moves from one to another can be missed at both.
  await realm.admin('POST', `${SERVER}/policy/role`, { name: 'Nobody', roles: [{ id: 'admin' }] });
  await setMembers('Torn', ['Torn policy', 'Nobody']);
  const ask = await asReader();
  const { id } = await policyNamed('Nobody');
  let tears = 0;
  realm.relay.state = (_req, res, forward, { url }) =>
    url.includes(`${id}/dependentPolicies`) && tears++ === 0 ? res.end('[]') : forward();
  await realm.admin('POST', '/roles', { name: 'causes-an-event' });
  const seen = new Set();
  await expect
    .poll(async () => seen.add(await ask('Torn')) && tears > 2 && ask('Torn'), { ...SOON, interval: 5 })
    .toBe('denied by local');
  expect([...seen].filter((said) => said.startsWith('granted'))).toEqual([]);
});

test('a permission as a member, or a policy that names resources, is left to Keycloak', async () => {
  const ask = await asReader();
  await setMembers('Nested', ['Nested policy', 'Admin access permission']);
  await expect.poll(() => ask('Nested'), SOON).toMatch(/ by (server|cache)$/);
  await realm.admin('POST', `${SERVER}/policy/role`, {
    name: 'Stray veto',
    roles: [{ id: 'admin' }],
    resources: ['Stray'],
  });
  await expect.poll(() => ask('Stray'), SOON).toMatch(/ by (server|cache)$/);
});

test('the rights can come through an optional scope, which other service tokens lack', async () => {
  await realm.admin('POST', '/client-scopes', { name: 'policies', protocol: 'openid-connect' });
  const { id } = (await realm.admin('GET', '/client-scopes')).find(({ name }) => name === 'policies');
  const [management] = await realm.admin('GET', '/clients?clientId=realm-management');
  const roles = (await realm.admin('GET', `/clients/${management.id}/roles`)).filter(({ name }) =>
    /^view-(authorization|realm)$/.test(name),
  );
  await realm.admin('POST', `/client-scopes/${id}/scope-mappings/clients/${management.id}`, roles);
  await realm.admin('PUT', `/clients/${SCOPED}/optional-client-scopes/${id}`);
  const scoped = { config: (more) => realm.config({ ...more, resource: 'scoped-api' }) };

  expect(await (await asReader({ scope: 'policies' }, scoped))('Api')).toBe('granted by local');
  expect((await asReader({}, scoped)).warnings).toEqual([expect.stringContaining('local-evaluation-rights')]);
  expect(claimsOf(await realm.serviceToken('scoped-api')).resource_access).not.toHaveProperty('realm-management');
});

test('a fine-grained view of the client resolves its roles', async () => {
  const ask = await asReader();
  expect(await ask('Audit')).toBe('granted by server');
  await realm.admin('PUT', '', { adminPermissionsEnabled: true });
  const [{ id }] = await realm.admin('GET', '/clients?clientId=admin-permissions');
  const permissions = `/clients/${id}/authz/resource-server`;
  await realm.admin('POST', `${permissions}/policy/client`, { name: 'Shop', clients: ['shop-api'] });
  const view = { name: 'View', resourceType: 'Clients', resources: [SHOP], scopes: ['view'], policies: ['Shop'] };
  await realm.admin('POST', `${permissions}/permission/scope`, view);
  await expect.poll(() => ask('Audit'), SOON).toBe('granted by local');
});

test.each([
  ['/events/config', { adminEventsEnabled: false }],
  ['', { adminEventsEnabled: false }],
])('a change counts after admin events were switched off at "%s"', async (path, off) => {
  await realm.admin('PUT', '', { adminEventsEnabled: true });
  await setMembers('Unlogged', ['Unlogged policy']);
  const ask = await asReader();
  expect(await ask('Unlogged')).toBe('granted by local');
  await realm.admin('PUT', path, off);
  await setMembers('Unlogged', ['Role admin']);
  await expect.poll(() => ask('Unlogged'), SOON).toBe('denied by local');
});
