// What `req.authorization` knows, with which claims it asks, and when that ends.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { addResource, callsDuring, startApp, watchedKeycloak } from '../../support/shop.js';

let realm;
let reader;

beforeAll(async () => {
  const acme = acmeRealm();
  for (const role of ['user', 'admin']) {
    const config = { defaultResourceType: role, applyPolicies: JSON.stringify([`Role ${role}`]) };
    clientOf(acme).authorizationSettings.policies.push({ name: `Type ${role}`, type: 'resource', config });
  }
  addResource(acme, { name: 'Diary', type: 'user', owner: { name: 'reader' } });
  addResource(acme, { name: 'Admin', type: 'user', owner: { name: 'reader' } });
  acme.clients.push({
    clientId: 'no-sub',
    publicClient: true,
    directAccessGrantsEnabled: true,
    defaultClientScopes: ['profile', 'roles'],
  });
  realm = await startRealm(acme);
  reader = await realm.token('reader');
});
afterAll(() => realm.close());

const config = (enforcer, top) => realm.config({ 'policy-enforcer': enforcer, ...top });

let made = 0;
/** A resource that reader is granted until `revoke()`, which no instance is told of. */
async function revocable() {
  const name = `Feed ${++made}`;
  const { _id } = await realm.protection('POST', '/resource_set', { name, type: 'user' });
  return { name, revoke: () => realm.protection('PUT', `/resource_set/${_id}`, { _id, name, type: 'admin' }) };
}

/** Sends one request through the guards, and keeps what its handler got. With `open`, the response never ends. */
async function keep(guards, { settings, token = reader, open, headers, path = '/', top, options } = {}) {
  let handled;
  const kept = new Promise((resolve) => (handled = resolve));
  const handler = (req, res) => {
    if (open) handled(req.authorization);
    else res.end().on('close', () => handled(req.authorization));
  };
  const mount = (app, keycloak) => app.use(guards(keycloak), handler);
  const app = await startApp(config(settings, top), { mount, options });
  const status = app.status(path, token, { headers }).catch(() => {});
  if (!open) expect(await status).toBe(200);
  return { ...app, authorization: await kept };
}

const knows = (authorization, name) => [authorization.hasPermission(name), authorization.permissions.length > 0];

describe.each([
  ['after its response', false],
  ['during a stream', true],
])('a req.authorization that is kept %s', (_, open) => {
  test.each([
    ['invalidate()', () => ({})],
    ['invalidate({ subject })', () => ({ subject: claimsOf(reader).sub })],
    ['invalidate({ resource })', (name) => ({ resource: name })],
  ])('ends with %s', async (_, which) => {
    const { name, revoke } = await revocable();
    const { authorization, keycloak } = await keep((keycloak) => keycloak.enforcer(name), { open });
    await revoke();
    await keycloak.invalidate({ subject: 'someone else' });
    expect([...knows(authorization, name), await authorization.check(name)]).toEqual([true, true, true]);
    await keycloak.invalidate(which(name));
    expect([...knows(authorization, name), await authorization.check(name)]).toEqual([false, false, false]);
  });

  test('ends at the lifespan', async () => {
    const { name, revoke } = await revocable();
    const settings = { 'decision-cache': { lifespan: 200 } };
    const { authorization } = await keep((keycloak) => keycloak.enforcer(name), { settings, open });
    await revoke();
    await sleep(210);
    expect([...knows(authorization, name), await authorization.check(name)]).toEqual([false, false, false]);
  });

  test.each([
    ['invalidate()', {}, (keycloak) => keycloak.invalidate()],
    ['the lifespan', { lifespan: 200 }, () => sleep(210)],
  ])('resolves its claims anew after %s', async (_, cache, end) => {
    let country = 'DE';
    const guards = (keycloak) => keycloak.enforcer('Downloads', { claims: () => ({ country }) });
    const { authorization, keycloak } = await keep(guards, { settings: { 'decision-cache': cache }, open });
    country = 'XX';
    await end(keycloak);
    expect(await authorization.check('Downloads')).toBe(false);
  });

  test.each(['lifespan', 'max-entries'])('with %s 0, knows its answers only while under way, and asks', async (key) => {
    const { name, revoke } = await revocable();
    const settings = { 'decision-cache': { [key]: 0 } };
    const { authorization } = await keep((keycloak) => keycloak.enforcer(name), { settings, open });
    await revoke();
    expect([...knows(authorization, name), await authorization.check(name)]).toEqual([open, open, false]);
  });

  test('ends with a logout', async () => {
    const token = await realm.token('reader');
    const { authorization, keycloak } = await keep((keycloak) => keycloak.enforcer('Catalog'), { token, open });
    await keycloak.logout({ headers: { authorization: `Bearer ${token}` } }, {});
    expect([...knows(authorization, 'Catalog'), await authorization.check('Catalog')]).toEqual([false, false, false]);
    await expect(authorization.userInfo()).rejects.toMatchObject({ code: 'token-revoked' });
  });

  test('ends with close()', async () => {
    const { authorization, keycloak } = await keep((keycloak) => keycloak.enforcer('Catalog'), { open });
    await keycloak.close();
    expect(knows(authorization, 'Catalog')).toEqual([false, false]);
    await expect(authorization.check('Catalog')).rejects.toMatchObject({ code: 'closed' });
  });
});

test('a kept req.authorization hears of an invalidation after its tenant was renewed, and ends when it is disabled', async () => {
  const { name, revoke } = await revocable();
  const { authorization, keycloak } = await keep((keycloak) => keycloak.enforcer(name));
  await keycloak.tenants.renew('default');
  await revoke();
  await keycloak.invalidate();
  expect([await authorization.check(name), await authorization.check('Catalog')]).toEqual([false, true]);
  await keycloak.tenants.disable('default');
  expect(await authorization.check('Catalog')).toBe(false);
});

test('invalidate({ subject }) reaches the grants and the RPT of a token without sub', async () => {
  const { name, revoke } = await revocable();
  const { keycloak } = watchedKeycloak(config());
  const token = await realm.token('reader', 'no-sub');
  expect(claimsOf(token).sub).toBeUndefined();
  const outcomes = (tokens) =>
    Promise.all(tokens.map(async (token) => (await keycloak.authorize({ token, permissions: name })).outcome));
  const tokens = [token, await realm.rpt(token, name)];
  expect(await outcomes(tokens)).toEqual(['granted', 'granted']);
  await revoke();
  await keycloak.invalidate({ subject: claimsOf(reader).sub });
  expect(await outcomes(tokens)).toEqual(['denied', 'denied']);
});

test.each([
  ['without a cache', { lifespan: 0 }, () => {}],
  ['after invalidate()', {}, (keycloak) => keycloak.invalidate()],
])('%s, a question does not join one from before a revocation', async (_, cache, after) => {
  const { name, revoke } = await revocable();
  const { keycloak } = watchedKeycloak(config({ 'decision-cache': cache }));
  const release = await new Promise((held) => {
    realm.relay.state = async (_req, res, forward, { body, headers }) => {
      if (!body.includes('uma-ticket')) return forward();
      realm.relay.state = 'up';
      const { status, text } = await realm.call('/protocol/openid-connect/token', { body, headers });
      held(() => res.writeHead(status, { 'content-type': 'application/json' }).end(text) && before);
    };
    const before = keycloak.authorize({ token: reader, permissions: name });
  });
  await revoke();
  await after(keycloak);
  expect((await keycloak.authorize({ token: reader, permissions: name })).outcome).toBe('denied');
  await release();
  expect((await keycloak.authorize({ token: reader, permissions: name })).outcome).toBe('denied');
});

test('after close(), no guard grants', async () => {
  const rpt = await realm.rpt(reader, 'Catalog');
  const app = await startApp(config({}), {
    mount(app, keycloak) {
      app.use('/catalog', keycloak.enforcer()).use('/route', keycloak.enforcer('Catalog'));
      app.use('/role', keycloak.middleware(), keycloak.protect());
    },
  });
  const statuses = () =>
    Promise.all(
      ['/catalog', '/route', '/role'].flatMap((path) => [reader, rpt].map((token) => app.status(path, token))),
    );
  expect(new Set(await statuses())).toEqual(new Set([200]));
  await app.keycloak.close();
  expect(new Set(await statuses())).toEqual(new Set([503]));
  expect((await app.keycloak.authorize({ token: rpt, permissions: 'Catalog' })).code).toBe('closed');
});

describe("check() and filter() push the path's claims", () => {
  const country = { 'claim-information-point': { claims: { country: "{request.header['x-country']}" } } };
  const other = () => watchedKeycloak(realm.config()).keycloak;

  describe.each([
    ['needs a permission', { name: 'Catalog' }],
    ['admits any token', { methods: [{ method: 'GET', 'scopes-enforcement-mode': 'DISABLED' }] }],
    ['is public', { 'enforcement-mode': 'DISABLED' }],
  ])('where the path %s', (_, rule) => {
    test.each([
      ['protect()', (keycloak) => keycloak.protect()],
      ['a route guard that was granted it without them', (keycloak) => keycloak.enforcer('Downloads')],
      ['a guard with claims of its own', (keycloak) => keycloak.enforcer('Catalog', { claims: () => ({ a: 'b' }) })],
      [
        'middleware that overwrites req.authorization',
        (keycloak) => [
          (req, _res, next) => Object.assign(req, { authorization: 'mine' }) && next(),
          keycloak.protect(),
        ],
      ],
      ["another instance's protect()", () => other().protect()],
      ["another instance's route guard", () => other().enforcer('Downloads')],
    ])('after %s', async (_, second) => {
      const settings = { paths: [{ path: '/', ...rule, ...country }] };
      for (const [value, isGranted] of [
        ['DE', true],
        ['XX', false],
      ]) {
        const guards = (keycloak) => [keycloak.enforcer(), second(keycloak)];
        const { authorization } = await keep(guards, { settings, headers: { 'x-country': value } });
        expect([await authorization.check('Downloads'), await authorization.filter(['Downloads'])]).toEqual([
          isGranted,
          isGranted ? ['Downloads'] : [],
        ]);
      }
    });
  });

  test("and an earlier guard's own", async () => {
    const guards = (keycloak) => [
      keycloak.enforcer('Catalog', { claims: () => ({ country: 'XX' }) }),
      other().protect(),
    ];
    expect(await (await keep(guards)).authorization.check('Downloads')).toBe(false);
  });

  test("and the global ones of another instance's route guard", async () => {
    const guards = (keycloak) => [keycloak.enforcer('Catalog'), other().protect()];
    const { authorization } = await keep(guards, { settings: country, headers: { 'x-country': 'XX' } });
    expect(await authorization.check('Downloads')).toBe(false);
  });

  test('under every reading of the path', async () => {
    const fixed = (value) => ({ name: 'Catalog', 'claim-information-point': { claims: { country: value } } });
    const settings = {
      paths: [
        { path: '/a', ...fixed('DE') },
        { path: '/*', ...fixed('XX') },
      ],
    };
    const check = async (path) =>
      (await keep((keycloak) => keycloak.enforcer(), { settings, path })).authorization.check('Downloads');
    expect([await check('/a'), await check('/%61')]).toEqual([true, false]);
  });
});

describe('a claim does not vanish', () => {
  const pushing = (value) => ({ 'claim-information-point': { claims: { country: value } } });

  test('from a quoted cookie', async () => {
    const mount = (app, keycloak) => app.use(keycloak.enforcer('Downloads'), (_req, res) => res.end());
    const app = await startApp(config(pushing("{request.cookie['c']}")), { mount });
    const status = (cookie) => app.status('/', reader, { headers: { cookie } });
    expect([await status('c="DE"'), await status('c="XX"')]).toEqual([200, 403]);
  });

  test("from a route's wildcard", async () => {
    const mount = (app, keycloak) => app.get('/*rest', keycloak.enforcer('Downloads'), (_req, res) => res.end());
    const app = await startApp(config(pushing("{request.pathParameter['rest']}")), { mount });
    expect([await app.status('/DE', reader), await app.status('/XX', reader)]).toEqual([200, 403]);
  });

  test('from the address of a caller who hangs up', async () => {
    const hangUp = (req, _res, next) => req.socket.destroy().once('close', () => next());
    const mount = (app, keycloak) => app.use(hangUp, keycloak.enforcer('Downloads'));
    const app = await startApp(config(pushing('{request.remoteAddr}')), { mount });
    const decided = new Promise((resolve) => app.keycloak.once('decision', resolve));
    await app.status('/', reader).catch(() => {});
    expect(await decided).toMatchObject({ outcome: 'unavailable', code: 'address-unavailable' });
  });
});

test("hasPermission() takes a user's resource by its name, unless that is one of the server's", async () => {
  const query = `/resource_set?deep=true&owner=${claimsOf(reader).sub}`;
  const ids = (await realm.protection('GET', query)).map(({ _id }) => _id);
  const { authorization } = await keep((keycloak) => keycloak.enforcer(ids));
  expect([...ids, 'Diary', 'Admin'].map((each) => authorization.hasPermission(each))).toEqual([
    true,
    true,
    true,
    false,
  ]);
});

test('filter() takes over a thousand names that Keycloak must find, without a call for each unknown one', async () => {
  const top = { resource: 'shop-spa', 'public-client': true, credentials: undefined };
  const { authorization } = await keep((keycloak) => keycloak.enforcer('Catalog', { resource_server_id: 'shop-api' }), {
    top,
  });
  const unknown = Array.from({ length: 1100 }, (_, index) => index.toString(36));
  const names = ['Downloads', ...unknown.slice(0, 600), 'Api', ...unknown.slice(600), 'Orders:delete', 'Orders:view'];
  let granted;
  const calls = await callsDuring(realm, async () => (granted = await authorization.filter(names)));
  expect(granted).toEqual(['Downloads', 'Api', 'Orders:view']);
  expect(calls.length).toBeLessThan(names.length / 2);
});

test('no guard and no handler of middleware() returns a promise', async () => {
  const { keycloak } = watchedKeycloak(config({}));
  const next = vi.fn();
  const guards = [
    ...keycloak.middleware(),
    keycloak.enforcer(),
    keycloak.enforcer('Catalog'),
    keycloak.protect(),
    keycloak.checkSso(),
  ];
  const request = () => ({ method: 'GET', url: '/catalog', headers: { authorization: `Bearer ${reader}` } });
  expect(guards.map((guard) => guard(request(), {}, next))).toEqual(guards.map(() => undefined));
  await vi.waitFor(() => expect(next).toHaveBeenCalledTimes(guards.length), { timeout: 20_000 });
});
