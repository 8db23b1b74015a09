import { randomUUID } from 'node:crypto';
import { KeycloakError } from 'keycloak-enforcer';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { listen, send } from '../../support/http.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { account, all, audienceMapper, instances, printed, rejection } from './support.js';

const resourceServer = (clientId, more) => ({
  clientId,
  secret: `${clientId}-secret`,
  serviceAccountsEnabled: true,
  authorizationServicesEnabled: true,
  directAccessGrantsEnabled: true,
  attributes: { 'standard.token.exchange.enabled': 'true' },
  authorizationSettings: { allowRemoteResourceManagement: true },
  ...more,
});

const protectionRole = {
  name: 'protection role',
  protocol: 'openid-connect',
  protocolMapper: 'oidc-hardcoded-role-mapper',
  config: { role: 'shop-api.uma_protection' },
};

const open = instances();
const tokens = {};
const ids = {};
let realm;
let keycloak;
let protection;
let owner;

beforeAll(async () => {
  realm = await startRealm({
    realm: 'protection',
    enabled: true,
    accessTokenLifespan: 900,
    roles: { realm: [{ name: 'auditor' }] },
    groups: [{ name: 'staff' }],
    users: [
      account('owner'),
      account('guest', { groups: ['/staff'] }),
      account('auditor', { realmRoles: ['auditor'] }),
    ],
    clients: [
      resourceServer('shop-api', { protocolMappers: [protectionRole] }),
      resourceServer('bare-api'),
      resourceServer('managing-api'),
      {
        clientId: 'shop-spa',
        publicClient: true,
        directAccessGrantsEnabled: true,
        protocolMappers: [audienceMapper('shop-api'), audienceMapper('bare-api')],
      },
    ],
  });
  for (const name of ['owner', 'guest', 'auditor']) {
    tokens[name] = await realm.token(name);
    ids[name] = claimsOf(tokens[name]).sub;
  }
});
beforeEach(() => {
  // Decisions are kept for ten minutes, so only an eviction can change one.
  const cache = { lifespan: 600_000, 'denial-lifespan': 600_000 };
  keycloak = open(realm.config({ 'policy-enforcer': { 'decision-cache': cache } }));
  protection = keycloak.client.protection;
  owner = protection.asUser(tokens.owner);
});
afterAll(() => realm.close());

const protectionOf = (resource) =>
  open(realm.config({ resource, credentials: { secret: `${resource}-secret` } })).client.protection;
const newDocument = (more) =>
  owner.resources.create({ name: randomUUID(), scopes: ['view', 'edit'], ownerManagedAccess: true, ...more });
const outcome = async (user, { id }, scope = 'view') =>
  (await keycloak.authorize({ token: tokens[user], permissions: { resource: id, scopes: [scope] } })).outcome;

describe('resources', () => {
  test('are created, read, updated in part and deleted', async () => {
    const fields = {
      name: 'Report #1, "draft" & more?',
      type: 'report',
      displayName: 'Report',
      iconUri: 'https://acme.example/report.svg',
      uris: ['/reports/1'],
      scopes: ['view'],
      attributes: { team: ['red'] },
      ownerManagedAccess: true,
    };
    const created = await protection.resources.create(fields);
    expect(created).toMatchObject(fields);
    expect(await protection.resources.get(created.id)).toEqual(created);
    expect(await all(protection.resources.find({ name: fields.name }))).toEqual([created]);
    await expect(protection.resources.create(fields)).rejects.toMatchObject({ name: 'KeycloakError', status: 409 });

    expect(await protection.resources.update(created.id, { name: 'Final' })).toEqual({ ...created, name: 'Final' });
    const cleared = await protection.resources.update(created.id, { type: null, uris: [], attributes: {} });
    expect(cleared).toEqual({ ...created, name: 'Final', type: undefined, uris: [], attributes: {} });

    await protection.resources.delete(created.id);
    expect(await protection.resources.get(created.id)).toBeUndefined();
    await expect(protection.resources.delete(created.id)).rejects.toMatchObject({ status: 404 });
  });

  test("filters are exact, though Keycloak's are not", async () => {
    await protection.resources.create({ name: 'Plan', type: 'plan', uris: ['/plan'], scopes: ['sign'] });
    await protection.resources.create({ name: 'plan', type: 'Plans', uris: ['/PLAN'], scopes: ['sign-off'] });
    const names = async (filter) => (await all(protection.resources.find(filter))).map(({ name }) => name).sort();
    for (const filter of [{ name: 'Plan' }, { type: 'plan' }, { uri: '/plan' }, { scope: 'sign' }])
      expect(await names(filter)).toEqual(['Plan']);
    expect(await names({ search: 'LAN' })).toEqual(['Plan', 'plan']);
    expect(await names({ search: 'LAN', owner: 'owner' })).toEqual([]);
    expect(await names({ search: '%' })).toEqual([]);
  });

  test('pages are fetched when needed, and deleting in the loop skips nothing', async () => {
    for (let index = 0; index < 120; index++)
      await protection.resources.create({ name: `page ${index}`, type: 'paged' });
    realm.relay.calls.length = 0;
    await protection.resources.find({ type: 'paged' }).next();
    expect(realm.relay.calls.filter(({ url }) => url.includes('type=paged'))).toHaveLength(1);
    const seen = [];
    for await (const { id } of protection.resources.find({ type: 'paged' }))
      if (seen.push(id) <= 10) await protection.resources.delete(id);
    expect([seen.length, new Set(seen).size]).toEqual([120, 120]);
    expect(await all(protection.resources.find({ type: 'paged' }))).toHaveLength(110);
  });

  test('a change evicts what the enforcer holds', async () => {
    const document = await newDocument();
    await owner.policies.create({ resource: document.id, name: randomUUID(), users: ['guest'] });
    expect([await outcome('guest', document, 'edit'), await outcome('guest', document)]).toEqual([
      'granted',
      'granted',
    ]);
    await owner.resources.update(document.id, { scopes: ['view'] });
    expect([await outcome('guest', document, 'edit'), await outcome('guest', document)]).toEqual(['denied', 'granted']);
    await owner.resources.delete(document.id);
    expect(await outcome('guest', document)).toBe('denied');
  });
});

test('the path enforcer sees a new, moved and deleted resource at once', async () => {
  const settings = { 'enforcement-mode': 'PERMISSIVE', 'path-cache': { lifespan: 600_000 } };
  const guard = open(realm.config({ 'policy-enforcer': settings })).enforcer();
  const app = await listen((req, res) => guard(req, res, () => res.end()));
  onTestFinished(app.close);
  const { resources } = guard.keycloak.client.protection;
  const statuses = () =>
    Promise.all(
      ['/vault/a', '/safe/a'].map(async (path) => (await send(app.url, path, { token: tokens.guest })).status),
    );
  expect(await statuses()).toEqual([200, 200]);
  const { id } = await resources.create({ name: 'Vault', uris: ['/vault/*'] });
  expect(await statuses()).toEqual([403, 200]);
  await resources.update(id, { uris: ['/safe/*'] });
  expect(await statuses()).toEqual([200, 403]);
  await resources.delete(id);
  expect(await statuses()).toEqual([200, 200]);
});

describe('the owner', () => {
  test('is the user of asUser(), whom Keycloak confines to their own', async () => {
    const document = await newDocument();
    expect(document.owner).toBe(ids.owner);
    expect((await protection.resources.get(document.id)).owner).toBe(ids.owner);
    expect(await all(protection.resources.find({ name: document.name, owner: 'owner' }))).toEqual([document]);
    const guest = protection.asUser(await realm.token('guest', 'shop-api'));
    expect(await all(guest.resources.find())).toEqual([]);
    await expect(guest.resources.delete(document.id)).rejects.toMatchObject({ status: 403 });
  });

  test('is not made up when the set-up lacks something', async () => {
    const bare = protectionOf('bare-api');
    const asUser = await rejection(bare.asUser(tokens.owner).resources.create({ name: 'Mine' }));
    expect(asUser).toMatchObject({ code: 'user-not-allowed', status: 403, error: 'invalid_scope' });
    expect(asUser.message).toMatch(/Hardcoded Role/);
    const named = await rejection(bare.resources.create({ name: 'Mine', owner: 'owner' }));
    expect(named).toMatchObject({ code: 'owner-not-set', status: 403, cause: expect.any(Error) });
    expect(named.message).toMatch(/manage-authorization/);
    expect(await all(bare.resources.find())).toEqual([]);
    const foreign = protectionOf('managing-api').asUser(tokens.owner).resources.create({ name: 'Mine' });
    await expect(foreign).rejects.toThrow(/403 access_denied.*managing-api in "aud"/);
  });

  test('can be named by a service account that may manage authorization', async () => {
    const idOf = async (clientId) => (await realm.admin('GET', `/clients?clientId=${clientId}`))[0].id;
    const management = await idOf('realm-management');
    const { id } = await realm.admin('GET', `/clients/${await idOf('managing-api')}/service-account-user`);
    const role = await realm.admin('GET', `/clients/${management}/roles/manage-authorization`);
    await realm.admin('POST', `/users/${id}/role-mappings/clients/${management}`, [role]);

    const { resources } = protectionOf('managing-api');
    const first = await resources.create({ name: 'Mine', owner: 'owner', scopes: ['view'], attributes: { a: ['b'] } });
    const second = await resources.create({ name: 'Mine', owner: ids.guest });
    expect([first.owner, second.owner]).toEqual([ids.owner, ids.guest]);
    await expect(resources.create({ name: 'Mine', owner: 'owner' })).rejects.toMatchObject({ status: 409 });
    await expect(resources.create({ name: 'Mine', owner: 'nobody' })).rejects.toThrow(/"owner" is no user/);
    expect(new Set(await all(resources.find()))).toEqual(new Set([first, second]));
  });
});

describe('tickets and shares', () => {
  test('a ticket holds its scopes and claims, and can be redeemed', async () => {
    const { id: resource } = await newDocument();
    const ticket = await protection.createTicket({ resource, scopes: ['view'], claims: { region: ['emea'] } });
    expect(claimsOf(ticket)).toMatchObject({
      permissions: [{ rsid: resource, scopes: ['view'] }],
      claims: { region: ['emea'] },
    });
    expect((await realm.redeem(ticket, tokens.guest)).status).toBe(403);
    await protection.shares.grant({ resource, scope: 'view', requester: ids.guest });
    expect((await realm.redeem(ticket, tokens.guest)).status).toBe(200);
    const error = await rejection(protection.createTicket({ resource, scopes: ['nonesuch'] }));
    expect(error).toBeInstanceOf(KeycloakError);
    expect(error).toMatchObject({ status: 400, error: 'invalid_scope' });
    expect(printed(error)).not.toContain('eyJ');
  });

  test('a request is granted and revoked, and each takes effect at once', async () => {
    const document = await newDocument();
    const resource = document.id;
    const guest = protection.asUser(tokens.guest);
    await guest.requestAccess({ resource, scopes: ['view'] });
    const [request, ...others] = await all(owner.shares.find({ resource, granted: false }));
    expect(others).toEqual([]);
    expect(request).toMatchObject({ scope: 'view', requester: ids.guest, requesterName: 'guest', owner: ids.owner });
    await expect(guest.shares.grant(request)).rejects.toMatchObject({ status: 403, error: 'not_authorised' });
    expect(await outcome('guest', document)).toBe('denied');

    expect(await owner.shares.grant(request)).toEqual({ ...request, granted: true });
    expect(await outcome('guest', document)).toBe('granted');
    expect([await outcome('guest', document, 'edit'), await outcome('auditor', document)]).toEqual([
      'denied',
      'denied',
    ]);
    await guest.requestAccess({ resource });
    expect(await all(owner.shares.find({ resource, granted: false }))).toMatchObject([{ scope: 'edit' }]);

    expect(await owner.shares.revoke(request)).toBe(1);
    expect(await outcome('guest', document)).toBe('denied');
    expect(await owner.shares.revoke(request)).toBe(0);
  });

  test('granting twice makes one share, and revoking without a scope takes all of one user', async () => {
    const { id: resource } = await newDocument();
    const grant = (requesterName, scope) => protection.shares.grant({ resource, scope, requesterName });
    const [first, second] = await Promise.all([grant('guest', 'view'), grant('Guest', 'view')]);
    expect(second).toEqual(first);
    await grant('guest', 'edit');
    await grant('auditor', 'view');
    await expect(grant('nobody', 'view')).rejects.toMatchObject({ status: 400, error: 'invalid_permission' });
    expect(await protection.shares.revoke({ resource, requesterName: 'guest' })).toBe(2);
    expect(await all(protection.shares.find({ resource }))).toMatchObject([{ requester: ids.auditor }]);
  });

  test('a request for a resource without scopes can be granted', async () => {
    const { id: resource } = await newDocument({ scopes: [] });
    const ask = async () => (await keycloak.authorize({ token: tokens.guest, permissions: { resource } })).outcome;
    await protection.asUser(tokens.guest).requestAccess({ resource });
    const [request] = await all(owner.shares.find({ resource }));
    expect(await ask()).toBe('denied');
    await owner.shares.grant(request);
    expect(await ask()).toBe('granted');
  });

  test('a request that Keycloak does not store is not reported as made', async () => {
    const { id: resource } = await newDocument({ ownerManagedAccess: false });
    await expect(protection.asUser(tokens.guest).requestAccess({ resource })).rejects.toMatchObject({
      code: 'request-not-stored',
    });
  });

  test('a change whose answer is lost still evicts', async () => {
    const document = await newDocument();
    const share = await protection.shares.grant({ resource: document.id, scope: 'view', requester: ids.guest });
    expect(await outcome('guest', document)).toBe('granted');
    onTestFinished(() => {
      realm.relay.state = 'up';
    });
    realm.relay.state = async (req, res, forward) => {
      if (req.method !== 'DELETE') return forward();
      await realm.protection('DELETE', `/permission/ticket/${share.id}`);
      res.writeHead(504).end();
    };
    await expect(protection.shares.revoke(share)).rejects.toMatchObject({ code: 'server-error', status: 504 });
    expect(await outcome('guest', document)).toBe('denied');
  });
});

describe('policies', () => {
  test('are created, found, updated in part and deleted, and each takes effect at once', async () => {
    const document = await newDocument();
    const resource = document.id;
    const outcomes = async () => [await outcome('guest', document), await outcome('auditor', document)];
    expect(await outcomes()).toEqual(['denied', 'denied']);

    const policy = await owner.policies.create({ resource, name: 'Audit', scopes: ['view'], roles: ['auditor'] });
    expect(await all(owner.policies.find({ resource }))).toEqual([policy]);
    expect(await outcomes()).toEqual(['denied', 'granted']);
    expect(await outcome('auditor', document, 'edit')).toBe('denied');

    const changes = { roles: [], groups: ['/staff'] };
    expect(await owner.policies.update(policy, changes)).toEqual({ ...policy, ...changes });
    expect(await outcomes()).toEqual(['granted', 'denied']);

    await owner.policies.delete(policy);
    expect(await outcomes()).toEqual(['denied', 'denied']);
    expect(await all(owner.policies.find({ resource: randomUUID() }))).toEqual([]);
  });

  test('a caller needs one entry of each kind that is given', async () => {
    const document = await newDocument();
    const users = ['guest', 'auditor'];
    await owner.policies.create({ resource: document.id, name: randomUUID(), users, roles: ['auditor'] });
    expect([await outcome('guest', document), await outcome('auditor', document)]).toEqual(['denied', 'granted']);
  });

  test('refusals say why', async () => {
    const [{ id: resource }, other] = [await newDocument(), await newDocument()];
    const fields = { resource, name: randomUUID(), users: ['guest'] };
    await expect(protection.policies.create(fields)).rejects.toThrow(/needs asUser/);
    await expect(protection.asUser(tokens.guest).policies.create(fields)).rejects.toMatchObject({ status: 400 });
    await expect(owner.policies.create({ ...fields, users: ['nobody'] })).rejects.toThrow(/unknown user/);
    const { id } = await owner.policies.create(fields);
    await expect(owner.policies.delete({ resource: other.id, id })).rejects.toMatchObject({ code: 'policy-not-found' });
  });
});
