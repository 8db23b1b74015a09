// A broader rule never decides what a narrower resource covers.
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { acmeRealm, startRealm } from '../../support/realm.js';
import { addResource, startApp } from '../../support/shop.js';
import { cli, fileWith } from '../cli/run-cli.js';

const LAZY = { 'lazy-load-paths': true };
const open = (path) => ({ path, 'enforcement-mode': 'DISABLED' });
let realm;
let reader;
let admin;

beforeAll(async () => {
  const acme = acmeRealm();
  const uris = ['/api/{version}/secrets/*', '/api/v{n}/keys', '/api/audit/log*', '/api/{id:\\d+}/raw'];
  uris.push('/d/1/*', '/d/*.key', '/d/{id}/audit/*', '/e/2');
  const { resources } = addResource(acme, { name: 'Secrets', uris }, 'Role admin');
  const owned = { owner: { name: 'editor' }, ownerManagedAccess: true };
  resources.push({ name: 'Album', uris: ['/albums/7', '/albums/8/*', '/api/%61%2bb@c'], ...owned });
  realm = await startRealm(acme);
  [reader, admin] = await Promise.all([realm.token('reader'), realm.token('admin')]);
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm.close());

const start = (enforcer) => startApp(realm.config({ 'policy-enforcer': enforcer }));

const BELOW_INSTANCE = {
  paths: [
    { name: 'Documents', path: '/documents/{id}/*' },
    { name: 'Admin', path: '/documents/{id}/audit' },
  ],
};

test.each([
  [BELOW_INSTANCE, '/documents/1/comments', '/documents/1/audit', '/documents/3/audit'],
  [{ paths: [{ name: 'Api', path: '/api/{version}/*' }] }, '/api/v1/items', '/api/v1/secrets/db'],
  [
    {
      paths: [
        { name: 'Api', path: '*' },
        { name: 'Admin', path: '/pay*' },
      ],
    },
    '/plan',
    '/PAYROLL/1',
  ],
  [{ paths: [{ name: 'Api', path: '/d/{id}' }] }, '/d/3', '/d/1'],
  [{ paths: [{ name: 'Api', path: '/d/{id}' }] }, '/d/a.txt', '/d/a.key'],
  [{ paths: [{ name: 'Api', path: '/d/{id}/notes' }], ...LAZY }, '/d/3/notes', '/d/1/notes'],
  [{ paths: [{ name: 'Api', path: '/d/{id}/{part}' }] }, '/d/3/notes', '/d/3/audit'],
  [{ paths: [{ name: 'Api', path: '/e/{id}/notes/{n}' }] }, '/e/3/notes/5', '/e/2/notes/5'],
  [{ paths: [open('/{lang}/{page}')], ...LAZY }, '/en/about', '/admin/users'],
  [
    { paths: [{ path: '/*', methods: [{ method: 'GET', 'scopes-enforcement-mode': 'DISABLED' }] }], ...LAZY },
    '/about',
    '/admin/users',
  ],
  [{}, '/api/items', '/api/v2/keys'],
  [LAZY, '/api/audit/lo', '/api/audit/logins'],
  [LAZY, '/api/7/cooked', '/api/7/raw'],
])('%j lets the reader into %s, and keeps %s for the admin', async (enforcer, broad, narrow, forAdmin = narrow) => {
  const { status } = await start(enforcer);
  expect([await status(broad, reader), await status(narrow, reader), await status(forAdmin, admin)]).toEqual([
    200, 403, 200,
  ]);
});

test.each(['/*', '/{a}/{b}/*'])("under lazy loading, the public %s yields to a user's resource", async (path) => {
  const { status } = await start({ ...LAZY, paths: [open(path)] });
  expect([await status('/albums/6'), await status('/albums/7'), await status('/albums/8/1')]).toEqual([200, 401, 401]);
  expect(await status('/albums/7', reader)).toBe(403);
});

test("a user's instance is found however its own URI is escaped", async () => {
  const { status } = await start({ paths: [{ name: 'Api', path: '/api/{id}' }] });
  const paths = ['/api/other', '/api/a+b@c', '/api/a%2Bb%40c'];
  expect(await Promise.all(paths.map((path) => status(path, reader)))).toEqual([200, 403, 403]);
});

test('under PERMISSIVE, an entry that finds no resource denies unless it says PERMISSIVE itself', async () => {
  const paths = [{ path: '/vault/*' }, { path: '/lobby/*', 'enforcement-mode': 'PERMISSIVE' }];
  const { status } = await start({ 'enforcement-mode': 'PERMISSIVE', paths });
  expect(await Promise.all(['/nowhere', '/vault/1', '/lobby/1'].map((path) => status(path, reader)))).toEqual([
    200, 403, 200,
  ]);
});

describe.each([{}, LAZY])('with %j', (mode) => {
  test.each(['create', 'update'])('%s() counts at once, even against an RPT while Keycloak fails', async (kind) => {
    const { status, keycloak } = await start(mode);
    const { resources } = keycloak.client.protection;
    const rpt = await realm.rpt(reader, 'Api');
    const uris = ['/api/payroll/*'];
    expect([await status('/api/payroll/1', rpt), await status('/catalog', reader)]).toEqual([200, 200]);
    const { id } = await resources.create({ name: 'Payroll', uris: kind === 'create' ? uris : [] });
    onTestFinished(() => realm.protection('DELETE', `/resource_set/${id}`));
    if (kind === 'update') {
      expect(await status('/api/payroll/1', rpt)).toBe(200);
      await resources.update(id, { uris });
    }
    realm.relay.state = 'error';
    expect([await status('/api/payroll/1', rpt), await status('/catalog', reader)]).toEqual([503, 200]);
    realm.relay.state = 'up';
    await vi.waitFor(async () => expect(await status('/api/payroll/1', rpt)).toBe(403), {
      timeout: 20_000,
      interval: 200,
    });
  });
});

test('with the file that init writes, a reader may only read', async () => {
  const file = fileWith('');
  await cli(['init', file, '--force']);
  const { status } = await start(JSON.parse(readFileSync(file, 'utf8'))['policy-enforcer']);
  const methods = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'PURGE'];
  const statuses = (token) => Promise.all(methods.map((method) => status('/orders/7', token, { method })));
  expect(await statuses(reader)).toEqual([200, 200, 403, 403, 403, 403, 403]);
  expect(await statuses(admin)).toEqual(methods.map(() => 200));
});
