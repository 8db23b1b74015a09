// From a path to the resources that decide it.
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { acmeRealm, claimsOf, startRealm, ticketOf } from '../../support/realm.js';
import { addResource, callsDuring, ORDERS, startApp } from '../../support/shop.js';

const FILLERS = 270;
const VIEW = [{ name: 'view' }];
const DOCUMENTS = { name: 'Documents', path: '/documents/{id}' };
const soon = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 });
let realm;
const as = {};

beforeAll(async () => {
  const acme = acmeRealm();
  const settings = addResource(acme, { name: 'Zebra', uris: ['/api/zebra'] }, 'Role admin');
  addResource(acme, { name: 'Document abc', uris: ['/documents/abc'], scopes: VIEW }, 'Only reader');
  addResource(acme, { name: 'Document Xy', uris: ['/documents/Xy'], scopes: VIEW }, 'Role user');
  addResource(acme, { name: 'Document xY', uris: ['/documents/xY'], scopes: VIEW }, 'Only editor');
  addResource(acme, { name: 'Shared A', uris: ['/shared'] }, 'Role user');
  addResource(acme, { name: 'Shared B', uris: ['/Shared/'] }, 'Role editor');
  addResource(acme, { name: 'Odd', uris: ['no-slash', '/v{n}/x'] }, 'Role user');
  addResource(acme, { name: 'Keys', uris: ['/api/users/{id}/keys/{id}'] }, 'Role admin');
  addResource(acme, { name: 'Audit', uris: ['/documents/{id}/audit'] }, 'Role admin');
  addResource(acme, { name: 'Overview', uris: ['/Übersicht'] }, 'Role user');
  const owned = { owner: { name: 'editor' }, ownerManagedAccess: true, scopes: VIEW };
  settings.resources.push(
    { name: 'Diary', uris: ['/documents/diary@home'], ...owned },
    { name: 'Plan', uris: ['/documents/plan'], ...owned },
  );
  settings.resources.push({ name: 'Theirs', uris: ['/documents/theirs/'], ...owned });
  for (let index = 0; index < FILLERS; index++)
    settings.resources.push({ name: `Filler ${index}`, uris: [`/api/filler/${index}`] });
  realm = await startRealm(acme);
  for (const user of ['reader', 'editor', 'admin', 'outsider']) as[user] = await realm.token(user);
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm.close());

const start = (enforcer, options) => startApp(realm.config({ 'policy-enforcer': enforcer }), options);

/** The accounts that get through. */
async function admitted(app, path, method) {
  const users = [];
  for (const [user, token] of Object.entries(as)) {
    const status = await app.status(path, token, { method });
    expect([200, 403]).toContain(status);
    if (status === 200) users.push(user);
  }
  return users.join(' ');
}

async function create(resource) {
  const { _id } = await realm.protection('POST', '/resource_set', resource);
  let removed;
  const remove = () => (removed ??= realm.protection('DELETE', `/resource_set/${_id}`));
  onTestFinished(remove);
  return remove;
}

describe.each([
  ['eager', {}],
  ['lazy', { 'lazy-load-paths': true }],
])('%s loading', (_, mode) => {
  test('sees every page of resources, shared URIs and letters outside ASCII', async () => {
    const app = await start(mode);
    expect(await admitted(app, '/api/zebra')).toBe('admin');
    expect(await admitted(app, `/api/filler/${FILLERS - 1}`)).toBe('');
    expect(await admitted(app, '/api/users/1/keys/2')).toBe('admin');
    expect([await admitted(app, '/documents/1/audit'), await admitted(app, '/documents/3/audit')]).toEqual([
      '',
      'admin',
    ]);
    expect(await admitted(app, '/shared')).toBe('editor admin');
    expect(await admitted(app, '/%C3%9Cbersicht')).toBe('reader editor admin');
    expect([await admitted(app, '/v2/x'), await admitted(app, '/no-slash')]).toEqual(['reader editor admin', '']);
    expect(app.warnings).toEqual([expect.stringContaining('"no-slash" of the resource "Odd"')]);
  });

  test('picks up a new pattern in the background, and keeps its list through an outage', async () => {
    const app = await start({ ...mode, 'path-cache': { lifespan: 200 } });
    const rpt = await realm.rpt(as.reader, 'Api');
    expect(await app.status('/api/new/1', rpt)).toBe(200);
    const remove = await create({ name: 'New', uris: ['/api/new/*'] });
    await soon(async () => expect(await app.status('/api/new/1', rpt)).toBe(403));
    await remove();
    await soon(async () => expect(await app.status('/api/new/1', rpt)).toBe(200));
    realm.relay.state = 'down';
    await soon(async () => {
      expect(await app.status('/catalog', as.editor)).toBe(503);
      expect(app.warnings.join()).toContain('stale-resources');
    });
    expect(await app.status('/catalog', await realm.rpt(as.reader, 'Catalog'))).toBe(200);
  });

  test('a resource that is deleted and made anew does not leave its path to a wider one', async () => {
    const remove = await create({ name: 'Again', uris: ['/api/again/*'] });
    const app = await start(mode);
    expect(await app.status('/api/again/1', as.editor)).toBe(403);
    await remove();
    await create({ name: 'Again', uris: ['/api/again/*'] });
    expect(await admitted(app, '/api/again/1')).toBe('');
  });

  test('a change during an outage leaves the other resources serving', async () => {
    const app = await start(mode);
    expect(await app.status('/catalog', as.reader)).toBe(200);
    realm.relay.state = 'down';
    await app.keycloak.invalidate({ resource: 'Admin' });
    expect(await app.status('/catalog', as.reader)).toBe(200);
  });

  test('a deleted resource denies once, and is then forgotten', async () => {
    const remove = await create({ name: 'Gone', uris: ['/api/gone'] });
    const app = await start(mode);
    expect(await app.status('/api/gone', as.editor)).toBe(403);
    await remove();
    expect([await app.status('/api/gone', as.reader), await app.status('/api/gone', as.reader)]).toEqual([403, 200]);
  });
});

test('a resource that slips between two pages is still listed', async () => {
  const [slipping] = await realm.protection('GET', '/resource_set?name=Zebra&exactName=true');
  realm.relay.state = async (_req, res, forward, { url, headers }) => {
    if (!url.includes('first=250')) return forward();
    const page = await realm.call(url.replace(/^\/realms\/[^/]+/, ''), {
      headers: { authorization: headers.authorization },
    });
    res.end(JSON.stringify(page.json.filter(({ _id }) => _id !== slipping)));
  };
  expect(await admitted(await start({}), '/api/zebra')).toBe('admin');
});

describe.each([
  ['a configured template', { paths: [DOCUMENTS] }],
  ['a lazy one', { paths: [DOCUMENTS], 'lazy-load-paths': true }],
  ["the server's template", {}],
  ['a wildcard without a name', { paths: [{ path: '/documents/*' }] }],
])('instances under %s', (_, enforcer) => {
  test("go by the parameter's letter case and its decoded value", async () => {
    const app = await start(enforcer);
    expect(await admitted(app, '/DOCUMENTS/abc')).toBe('reader');
    expect(await admitted(app, '/documents/%61bc')).toBe('reader');
    expect(await admitted(app, '/documents/ABC')).toBe('');
    expect(await admitted(app, '/documents/Xy')).toBe('reader editor admin');
    expect(await admitted(app, '/documents/xY')).toBe('editor');
    expect(await admitted(app, '/documents/diary%40home')).toBe('');
    expect(await admitted(app, '/documents/theirs')).toBe('');
    expect(await admitted(app, '/documents/other')).toBe('admin');
  });
});

test('an instance made after the start decides at once under a configured template', async () => {
  const app = await start({ paths: [DOCUMENTS] });
  await app.keycloak.ready();
  await create({ name: 'Document 9', uris: ['/documents/9'] });
  expect(await admitted(app, '/documents/9')).toBe('');
});

test('a resource shared through a UMA request opens for the requester alone', async () => {
  const app = await start({
    'user-managed-access': {},
    'lazy-load-paths': true,
    paths: [{ ...DOCUMENTS, scopes: ['view'] }],
  });
  const ticket = async (token) => ticketOf(await app.request('/documents/plan', { token }));
  expect((await realm.redeem(await ticket(as.reader), as.reader, true)).json.error_description).toBe(
    'request_submitted',
  );
  const [request] = await realm.protection('GET', `/permission/ticket?requester=${claimsOf(as.reader).sub}`);
  await realm.protection('PUT', '/permission/ticket', { ...request, granted: true });
  const rpt = (await realm.redeem(await ticket(as.reader), as.reader)).json.access_token;
  expect((await app.request('/documents/plan', { token: rpt })).json.permissions).toMatchObject([
    { rsname: 'Plan', scopes: ['view'] },
  ]);
  expect(await app.status('/documents/diary@home', rpt)).toBe(401);
  expect((await realm.redeem(await ticket(as.admin), as.admin)).status).toBe(403);
});

describe('rules', () => {
  test('a name that the server lacks, or that only a user has, denies in any mode and is reported', async () => {
    const paths = [
      { name: 'catalog', path: '/a' },
      { name: 'Theirs', path: '/b' },
    ];
    const app = await start({ 'enforcement-mode': 'PERMISSIVE', paths });
    expect([await admitted(app, '/a'), await admitted(app, '/b')]).toEqual(['', '']);
    expect(app.warnings.filter((warning) => warning.includes('resource-not-found'))).toHaveLength(2);
  });

  test('by id, by its own pattern, by a covering pattern, and PERMISSIVE for one path', async () => {
    const [id] = await realm.protection('GET', '/resource_set?name=Books&exactName=true');
    const paths = [
      { id, path: '/by-id' },
      { path: '/admin/*' },
      { path: '/library/{x}' },
      { path: '/none' },
      { path: '/open', 'enforcement-mode': 'permissive' },
    ];
    const app = await start({ paths });
    const everyone = 'reader editor admin outsider';
    for (const [path, users] of Object.entries({
      '/by-id': 'editor admin',
      '/admin/x': 'admin',
      '/library/x': 'reader editor admin',
      '/none': '',
      '/open': everyone,
    }))
      expect(await admitted(app, path), path).toBe(users);
  });

  test.each([false, true])('entries with one path are merged (reversed: %s)', async (reversed) => {
    const paths = [
      { name: 'Messages Read', path: '/messages', methods: [{ method: 'get', scopes: ['GET'] }] },
      { name: 'Messages Write', path: '/Messages/', methods: [{ method: 'POST', scopes: ['POST'] }] },
      { name: 'Orders', path: '/o/{a}' },
      {
        path: '/o/{b}',
        methods: [
          { method: 'DELETE', scopes: ['delete'] },
          { method: 'GET', 'enforcement-mode': 'DISABLED' },
        ],
      },
      { path: '/both', 'enforcement-mode': 'DISABLED' },
      { name: 'Admin', path: '/both' },
    ];
    const app = await start({ paths: reversed ? paths.toReversed() : paths });
    expect([
      await admitted(app, '/messages'),
      await admitted(app, '/messages', 'POST'),
      await admitted(app, '/messages', 'PUT'),
    ]).toEqual(['reader', 'editor', '']);
    expect([await admitted(app, '/o/1', 'DELETE'), await admitted(app, '/both')]).toEqual(['admin', 'admin']);
    expect([
      await app.status('/o/1'),
      await app.status('/o/1', undefined, { method: 'HEAD' }),
      await app.status('/o/1', undefined, { method: 'PUT' }),
    ]).toEqual([200, 200, 401]);
  });

  test("an unlisted method needs any of the path's scopes, or is denied if so configured", async () => {
    const paths = [
      { ...ORDERS, scopes: ['edit', 'delete'] },
      { name: 'Catalog', path: '/catalog' },
    ];
    expect(await admitted(await start({ paths }), '/orders/1', 'PUT')).toBe('editor admin');
    const strict = await start({ paths, 'unlisted-methods': 'deny' });
    expect([
      await admitted(strict, '/orders/1', 'PUT'),
      await admitted(strict, '/orders/1', 'HEAD'),
      await admitted(strict, '/catalog', 'PUT'),
    ]).toEqual(['', 'reader editor admin', 'reader editor admin']);
  });

  test("under lazy loading a more specific resource takes the rule's place, and the rule's methods stay", async () => {
    const app = await start({
      'lazy-load-paths': true,
      paths: [{ name: 'Catalog', path: '/*', methods: [{ method: 'GET', scopes: ['edit'] }] }],
    });
    expect(await admitted(app, '/orders/1')).toBe('editor admin');
  });

  test('the path is the one that the router dispatches on, after a rewrite too', async () => {
    const mount = (app, keycloak) =>
      app.use((req, _res, next) => {
        req.url = req.url.replace('/catalog/staff', '/admin');
        next();
      }, keycloak.enforcer());
    expect(await admitted(await start({}, { mount }), '/catalog/staff/users')).toBe('admin');
  });

  test("a claim can read a parameter of the server's pattern", async () => {
    const point = { claims: { region: "{request.pathParameter['region']}" } };
    const app = await start({
      'lazy-load-paths': true,
      paths: [{ path: '/regions/*', 'claim-information-point': point }],
    });
    expect([
      await app.status('/regions/emea/customers', as.reader),
      await app.status('/regions/apac/customers', as.reader),
    ]).toEqual([200, 403]);
  });

  test('one ticket serves every reading of a path', async () => {
    const app = await start({ 'user-managed-access': {} });
    const rpt = await realm.redeem(ticketOf(await app.request('/api/%73ettings', { token: as.admin })), as.admin);
    expect(await app.status('/api/%73ettings', rpt.json.access_token)).toBe(200);
  });

  test('a request outside the context path is unmapped', async () => {
    expect(await admitted(await start({ 'context-path': '/shop' }), '/catalog')).toBe('');
  });
});

describe('public rules', () => {
  const open = (path) => ({ path, 'enforcement-mode': 'DISABLED' });

  test('never cause a lookup for each request', async () => {
    const app = await start({ 'lazy-load-paths': true, paths: [open('/*.css'), open('/health/*')] });
    expect(await callsDuring(realm, () => app.status('/health/live'))).toEqual([]);
    expect(await app.status('/a.css')).toBe(200);
    expect(await callsDuring(realm, () => Promise.all(['/b.css', '/c/d.css'].map((path) => app.status(path))))).toEqual(
      [],
    );
  });

  test('that may have to yield give 503 without the list; the others work on, with a token too', async () => {
    realm.relay.state = 'hang';
    const app = await startApp(
      realm.config({ 'socket-timeout-millis': 1500, 'policy-enforcer': { paths: [open('/*'), open('/health')] } }),
    );
    expect(await Promise.all([app.status('/about'), app.status('/health'), app.status('/health', as.reader)])).toEqual([
      503, 200, 200,
    ]);
  });

  test('a letter that only folds to the public one is not public', async () => {
    const app = await start({ paths: [open('/kiosk'), ORDERS] });
    expect([await app.status('/KIOSK'), await app.status('/%E2%84%AAiosk')]).toEqual([200, 401]);
  });
});

test("a caller's lookups are bounded, and its many real paths still work", async () => {
  const app = await start({ 'lazy-load-paths': true, paths: [DOCUMENTS] });
  let statuses;
  const calls = await callsDuring(realm, async () => {
    statuses = await Promise.all(
      Array.from({ length: 400 }, (_, index) => app.status(`/documents/n${index}`, as.admin)),
    );
  });
  expect(new Set(statuses)).toEqual(new Set([200]));
  expect(calls.length).toBeLessThan(400);
  expect(await app.status('/documents/diary@home', as.admin)).toBe(403);
});

describe('past 10,000 resources', () => {
  /** The server's own lookups stay real; only its count is overstated. */
  function overstate() {
    const ids = JSON.stringify(Array.from({ length: 10_001 }, (_, index) => `id-${index}`));
    realm.relay.state = (_req, res, forward, { url }) => (url.includes('max=10001') ? res.end(ids) : forward());
  }

  test("lazy loading warns once, and checks each hit of the server's lookup", async () => {
    overstate();
    const app = await start({ 'lazy-load-paths': true });
    const expected = {
      '/pages/a.html': 'reader editor admin',
      '/admin/a.html': 'admin',
      '/ADMIN/x': 'admin',
      '/api/SETTINGS/': 'admin',
      '/api/caf%C3%A9/1': 'admin',
      '/documents/2': 'editor',
      '/nowhere.html': '',
    };
    for (const [path, users] of Object.entries(expected)) expect(await admitted(app, path), path).toBe(users);
    expect(app.warnings).toEqual([expect.stringContaining('too-many-resources')]);
  });

  test('a rule that names its resource needs no lookup for each path', async () => {
    overstate();
    const app = await start({ paths: [ORDERS] });
    expect(await admitted(app, '/orders/1', 'POST')).toBe('editor admin');
    expect(await callsDuring(realm, () => app.status('/orders/2', as.editor, { method: 'POST' }))).toEqual([]);
  });
});
