import { enforcer } from 'keycloak-enforcer';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { startRealm } from '../../support/realm.js';
import { callsDuring, ORDERS, startApp, watchedKeycloak } from '../../support/shop.js';

const realms = {};
const tokens = {};
const HEALTH = { path: '/health', 'enforcement-mode': 'DISABLED' };

beforeAll(async () => {
  for (const id of ['a', 'b']) {
    realms[id] = await startRealm();
    tokens[id] = await realms[id].token('reader');
  }
});
afterEach(() => {
  realms.a.relay.state = 'up';
});
afterAll(() => Promise.all(Object.values(realms).map((realm) => realm.close())));

const config = (id, policy, client) =>
  realms[id].config({ ...client, 'policy-enforcer': { paths: [ORDERS, HEALTH], ...policy } });
const both = () => ({ a: config('a'), b: config('b') });
const start = (options, mount) => startApp(undefined, { options, mount });
const byHeader = async ({ headers }) => headers['x-tenant'];

/** The tenant that served the request, or the refusal's status and code. */
async function served(app, token, tenant, path = '/orders/1') {
  const { status, json } = await app.request(path, { token, headers: tenant && { 'x-tenant': tenant } });
  return status === 200 ? json.tenant : `${status} ${json.code}`;
}

describe("by the token's issuer", () => {
  test.each([
    ['the path enforcer', undefined],
    ['a route guard', (app, keycloak) => app.use(keycloak.enforcer('Orders:view'))],
  ])('%s picks the tenant', async (_, mount) => {
    const app = await start({ tenants: both() }, mount);
    expect([await served(app, tokens.a), await served(app, tokens.b), await served(app, tokens.a)]).toEqual([
      'a',
      'b',
      'a',
    ]);
    expect([await served(app), await served(app, 'junk')]).toEqual(['401 no-token', '401 unknown-issuer']);
  });

  test('an unknown issuer gets 401 and is never contacted', async () => {
    const app = await start({ tenants: { a: config('a') } });
    expect(
      await callsDuring(realms.b, async () => expect(await served(app, tokens.b)).toBe('401 unknown-issuer')),
    ).toEqual([]);
  });

  test("one tenant's key does not vouch for another's issuer", async () => {
    const [header, , signature] = tokens.a.split('.');
    expect(await served(await start({ tenants: both() }), [header, tokens.b.split('.')[1], signature].join('.'))).toBe(
      '401 token-key-unknown',
    );
  });

  test('a caller without a tenant passes only where every tenant is public', async () => {
    const app = await start({
      tenants: { a: config('a', { paths: [ORDERS, HEALTH, { ...HEALTH, path: '/a-only' }] }), b: config('b') },
    });
    expect([
      await app.status('/health'),
      await app.status('/health', 'junk'),
      await app.status('/a-only'),
      await app.status('/a-only', tokens.a),
    ]).toEqual([200, 200, 401, 200]);
  });

  test('a forged token cannot pick the most open tenant', async () => {
    const app = await start({ tenants: { a: config('a'), b: config('b', { 'enforcement-mode': 'DISABLED' }) } });
    expect([await served(app, tokens.b), await served(app, tokens.b.replace(/[^.]+$/, 'AAAA'))]).toEqual([
      'b',
      '401 unknown-issuer',
    ]);
  });

  test('authorize() picks the same way, or takes a tenant', async () => {
    const { keycloak } = watchedKeycloak(undefined, { tenants: both() });
    expect(await keycloak.authorize({ token: tokens.b, permissions: 'Catalog' })).toMatchObject({
      granted: true,
      tenant: 'b',
    });
    expect(await keycloak.authorize({ token: tokens.b, permissions: 'Catalog', tenant: 'a' })).toMatchObject({
      outcome: 'unauthenticated',
      tenant: 'a',
    });
  });

  test("one tenant's outage does not touch another", async () => {
    realms.a.relay.state = 'hang';
    const app = await start({
      tenants: { a: config('a', {}, { 'socket-timeout-millis': 1000, 'connection-pool-size': 1 }), b: config('b') },
    });
    const stuck = Promise.all([1, 2, 3].map(() => served(app, tokens.a)));
    expect(await served(app, tokens.b)).toBe('b');
    expect(new Set(await stuck)).toEqual(new Set(['503 server-timeout']));
  });
});

describe('resolveTenant', () => {
  test('picks by the request, and a cached token of one tenant is nothing to another', async () => {
    const app = await startApp(config('b'), { options: { tenants: { a: config('a') }, resolveTenant: byHeader } });
    expect([await served(app, tokens.a, 'a'), await served(app, tokens.b)]).toEqual(['a', 'default']);
    expect([await served(app, tokens.b, 'a'), await served(app, tokens.a)]).toEqual([
      '401 token-issuer',
      '401 token-issuer',
    ]);
    for (const id of ['c', 'constructor', '__proto__'])
      expect(await served(app, tokens.a, id)).toBe('401 unknown-tenant');
  });

  test('two clients of one realm share no decision', async () => {
    const policy = { paths: [{ name: 'Admin', path: '/admin/*' }] };
    const other = { resource: 'other-api', credentials: { secret: 'other-api-secret' } };
    const tenants = { shop: config('a', policy), other: config('a', policy, other) };
    const app = await start({ tenants, resolveTenant: byHeader });
    expect([await served(app, tokens.a, 'other', '/admin'), await served(app, tokens.a, 'shop', '/admin')]).toEqual([
      'other',
      '403 permission-denied',
    ]);
    expect(() => enforcer({ tenants })).toThrow(/shop and other have the same issuer/);
  });

  test.each([
    ['throws', () => JSON.parse(''), '503 tenant-resolver-failed'],
    ['rejects', async () => JSON.parse(''), '503 tenant-resolver-failed'],
    ['gives something odd', () => 7, '503 invalid-config'],
    ['gives a broken configuration', () => ({ id: 'x', config: { realm: 'x' } }), '503 invalid-config'],
  ])('that %s never grants', async (_, resolveTenant, answer) => {
    expect(await served(await startApp(config('a'), { options: { resolveTenant } }), tokens.a)).toBe(answer);
  });

  test('a tenant made at run time is built once, and closed when evicted, but not beneath a request', async () => {
    const log = [];
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const marker = {
      name: 'marker',
      init: () => void log.push('init'),
      create(id) {
        log.push(`create ${id}`);
        return {
          timeout: 50_000,
          async resolve({ uri }) {
            if (uri !== '/orders/slow') return {};
            log.push('waiting');
            return held;
          },
          close: () => void log.push(`close ${id}`),
        };
      },
    };
    const resolveTenant = ({ headers: { 'x-tenant': id } }) => ({
      id,
      config: config(id, { 'claim-information-point': { marker: id } }),
    });
    const app = await start({ resolveTenant, maxTenants: 1, providers: [marker] });
    expect(await Promise.all([1, 2, 3].map(() => served(app, tokens.a, 'a')))).toEqual(['a', 'a', 'a']);
    const pending = served(app, tokens.a, 'a', '/orders/slow');
    await vi.waitFor(() => expect(log).toContain('waiting'), 30_000);
    expect(await served(app, tokens.b, 'b')).toBe('b');
    expect(log).toEqual(['init', 'create a', 'waiting', 'create b']);
    release({});
    expect(await pending).toBe('a');
    await vi.waitFor(() => expect(log.at(-1)).toBe('close a'));
  });
});

test('a tenant can be renewed, disabled and removed', async () => {
  const app = await start({ tenants: both() });
  const { tenants } = app.keycloak;
  await served(app, tokens.a);
  await tenants.renew('a');
  expect([await served(app, tokens.a), app.decisions.at(-1).source]).toEqual(['a', 'server']);

  await expect(tenants.renew('a', { realm: 'only' })).rejects.toThrow(/The tenant "a": "auth-server-url" is missing/);
  expect(await served(app, tokens.a)).toBe('a');
  await tenants.renew('a', config('a', { paths: [{ name: 'Admin', path: '/orders/*' }] }));
  expect(await served(app, tokens.a)).toBe('403 permission-denied');

  await tenants.disable('b');
  expect(await served(app, tokens.b)).toBe('401 tenant-disabled');
  tenants.enable('b');
  expect(await served(app, tokens.b)).toBe('b');
  await tenants.remove('b');
  expect(await served(app, tokens.b)).toBe('401 unknown-issuer');
  await tenants.renew('c', config('b'));
  expect(await served(app, tokens.b)).toBe('c');
});

test('a handler can still ask after its tenant was renewed', async () => {
  const app = await start({ tenants: both() }, (app, keycloak) =>
    app.use(keycloak.enforcer(), async ({ authorization }, res) => {
      await keycloak.tenants.renew('a');
      res.json(await authorization.check('Catalog'));
    }),
  );
  expect((await app.request('/orders/1', { token: tokens.a })).json).toBe(true);
});

test("an unknown issuer gets 401 even while the default tenant's server is down", async () => {
  realms.a.relay.state = 'down';
  expect(await served(await startApp(config('a')), tokens.b)).toBe('401 token-issuer');
});

test('a policy enforcer on another provider is a set-up error', () => {
  const own = { issuer: 'shop', 'shared-secret': 'x'.repeat(32) };
  expect(() => enforcer({ tenants: { a: config('a'), own } })).toThrow(
    /The tenant "own": a policy enforcer needs a Keycloak realm/,
  );
  expect(() => watchedKeycloak(own).keycloak.enforcer('Catalog')).toThrow(/needs a Keycloak realm/);
  expect(() => enforcer({ config: { ...own, 'policy-enforcer': {} } })).toThrow(
    /"policy-enforcer" sets up a policy enforcer/,
  );
});
