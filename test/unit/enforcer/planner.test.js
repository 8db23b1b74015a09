import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { collect, paged } from '../../../src/client/protection-api/pages.ts';
import { enforcerSchema } from '../../../src/config/enforcer-schema.ts';
import { down, plannerFor, resource } from './planner-support.js';

const LAZY = { 'lazy-load-paths': true };
const MODES = [
  ['eager', {}],
  ['lazy', LAZY],
];
const open = (path) => ({ path, 'enforcement-mode': 'DISABLED' });
const API = resource('Api', ['/api/*']);
const times = (length, each) => Array.from({ length }, (_, n) => each(n));

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

describe.each(MODES)('a change under %s loading', (_, mode) => {
  async function start() {
    const resources = [API, resource('Keys', ['/api/keys/*']), resource('Home', ['/home'])];
    const setUp = plannerFor({ ...mode, paths: [open('/*')] }, resources);
    expect(await setUp.ask('/api/pay')).toEqual(['Api']);
    expect(await setUp.ask('/pay/1')).toBe('public');
    return setUp;
  }

  test('leaves its old and new URIs unknown until it is read, and no others', async () => {
    const { server, ask, announce } = await start();
    server.resources[1] = resource('Keys', ['/api/pay', '/pay/*']);
    server.alter = down;
    announce('id-Keys', ['/api/pay', '/pay/*']);
    for (const path of ['/api/pay', '/pay/1', '/api/keys/1']) expect(await ask(path), path).toBe('unknown');
    expect(await ask('/home')).toEqual(['Home']);
    server.alter = undefined;
    vi.advanceTimersByTime(1001);
    expect([await ask('/pay/1'), await ask('/api/keys/1')]).toEqual([['Keys'], ['Api']]);
  });

  test.each([
    ['of anything', (planner) => planner.forget()],
    ['of a resource that was never seen', (planner) => planner.forget('id-New')],
    ['of more than can be kept', (planner) => times(1200, () => planner.forget('id-Keys'))],
  ])('%s leaves every path unknown', async (_, change) => {
    const { planner, server, ask } = await start();
    server.resources.push(resource('New', ['/pay/*']));
    server.alter = down;
    change(planner);
    expect([await ask('/pay/1'), await ask('/home')]).toEqual(['unknown', 'unknown']);
    server.alter = undefined;
    vi.advanceTimersByTime(1001);
    expect(await ask('/pay/1')).toEqual(['New']);
  });

  test('is not undone by a listing that began before it', async () => {
    const { server, ask, announce } = await start();
    let release;
    server.alter = ({ deep, _id }) => (deep && !_id && !release ? new Promise((done) => (release = done)) : undefined);
    await vi.advanceTimersByTimeAsync(30_000);
    server.resources.push(resource('New', ['/pay/*']));
    announce('id-New', ['/pay/*']);
    expect(await ask('/pay/1')).toEqual(['New']);
    release();
    await vi.advanceTimersByTimeAsync(1);
    expect(await ask('/pay/2')).toEqual(['New']);
  });
});

describe('bounds', () => {
  test.each([...MODES, ['looked up', { paths: [{ path: '/api/{id}', name: 'Api' }] }]])(
    'with lifespan 0, a request joins no earlier call (%s)',
    async (_, mode) => {
      const { server, ask } = plannerFor({ ...mode, 'path-cache': { lifespan: 0 } }, [API]);
      let release;
      const held = new Promise((done) => (release = done));
      server.alter = ({ deep, uri }) => ((mode.paths ? uri : deep) ? held : undefined);
      const first = ask('/api/1');
      await vi.advanceTimersByTimeAsync(1);
      server.resources.push(resource('One', ['/api/1']));
      const second = ask('/api/1');
      await vi.advanceTimersByTimeAsync(1);
      release();
      await first;
      expect(await second).toEqual(['One']);
    },
  );

  test('a closed planner serves no listing past its lifespan, and gives no warning', async () => {
    const { planner, server, warnings, ask } = plannerFor({}, [API]);
    await ask('/api/1');
    planner.close();
    server.alter = down;
    expect(await ask('/api/1')).toEqual(['Api']);
    vi.advanceTimersByTime(30_000);
    expect([await ask('/api/1'), warnings]).toEqual(['unknown', []]);
  });

  test('a remembered plan ends with the lookup behind it', async () => {
    const { planner, server, ask } = plannerFor({ ...LAZY, 'path-cache': { lifespan: 1000 } }, [API]);
    await ask('/api/0');
    vi.advanceTimersByTime(900);
    server.alter = ({ uri }) => (uri ? undefined : down());
    expect(await ask('/api/1')).toEqual(['Api']);
    server.resources.push(resource('One', ['/api/1']));
    await vi.advanceTimersByTimeAsync(1001);
    expect(await ask('/api/1')).toEqual(['One']);
    planner.close();
  });

  test("past the budget, a recent list finds a user's resource under a public catch-all, or nothing is decided", async () => {
    const { server, ask } = plannerFor({ ...LAZY, paths: [open('/*')] }, [API]);
    const flood = async (name) => new Set(await Promise.all(times(80, (n) => ask(`/${name}${n}`))));
    expect(await flood('a')).toEqual(new Set(['public']));
    server.resources.push(resource('Album', ['/albums/7'], { owner: 'user' }));
    vi.advanceTimersByTime(1001);
    await flood('b');
    expect(await ask('/albums/7')).toEqual(['Album']);
    server.alter = down;
    vi.advanceTimersByTime(1001);
    expect(await flood('c')).toEqual(new Set(['unknown']));
  });
});

test('equal needs are one frozen array, for any path and after a new listing', async () => {
  const { planner, routeOf } = plannerFor(LAZY, [API]);
  const needsOf = async (path) => (await planner.plan(routeOf(path), 'caller')).needs;
  const needs = await needsOf('/api/1');
  expect(Object.isFrozen(needs) && Object.isFrozen(needs[0])).toBe(true);
  expect(await needsOf('/api/2')).toBe(needs);
  planner.forget();
  expect(await needsOf('/api/1')).toBe(needs);
});

test.each([
  ...MODES,
  ['by entry', { paths: [{ path: '/d/{id}', name: 'Api' }] }],
  ['unlisted', { ...LAZY, overstated: true }],
])(
  "a user's resource owns its name unless the server's has it as name or id (%s)",
  async (_, { overstated, ...mode }) => {
    const theirs = ['Diary', 'Api', 'id-Api'].map((name, n) =>
      resource(name, [`/d/${n}`], { id: `u${n}`, owner: 'user' }),
    );
    const { planner, server, routeOf } = plannerFor(mode, [API, ...theirs]);
    if (overstated) server.alter = ({ max }) => (max === '10001' ? times(10_001, String) : undefined);
    const named = async () => (await planner.named(['u0', 'u1', 'u2'], 'caller')).map(({ ownsName }) => ownsName);
    expect(await named()).toEqual([true, false, false]);
    const plans = await Promise.all(times(3, (n) => planner.plan(routeOf(`/d/${n}`), 'caller')));
    expect(plans.map(({ needs }) => needs[0].ownsName)).toEqual([true, false, false]);
    expect(await named()).toEqual([true, false, false]);
    expect(await planner.named(['Diary', 'Api'], 'caller')).toMatchObject([
      { id: 'u0', ownsName: true },
      { id: 'id-Api', ownsName: true },
    ]);
  },
);

describe('patterns', () => {
  test.each([
    ['api/keys/*', '/api/keys/1'],
    ['/api/keys?all=1', '/api/keys'],
    ['/api/what?', '/api/what%3F'],
    ['/api/{id:\\d{2}/?}/keys', '/api/12/keys'],
    ['/api/:id/keys', '/api/7/keys'],
    ['/api/*/keys', '/api/7/keys'],
    ['/api/keys/**', '/api/keys/a/b'],
    ['/api/keys/{rest:.*}', '/api/keys/a/b'],
    ['/api/{a}{b}/keys', '/api/xy/keys'],
    ['/api//keys ', '/api/keys'],
    ['https://shop.example/api/keys', '/api/keys'],
  ])('the URI %j is needed too for %s', async (uri, path) => {
    const { ask } = plannerFor({}, [API, resource('Odd', [uri, ''])]);
    expect([await ask(path), await ask('/api/items'), await ask('/')]).toEqual([['Api', 'Odd'], ['Api'], 'unmapped']);
  });

  test.each([
    ['/api/(a+)+[{x}', '/api/(A+)+[1', '/api/aa[1'],
    ['/api/{name}.json', '/api/a.json.json', '/api/.json'],
    ['/api/log*', '/api/LOGINS/1', '/api/lo'],
    ['/api/ΑΣ{x}', `/api/${encodeURI('ΑΣΑ')}`, '/api/x'],
  ])('%s covers %s but not %s', async (uri, covered, other) => {
    const { ask } = plannerFor({}, [API, resource('Narrow', [uri])]);
    expect([await ask(covered), await ask(other)]).toEqual([['Narrow'], ['Api']]);
  });

  test('a lone star covers everything', async () => {
    expect(await plannerFor({}, [resource('All', ['*'])]).ask('/a/b')).toEqual(['All']);
  });

  test('a parameter inside a segment keeps its case, and one that splits two ways is refused', async () => {
    const { planner, routeOf, ask } = plannerFor({ paths: [{ path: '/v{a}-{b}.x', name: 'Api' }] }, [
      API,
      resource('One', ['/vA-b.x']),
    ]);
    expect(['a', 'b'].map((name) => planner.parameter(routeOf('/VEu-%C3%A9.X'), undefined, name))).toEqual(['Eu', 'é']);
    expect(() => planner.parameter(routeOf('/v1-2-3.x'), undefined, 'a')).toThrow('two ways');
    expect([await ask('/VA-b.X'), await ask('/va-b.x')]).toEqual([['One'], ['Api', 'One']]);
  });

  test('a segment that would make a naive expression backtrack for ever is answered', async () => {
    const { ask } = plannerFor({}, [API, resource('Slow', [`/api/${'{a}-'.repeat(50)}{a}!{b}`])]);
    expect(await ask(`/api/${'-'.repeat(1000)}`)).toEqual(['Api']);
    await expect(ask(`/api/${'-'.repeat(2000)}`)).rejects.toMatchObject({ code: 'invalid-path' });
  });

  test.each([
    [{}, '/api', 0],
    [{}, '/api/v1', 0],
    [{ paths: [open('/*')] }, '/shop', 1],
    [LAZY, '/shop', 1],
    [{ 'context-path': '/shop/v1' }, '/shop', 0],
    [{ 'context-path': '/shop' }, '/shop/v1', 1],
    [{ paths: [{ path: '/{tenant}/orders', name: 'Api' }] }, '/acme', 0],
    [{ paths: [{ path: '/orders/*', name: 'Api' }] }, '/api', 1],
  ])('%j mounted under %s gives %i warnings', async (settings, prefix, count) => {
    const { planner, warnings, ask } = plannerFor(settings, [API]);
    for (const each of [prefix, prefix.toUpperCase()]) {
      planner.noteMount(each);
      await ask(`${each}/x`);
    }
    expect(warnings).toEqual(times(count, () => expect.stringContaining('[unmatched-mount]')));
  });
});

describe('method-scopes', () => {
  const ORDERS = resource('Orders', ['/o'], { scopes: ['view', 'edit'] });
  const BY_METHOD = { 'method-scopes': { get: 'view', PUT: 'edit' } };
  const DENY = { 'unlisted-methods': 'deny' };
  const entry = (more) => ({ paths: [{ path: '/o', ...more }] });

  test.each([
    [BY_METHOD, 'HEAD', ['Orders#view']],
    [BY_METHOD, 'DELETE', ['Orders']],
    [{ ...BY_METHOD, ...DENY }, 'DELETE', ['Orders#view,edit']],
    [DENY, 'OPTIONS', ['Orders']],
    [{ ...BY_METHOD, ...entry({ scopes: ['view'] }) }, 'PUT', ['Orders#view']],
    [{ ...BY_METHOD, ...entry({ methods: [{ method: 'PUT', scopes: [] }] }) }, 'PUT', ['Orders#edit']],
    [{ ...BY_METHOD, ...DENY, ...entry({ methods: [{ method: 'GET' }] }) }, 'PUT', 'unlisted-method'],
    [{ ...BY_METHOD, 'http-method-as-scope': true }, 'PUT', ['Orders#PUT']],
  ])('%j: %s needs %j', async (settings, method, needs) => {
    expect(await plannerFor(settings, [ORDERS]).ask('/o', method)).toEqual(needs);
  });

  test('a resource without scopes needs none, and does not stand in for one that shares its URI', async () => {
    const { ask } = plannerFor(BY_METHOD, [resource('Plain', ['/p', '/o']), { ...ORDERS, scopes: ['view'] }]);
    expect([await ask('/p', 'PUT'), await ask('/o', 'PUT')]).toEqual([['Plain'], 'scope-not-found']);
  });

  test.each([{ FETCH: 'a' }, { GET: 'a,b' }, { GET: 'a', get: 'b' }])('%j is refused', (given) => {
    expect(enforcerSchema.safeParse({ 'method-scopes': given }).success).toBe(false);
  });
});

test.each([0, 1, 2])('public paging goes on after page %i comes short', async (short) => {
  const items = times(250, (id) => ({ id: String(id) }));
  let calls = 0;
  const fetchPage = async ({ first, max }) => {
    const page = items.slice(first).slice(0, max);
    if (calls++ !== short) return page;
    items.splice(Number(first) + 5, 3);
    return page.toSpliced(5, 3);
  };
  expect(await collect(paged('test', fetchPage))).toEqual(items);
});
