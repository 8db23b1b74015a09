import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError, EnforcerError } from 'keycloak-enforcer';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { acmeRealm, claimsOf, clientOf, startRealm, ticketOf } from '../../support/realm.js';
import { addResource, callsDuring, ORDERS, report, startApp, watchedKeycloak } from '../../support/shop.js';

const SHELVES = Array.from({ length: 130 }, (_, index) => `Shelf ${index}`);
let realm;
let reader;
let editor;
let admin;

beforeAll(async () => {
  const acme = acmeRealm();
  const settings = addResource(acme, { name: 'Sharp #1, the first' }, 'Role user');
  for (const [index, name] of SHELVES.entries()) settings.resources.push({ name, type: index % 2 ? 'odd' : 'even' });
  const config = { defaultResourceType: 'even', applyPolicies: '["Role user"]' };
  settings.policies.push({ name: 'Even shelves', type: 'resource', config });
  addResource(acme, { _id: 'nohyphen', name: 'Plain id' }, 'Role user');
  settings.resources.push({ name: 'Admin', owner: { name: 'reader' }, type: 'even', uris: ['/documents/9'] });
  settings.resources.push({ name: 'doc-7', owner: { name: 'editor' }, type: 'even' });
  clientOf(acme, 'other-api').authorizationSettings.allowRemoteResourceManagement = false;
  realm = await startRealm(acme);
  [reader, editor, admin] = await Promise.all(['reader', 'editor', 'admin'].map((user) => realm.token(user)));
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm.close());

const guarded = (args, handler = report, config = realm.config()) =>
  startApp(config, { mount: (app, keycloak) => app.use(keycloak.enforcer(...args), handler) });

/** Runs `inspect` on `req.authorization` behind a guard, and gives its result. */
async function inHandler(token, inspect, args = ['Catalog']) {
  let result;
  const app = await guarded(args, (req, res) => {
    result = Promise.resolve(inspect(req.authorization, req));
    result.catch(() => {}).then(() => res.end());
  });
  expect(await app.status('/', token)).toBe(200);
  return result;
}

describe('a function of the request', () => {
  test('names the resource, and may be async', async () => {
    const app = await guarded([async (req) => ({ resource: `Document ${req.query.id}`, scopes: ['view'] })]);
    expect(await app.status('/?id=1', reader)).toBe(200);
    expect(await app.status('/?id=2', reader)).toBe(403);
    expect(await app.status('/?id=9', reader)).toBe(403);
    expect(app.decisions.at(-1).code).toBe('unknown-resource');
  });

  test.each([
    undefined,
    null,
    '',
    [],
    {},
    true,
    'Orders:view:all',
    'Orders:',
    { resource: 'Orders', scope: 'delete' },
    { resource: 'Orders', scopes: undefined },
  ])('that gives %j denies', async (given) => {
    const app = await guarded([() => given]);
    expect((await app.request('/', { token: admin })).json).toMatchObject({ status: 403, code: 'no-permission-named' });
  });

  test('that throws is "could not decide", and its message goes nowhere', async () => {
    const app = await guarded([() => Promise.reject(new Error('password hunter2'))]);
    expect(await app.status('/', admin)).toBe(503);
    expect(app.decisions[0]).toMatchObject({ outcome: 'unavailable', code: 'guard-failed' });
    expect(JSON.stringify(app.decisions)).not.toContain('hunter2');
    expect(app.decisions[0].cause.cause.message).toContain('hunter2');
  });

  test('that never settles meets the deadline', async () => {
    const app = await guarded([() => new Promise(() => {})], report, realm.config({ 'decision-timeout-millis': 300 }));
    expect((await app.request('/', { token: admin })).json).toMatchObject({ status: 503, code: 'decision-timeout' });
  });

  test.each(['Catalog#x', '#view', 'resource-type:even', 'catalog', ' ', 'Catalog\n', 'x'.repeat(4100)])(
    'cannot make Keycloak evaluate something else through %j',
    async (resource) => {
      for (const options of [{}, { resource_server_id: 'other-api' }]) {
        const app = await guarded([() => ({ resource }), options]);
        const calls = await callsDuring(realm, async () => expect(await app.status('/', admin)).toBe(403));
        const asked = calls.flatMap(({ body }) => new URLSearchParams(body).getAll('permission'));
        expect(asked.filter((permission) => permission !== 'catalog')).toEqual([]);
      }
    },
  );
});

describe('which resource a name means', () => {
  test("the resource server's own, not the caller's namesake", async () => {
    const app = await guarded(['Admin']);
    expect(await app.status('/', reader)).toBe(403);
    expect(await app.status('/', await realm.rpt(reader, 'Admin'))).toBe(403);
    expect(await app.status('/', admin)).toBe(200);
  });

  test("a handler that was reached through the caller's namesake is not told that it has the server's", async () => {
    const config = realm.config({ 'policy-enforcer': { paths: [{ name: 'Documents', path: '/documents/{id}' }] } });
    const handler = async ({ authorization }, res) =>
      res.json([
        authorization.permissions[0].rsname,
        authorization.hasPermission('Admin'),
        await authorization.check('Admin'),
      ]);
    expect((await (await guarded([], handler, config)).request('/documents/9', { token: reader })).json).toEqual([
      'Admin',
      false,
      false,
    ]);
  });

  test("another user's, if the server has none of that name", async () => {
    expect(await (await guarded(['doc-7'])).status('/', reader)).toBe(200);
  });

  test('a name with # and a comma, an id, and an id without a hyphen', async () => {
    const [id] = await realm.protection('GET', '/resource_set?name=Catalog&exactName=true');
    for (const resource of ['Sharp #1, the first', id, 'nohyphen']) {
      const app = await guarded([{ resource }]);
      expect(await app.status('/', reader), resource).toBe(200);
      expect(await app.status('/', await realm.token('outsider')), resource).toBe(403);
    }
  });

  test.each([
    ['a public client', { 'public-client': true }],
    ['remote resource management off', { resource: 'other-api', credentials: { secret: 'other-api-secret' } }],
  ])('guards ask by name with %s', async (_, extra) => {
    const app = await guarded(['Orders:view'], report, realm.config(extra));
    expect(await app.status('/', reader)).toBe(200);
    expect(await app.status('/', await realm.token('outsider'))).toBe(403);
    const tokens = await realm.login('reader');
    await realm.logout(tokens);
    expect(await app.status('/', tokens.access_token)).toBe(401);
  });

  test('an unknown resource first in a call does not deny the others', async () => {
    const wanted = ['Nothing', 'Orders:view', 'Nor this', 'Admin'];
    const args = ['Orders:view', { resource_server_id: 'other-api' }];
    expect(await inHandler(reader, (authorization) => authorization.filter(wanted), args)).toEqual([
      'Orders:view',
      'Admin',
    ]);
  });
});

test('while Keycloak hangs, a cached grant waits for its expired name once, not each time', async () => {
  const config = realm.config({ 'socket-timeout-millis': 1500, 'policy-enforcer': { 'path-cache': { lifespan: 1 } } });
  const { keycloak } = watchedKeycloak(config);
  const decide = () => keycloak.authorize({ token: reader, permissions: 'Orders:view' });
  await vi.waitFor(async () => expect((await decide()).granted).toBe(true), 30_000);
  await sleep(5);
  realm.relay.state = 'hang';
  expect((await decide()).source).toBe('cache');
  expect(await Promise.race([decide(), sleep(0, { source: 'waiting' })])).toMatchObject({ source: 'cache' });
});

describe('options', () => {
  test('async claims are pushed over the global ones, and an RPT does not stand in for them', async () => {
    const config = realm.config({
      'policy-enforcer': { 'claim-information-point': { claims: { country: 'XX', via: 'api' } } },
    });
    const app = await guarded(
      ['Downloads', { claims: async (req) => ({ country: req.query.country }) }],
      report,
      config,
    );
    const { json } = await app.request('/?country=NL', { token: reader });
    expect(json.permissions[0].claims).toEqual({ country: ['NL'], via: ['api'] });
    expect(await app.status('/?country=XX', await realm.rpt(reader, 'Downloads'))).toBe(403);
  });

  test.each([[{ 'kc.realm.name': 'x' }], [{ nested: { a: 1 } }], ['text']])(
    'the claims %j give 503',
    async (claims) => {
      const app = await guarded(['Catalog', { claims: () => claims }]);
      expect((await app.request('/', { token: reader })).json).toMatchObject({ status: 503, code: 'invalid-claims' });
    },
  );

  test('mode token gives an RPT that holds every permission, and keeps it', async () => {
    const args = [['Orders:view', 'Catalog'], { response_mode: 'token' }];
    const app = await guarded(args, (req, res) => res.end(req.authorization.rpt));
    const { text: rpt } = await app.request('/', { token: await realm.rpt(reader, 'Catalog') });
    expect(
      claimsOf(rpt)
        .authorization.permissions.map(({ rsname }) => rsname)
        .sort(),
    ).toEqual(['Catalog', 'Orders']);
    expect((await app.request('/', { token: rpt })).text).toBe(rpt);
    const first = await app.request('/', { token: reader });
    expect(
      await callsDuring(realm, async () => expect((await app.request('/', { token: reader })).text).toBe(first.text)),
    ).toEqual([]);
  });

  test.each(['permissions', 'token', 'decision'])('mode %s refuses a partial grant', async (mode) => {
    const app = await guarded([['Catalog', 'Orders:view', 'Orders:edit'], { response_mode: mode }]);
    expect(await app.status('/', reader)).toBe(403);
    expect(await app.status('/', editor)).toBe(200);
  });

  test('under UMA a guard gives a ticket for all that it needs', async () => {
    const app = await guarded(
      [['Catalog', 'Orders:view']],
      report,
      realm.config({ 'policy-enforcer': { 'user-managed-access': {} } }),
    );
    const rpt = await realm.redeem(ticketOf(await app.request('/')), reader);
    expect(await app.status('/', rpt.json.access_token)).toBe(200);
  });

  test("a global claim reads a route guard's path parameter from the router", async () => {
    const point = { claims: { country: "{request.pathParameter['country']}" } };
    const mount = (app, keycloak) => app.get('/dl/:country', keycloak.enforcer('Downloads'));
    const app = await startApp(realm.config({ 'policy-enforcer': { 'claim-information-point': point } }), { mount });
    expect([await app.status('/dl/NL', reader), await app.status('/dl/XX', reader)]).toEqual([200, 403]);
  });

  test('a guard enforces even where paths are DISABLED', async () => {
    const app = await guarded(
      ['Admin'],
      report,
      realm.config({ 'policy-enforcer': { 'enforcement-mode': 'DISABLED' } }),
    );
    expect(await app.status('/', editor)).toBe(403);
  });
});

describe('req.authorization', () => {
  test('tells who is calling, and only what is known', async () => {
    const authorization = await inHandler(admin, (found) => found, ['Orders:view']);
    expect(authorization.principal).toMatchObject({ id: claimsOf(admin).sub, name: 'admin', claims: claimsOf(admin) });
    expect(authorization.principal.roles.toSorted()).toEqual(['admin', 'editor', 'user']);
    expect(authorization.tenant).toBe('default');
    const [{ rsid }] = authorization.permissions;
    expect(authorization.permissions).toEqual([{ rsid, rsname: 'Orders', scopes: ['view'] }]);
    expect([
      authorization.hasPermission('Orders', 'view'),
      authorization.hasResourcePermission(rsid),
      authorization.hasScopePermission('view'),
    ]).toEqual([true, true, true]);
    expect([
      authorization.hasPermission('Orders', 'edit'),
      authorization.hasResourcePermission('Admin'),
      authorization.hasScopePermission('edit'),
    ]).toEqual([false, false, false]);
    expect(JSON.stringify(authorization)).not.toContain(admin);
  });

  test('check asks for the rest, and what it learns is then known', async () => {
    const answers = await inHandler(editor, async (authorization) => [
      await authorization.check(['Orders:edit', 'Catalog']),
      await authorization.check(['Orders:edit', 'Orders:delete']),
      await authorization.check('No such resource'),
      authorization.hasPermission('Orders', 'edit'),
    ]);
    expect(answers).toEqual([true, false, false, true]);
  });

  test('a grant under one set of claims says nothing of another', async () => {
    const answers = await inHandler(reader, async (authorization) => [
      await authorization.check('Transfers', { claims: { amount: '5' } }),
      await authorization.check('Transfers', { claims: { amount: '5000' } }),
      authorization.hasPermission('Transfers'),
    ]);
    expect(answers).toEqual([true, false, false]);
  });

  test("check keeps the path's claims after a route guard, whose own go over them", async () => {
    const point = { claims: { country: "{request.header['x-country']}" } };
    const policy = {
      'claim-information-point': { claims: { country: 'NL' } },
      paths: [{ ...ORDERS, 'claim-information-point': point }],
    };
    const app = await startApp(realm.config({ 'policy-enforcer': policy }), {
      mount(app, keycloak) {
        app.use(keycloak.enforcer(), keycloak.enforcer('Catalog'));
        app.use('/orders/own', keycloak.enforcer('Catalog', { claims: () => ({ country: 'BE' }) }));
        app.use(async ({ authorization }, res) => res.json(await authorization.check('Downloads')));
      },
    });
    const ask = async (path) => (await app.request(path, { token: reader, headers: { 'x-country': 'XX' } })).json;
    expect([await ask('/orders/1'), await ask('/orders/own')]).toEqual([false, true]);
  });

  test('filter asks in batches that Keycloak does not drop', async () => {
    let calls;
    const granted = await inHandler(reader, async (authorization) => {
      let found;
      calls = await callsDuring(
        realm,
        async () => (found = await authorization.filter([...SHELVES, 'Orders:view', 'Orders:edit'])),
      );
      return found;
    });
    expect(granted).toEqual([...SHELVES.filter((_, index) => index % 2 === 0), 'Orders:view']);
    expect(calls.filter(({ body }) => body.includes('uma-ticket'))).toHaveLength(2);
    expect(calls.length).toBeLessThanOrEqual(5);
  });

  test('check and filter reject when nothing can be decided', async () => {
    const results = await inHandler(reader, (authorization) => {
      realm.relay.state = 'error';
      return Promise.allSettled([
        authorization.check('Admin'),
        authorization.filter(['Admin']),
        authorization.check('a:b:c'),
      ]);
    });
    expect(results.map(({ reason }) => reason.code)).toEqual(['server-error', 'server-error', 'invalid-config']);
    expect(results[0].reason).toBeInstanceOf(EnforcerError);
  });

  test('on a public path, an anonymous caller has nothing and a known one can be checked', async () => {
    const config = realm.config({ 'policy-enforcer': { paths: [{ path: '/', 'enforcement-mode': 'DISABLED' }] } });
    const app = await guarded(
      [],
      async ({ authorization }, res) => res.json([authorization.principal?.name, await authorization.check('Catalog')]),
      config,
    );
    await app.keycloak.ready();
    expect((await app.request('/')).json).toEqual([null, false]);
    expect((await app.request('/', { token: 'junk' })).json).toEqual([null, false]);
    expect((await app.request('/', { token: reader })).json).toEqual(['reader', true]);
  });

  test('a handler cannot alter a cached value', async () => {
    const app = await guarded(['Orders:view'], (req, res) => {
      const { permissions, principal } = req.authorization;
      const attempts = [
        () => permissions[0].scopes.push('delete'),
        () => Object.assign(permissions[0], { rsname: 'Admin' }),
        () => principal.roles.push('admin'),
        () => principal.claims.realm_access.roles.push('admin'),
        () => Object.assign(principal, { id: 'other' }),
      ];
      req.permissions[0].scopes.push('delete');
      for (const attempt of attempts) expect(attempt).toThrow(TypeError);
      report(req, res);
    });
    const first = await app.request('/', { token: reader });
    expect(first.status).toBe(200);
    expect((await app.request('/', { token: reader })).json).toEqual(first.json);
  });

  test("a route guard adds to the path enforcer's entries, but not across resource servers", async () => {
    const app = await startApp(realm.config({ 'policy-enforcer': { paths: [ORDERS] } }), {
      mount(app, keycloak) {
        app.use(keycloak.enforcer());
        app.use('/orders/own', keycloak.enforcer('Catalog'));
        app.use('/orders/other', keycloak.enforcer('Admin', { resource_server_id: 'other-api' }));
      },
    });
    const names = async (path) =>
      (await app.request(path, { token: reader })).json.permissions.map(({ rsname }) => rsname);
    expect(await names('/orders/own')).toEqual(['Orders', 'Catalog']);
    expect(await names('/orders/other')).toEqual(['Admin']);
  });
});

describe('authorize()', () => {
  test('gives each outcome as a decision, and emits it', async () => {
    const { keycloak, decisions } = watchedKeycloak(realm.config());
    const ask = (token, permissions, claims) => keycloak.authorize({ token, permissions, claims });
    expect(await ask(reader, 'Transfers:create', { amount: '5' })).toMatchObject({
      outcome: 'granted',
      granted: true,
      resource: 'Transfers',
      scopes: ['create'],
      claimNames: ['amount'],
      source: 'server',
    });
    expect(await ask(reader, 'Transfers:create', { amount: '5' })).toMatchObject({ granted: true, source: 'cache' });
    expect(await ask(await realm.rpt(reader, 'Catalog'), 'Catalog')).toMatchObject({ granted: true, source: 'token' });
    expect(await ask(reader, 'Transfers', { amount: '5000' })).toMatchObject({
      outcome: 'denied',
      granted: false,
      code: 'permission-denied',
    });
    expect(await ask(undefined, 'Catalog')).toMatchObject({ outcome: 'unauthenticated', code: 'no-token' });
    expect(await ask('junk', 'Catalog')).toMatchObject({ outcome: 'unauthenticated', code: 'token-malformed' });
    expect(await ask(reader, 'Catalog', { big: 'x'.repeat(16_000) })).toMatchObject({
      outcome: 'invalid-request',
      code: 'claims-too-large',
    });
    realm.relay.state = 'html';
    expect(await ask(reader, 'Catalog')).toMatchObject({ outcome: 'unavailable', code: 'unexpected-answer' });
    expect(decisions).toHaveLength(8);
  });

  test('rejects arguments that cannot work', async () => {
    const { keycloak } = watchedKeycloak(realm.config());
    for (const request of [
      { token: reader },
      { token: reader, permissions: [] },
      { token: reader, permissions: 'Catalog', claim: {} },
      { token: {}, permissions: 'Catalog' },
    ])
      await expect(keycloak.authorize(request)).rejects.toThrow(ConfigError);
  });
});
