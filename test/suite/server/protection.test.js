import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { claimsOf, clientOf, startRealm, UMA_GRANT } from '../../support/realm.js';
import { refusal, wireRealm } from '../../support/wire-realm.js';

let realm;
let pat;
let manager;

beforeAll(async () => {
  const representation = wireRealm();
  const bulk = Array.from({ length: 101 }, (_, number) => ({ name: `bulk ${1000 + number}` }));
  clientOf(representation).authorizationSettings.resources.push(...bulk, { name: 'Typed', type: 'urn:shop:Report' });
  realm = await startRealm(representation);
  pat = await realm.serviceToken();
  manager = await realm.token('manager', 'shop-api');
});
afterAll(() => realm?.close());

const api = (method, path, json, token = pat) => realm.call(`/authz/protection${path}`, { method, json, token });
const create = async (resource, token) => (await api('POST', '/resource_set', resource, token)).json;
const managed = (name) => create({ name, ownerManagedAccess: true, resource_scopes: ['read', 'edit'] }, manager);
const found = async (query, token) =>
  (await api('GET', `/resource_set?deep=true&${query}`, undefined, token)).json.map(({ name }) => name);

async function grantedScopes(user, permission) {
  const form = { grant_type: UMA_GRANT, audience: 'shop-api', response_mode: 'permissions', permission };
  const { status, json } = await realm.grant(form, await realm.token(user));
  return status === 200 ? json[0].scopes.sort() : status;
}

test('who may call', async () => {
  const list = (token) => realm.call('/authz/protection/resource_set', { token });
  expect(refusal(await list())).toEqual([403, 'invalid_bearer_token']);
  expect(refusal(await list('x'))).toEqual([403, 'invalid_bearer_token']);
  expect(refusal(await list(await realm.token('reader')))).toEqual([403, 'invalid_clientId']);
  expect(refusal(await list(await realm.token('reader', 'shop-api')))).toEqual([403, 'invalid_scope']);
  expect(refusal(await list(await realm.serviceToken('other-api')))).toEqual([400, 'not_supported']);
});

describe('searching resources', () => {
  test('gives 100 ids by name unless told otherwise', async () => {
    const { json } = await api('GET', '/resource_set?name=bulk');
    expect(json).toEqual(Array(100).fill(expect.stringContaining('-')));
    expect(await found('name=bulk&max=-1')).toHaveLength(101);
    expect(await found('name=bulk&first=99&max=5')).toEqual(['bulk 1099', 'bulk 1100']);
    expect(await found(`_id=${json[1]}`)).toEqual(['bulk 1001']);
  });

  test.each([
    ['name=API', ['Api', 'Api Menu', 'Api Settings']],
    ['name=api&exactName=true', ['Api']],
    ['name=a*settings', ['Api Settings']],
    ['name=%25', []],
    ['name=%20&max=2', ['Admin', 'Api']],
    ['type=report', ['Typed']],
    ['scope=DEL', ['Orders']],
    ['scope=other', []],
    ['owner=shop-api&name=Books', ['Books']],
    ['owner=reader&name=Books', []],
    ['uri=/MESSAGES', ['Messages Read', 'Messages Write']],
    ['uri=/orders/1', []],
  ])('%s', async (query, expected) => {
    expect(await found(query)).toEqual(expected);
  });

  test.each([
    ['/orders/1', 'Orders'],
    ['/admin', 'Admin'],
    ['/api/settings/', 'Api Settings'],
    ['/api/caf%C3%A9/x', 'Api Menu'],
    ['/documents/3;v=1?q', 'Documents'],
    ['//orders/../admin/x', 'Admin'],
    ['/orders/%2e%2e/admin', 'Orders'],
    ['/admin/x.html', 'Pages'],
    ['/ADMIN/x', undefined],
    ['/documents/a%2Fb', undefined],
    ['/admin/a b', undefined],
    ['/admin/%zz', undefined],
  ])('the pattern for %s is that of %s', async (uri, name) => {
    expect(await found(`matchingUri=true&uri=${encodeURIComponent(uri)}`)).toEqual(name ? [name] : []);
  });

  test('max cuts the candidates of a pattern search', async () => {
    expect(await found('matchingUri=true&uri=/orders/1&max=1')).toEqual([]);
  });
});

describe('changing resources', () => {
  test('create, read, replace, delete', async () => {
    const details = {
      name: 'Report',
      type: 't',
      uris: ['/r'],
      displayName: 'A report',
      icon_uri: 'i',
      ownerManagedAccess: true,
    };
    const created = await api('POST', '/resource_set', {
      ...details,
      owner: 'reader',
      resource_scopes: ['print'],
      attributes: { a: ['b'] },
    });
    const { _id, owner } = created.json;
    const scopes = [{ id: expect.any(String), name: 'print' }];
    expect([created.status, created.json]).toEqual([
      201,
      { ...details, _id, owner: { id: owner.id, name: 'shop-api' }, scopes, resource_scopes: scopes },
    ]);
    expect((await api('GET', `/resource_set?deep=true&_id=${_id}`)).json).toEqual([
      { ...details, _id, owner, scopes, attributes: { a: ['b'] } },
    ]);

    const path = `/resource_set/${_id}`;
    const single = { _id, owner: { id: owner.id }, attributes: { a: ['b'] } };
    expect((await api('GET', path)).json).toEqual({
      ...details,
      ...single,
      scopes: [{ name: 'print' }],
      resource_scopes: [{ name: 'print' }],
    });
    expect((await api('PUT', path, { name: 'Renamed' })).status).toBe(204);
    expect((await api('GET', path)).json).toEqual({
      ...single,
      name: 'Renamed',
      ownerManagedAccess: false,
      uris: [],
      resource_scopes: [],
    });
    expect((await api('DELETE', path)).status).toBe(204);
    for (const method of ['GET', 'DELETE']) expect((await api(method, path)).status).toBe(404);
  });

  test.each([
    ['a taken name', { name: 'Orders' }, 409],
    ['no name', {}, 409],
    ['an unknown member', { name: 'New', other: 1 }, 400],
    ['a wildcard in the middle', { name: 'New', uris: ['/a/*/b'] }, 400],
    ['an open brace', { name: 'New', uris: ['/a/{b'] }, 400],
  ])('%s', async (_, resource, status) => {
    expect((await api('POST', '/resource_set', resource)).status).toBe(status);
  });

  test('a user sees and changes only their own', async () => {
    const { owner } = await create({ name: 'Library' }, manager);
    expect(owner).toEqual({ id: claimsOf(manager).sub, name: 'manager' });
    expect(await found('name=Library')).toEqual(['Library', 'Library']);
    expect(await found('name=Library', manager)).toEqual(['Library']);
    const [servers] = (await api('GET', '/resource_set?name=Library&owner=shop-api')).json;
    expect(refusal(await api('DELETE', `/resource_set/${servers}`, undefined, manager))).toEqual([403, 'forbidden']);
  });

  test("a deleted resource's permission does not come back with its name", async () => {
    const [id] = (await api('GET', '/resource_set?name=Notes')).json;
    expect(await grantedScopes('reader', 'Notes')).toEqual(['GET']);
    await api('DELETE', `/resource_set/${id}`);
    await create({ name: 'Notes', resource_scopes: ['GET'] });
    expect(await grantedScopes('reader', 'Notes')).toBe(403);
  });
});

describe('tickets', () => {
  test('hold ids, scopes and claims, and expire with the PAT', async () => {
    const { status, json } = await api('POST', '/permission', [
      { resource_id: 'Orders', resource_scopes: ['view'], claims: { a: ['1'] } },
      { resource_scopes: ['GET'], claims: { b: ['2'] } },
    ]);
    expect(status).toBe(201);
    const { permissions, claims, exp, azp } = claimsOf(json.ticket);
    expect({ permissions, claims, exp, azp }).toEqual({
      permissions: [{ rsid: expect.stringContaining('-'), scopes: ['view'] }, { scopes: ['GET'] }],
      claims: { a: ['1'], b: ['2'] },
      exp: claimsOf(pat).exp,
      azp: 'shop-api',
    });
  });

  test.each([
    [[], 'invalid_permission_request'],
    [[{}], 'invalid_resource_id'],
    [[{ resource_id: 'Nothing' }], 'invalid_resource_id'],
    [[{ resource_id: 'Orders', resource_scopes: ['create'] }], 'invalid_scope'],
    [[{ resource_scopes: ['other'] }], 'invalid_scope'],
  ])('%j', async (body, error) => {
    expect(refusal(await api('POST', '/permission', body))).toEqual([400, error]);
  });
});

describe('shares', () => {
  test('a request is submitted, granted and revoked', async () => {
    const { _id } = await managed('Album');
    const { ticket } = (await api('POST', '/permission', [{ resource_id: _id, resource_scopes: ['read'] }])).json;
    const reader = await realm.token('reader');
    expect((await realm.redeem(ticket, reader, true)).json.error_description).toBe('request_submitted');

    const list = async (query) => (await api('GET', `/permission/ticket?resourceId=${_id}&${query}`)).json;
    const [record] = await list('granted=false&requester=reader');
    const ids = {
      id: expect.any(String),
      scope: expect.any(String),
      resource: _id,
      owner: claimsOf(manager).sub,
      requester: claimsOf(reader).sub,
    };
    expect(record).toEqual({ ...ids, granted: false });
    expect((await api('PUT', '/permission/ticket', { ...record, granted: true }, manager)).status).toBe(204);
    const names = { scopeName: 'read', resourceName: 'Album', ownerName: 'manager', requesterName: 'reader' };
    expect(await list('returnNames=true&scopeId=read')).toEqual([{ ...record, ...names, granted: true }]);
    expect((await realm.redeem(ticket, reader)).status).toBe(200);
    expect(await grantedScopes('reader', 'Album#edit')).toEqual(['read']);
    expect(await grantedScopes('manager', _id)).toEqual(['read']);

    expect((await api('PUT', '/permission/ticket', record)).status).toBe(204);
    expect((await api('GET', `/permission/ticket/count?resourceId=${_id}`)).json).toBe(0);
    expect(await grantedScopes('reader', _id)).toBe(403);
  });

  test('one is created and deleted directly', async () => {
    const { _id } = await managed('Folder');
    const share = { resource: _id, requesterName: 'editor', scopeName: 'edit', granted: true };
    const post = (changes, token) => api('POST', '/permission/ticket', { ...share, ...changes }, token);
    const { status, json } = await post();
    expect([status, await grantedScopes('editor', _id)]).toEqual([200, ['edit']]);
    expect(refusal(await post())).toEqual([400, 'invalid_permission']);
    expect(refusal(await post({ requesterName: 'nobody' }))).toEqual([400, 'invalid_permission']);
    expect(refusal(await post({ scopeName: 'other' }))).toEqual([400, 'invalid_scope']);
    expect(refusal(await post({ scopeName: 'view' }))).toEqual([400, 'invalid_resource_id']);
    expect(refusal(await post({ resource: 'nothing' }))).toEqual([400, 'invalid_resource_id']);
    const [orders] = (await api('GET', '/resource_set?name=Orders')).json;
    expect(refusal(await post({ resource: orders }))).toEqual([400, 'invalid_permission']);
    expect(refusal(await post({ resource: orders }, manager))).toEqual([403, 'not_authorised']);
    expect((await api('DELETE', `/permission/ticket/${json.id}`)).status).toBe(204);
    expect(refusal(await api('DELETE', `/permission/ticket/${json.id}`))).toEqual([400, 'invalid_request']);
    expect(await grantedScopes('editor', _id)).toBe(403);
  });
});

describe("an owner's policies", () => {
  const asOwner = (method, path, json) => api(method, `/uma-policy${path}`, json, manager);

  test('create, list, replace, delete', async () => {
    const { _id } = await managed('Notebook');
    const created = await asOwner('POST', `/${_id}`, {
      name: 'Editors',
      description: 'All of them',
      roles: ['editor'],
      scopes: ['read'],
    });
    const policy = created.json;
    expect([created.status, policy]).toEqual([
      200,
      {
        id: policy.id,
        name: 'Editors',
        description: 'All of them',
        type: 'uma',
        logic: 'POSITIVE',
        decisionStrategy: 'UNANIMOUS',
        owner: claimsOf(manager).sub,
        roles: ['editor'],
        scopes: ['read'],
      },
    ]);
    expect((await asOwner('GET', `?resource=${_id}`)).json).toEqual([policy]);
    expect([await grantedScopes('editor', _id), await grantedScopes('editor', 'Notebook')]).toEqual([['read'], 400]);

    const changed = { ...policy, roles: ['user'], users: ['reader'], scopes: ['edit', 'read'] };
    expect((await asOwner('PUT', `/${policy.id}`, changed)).status).toBe(201);
    expect((await asOwner('GET', `/${policy.id}`)).json).toMatchObject({ roles: ['user'], users: ['reader'] });
    expect([await grantedScopes('editor', _id), await grantedScopes('reader', _id)]).toEqual([403, ['edit', 'read']]);

    expect((await asOwner('DELETE', `/${policy.id}`)).status).toBe(204);
    expect((await asOwner('GET', `/${policy.id}`)).status).toBe(404);
    expect(await grantedScopes('reader', _id)).toBe(403);
  });

  test('no scopes means all of them at first, and no change later', async () => {
    const { _id } = await managed('Wallet');
    const { json } = await asOwner('POST', `/${_id}`, { name: 'Friends', users: ['reader', 'editor'] });
    expect(await grantedScopes('editor', _id)).toEqual(['edit', 'read']);
    await asOwner('PUT', `/${json.id}`, { ...json, scopes: ['read'] });
    await asOwner('PUT', `/${json.id}`, { ...json, scopes: undefined });
    expect(await grantedScopes('editor', _id)).toEqual(['read']);
  });

  test('an update that keeps no kind of rule deletes the policy', async () => {
    const { json } = await asOwner('POST', `/${(await managed('Ledger'))._id}`, { name: 'Swapped', roles: ['editor'] });
    expect((await asOwner('PUT', `/${json.id}`, { ...json, roles: [], users: ['reader'] })).status).toBe(201);
    expect((await asOwner('GET', `/${json.id}`)).status).toBe(404);
  });

  test('refusals', async () => {
    const { _id } = await managed('Safe');
    const policy = { name: 'Guests', users: ['reader'] };
    expect((await api('POST', `/uma-policy/${_id}`, policy)).status).toBe(400);
    expect((await asOwner('POST', `/${_id}`, { ...policy, scopes: ['view'] })).status).toBe(400);
    expect((await asOwner('POST', `/${_id}`, { ...policy, name: 'Role user' })).status).toBe(409);
    expect((await asOwner('POST', '/nothing', policy)).status).toBe(400);
    expect((await asOwner('POST', `/${(await create({ name: 'Unmanaged' }, manager))._id}`, policy)).status).toBe(400);
    expect((await asOwner('GET', '?resource=nothing')).status).toBe(204);
    expect((await api('GET', `/uma-policy?resource=${_id}`)).json).toEqual([]);
  });
});
