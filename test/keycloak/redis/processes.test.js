import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { questionsIn, setUsersAllowed, startInstance } from '../../support/instance.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { CLIENTS, startCluster, startRedis } from '../../support/redis.js';
import { callsDuring, ORDERS } from '../../support/shop.js';
import { eventually, holdNextAnswer, newPrefix, PATIENT } from './support.js';

let realm;
let servers;

beforeAll(async () => {
  const [started, single, cluster] = await Promise.all([startRealm(), startRedis(), startCluster()]);
  realm = started;
  servers = { single, cluster };
});
afterAll(() => Promise.all([realm.close(), servers.single.close(), servers.cluster.close()]));

function start(library, prefix, { lifespan = 600_000, port, down, ...options } = {}) {
  const paths = [ORDERS, { name: 'Catalog', path: '/catalog/*' }];
  const config = realm.config({
    'policy-enforcer': { paths, 'decision-cache': { lifespan, 'denial-lifespan': lifespan } },
  });
  port ??= servers[library.includes('cluster') ? 'cluster' : 'single'].port;
  return startInstance(config, { redis: { library, port, down, options: { ...PATIENT, prefix } }, ...options });
}

async function startForTest(...args) {
  const instance = await start(...args);
  onTestFinished(instance.close);
  await instance.call('ready');
  return instance;
}

// Each group mixes the libraries, since they must read each other's data.
describe.each([
  ['one server', ['redis', 'ioredis', 'redis', 'ioredis']],
  ['a cluster', ['redis cluster', 'ioredis cluster', 'redis cluster', 'ioredis cluster']],
])('four processes on %s', (_, libraries) => {
  const prefix = newPrefix();
  let instances;
  const outcomes = (...request) => Promise.all(instances.map((instance) => instance.outcome(...request)));
  const everywhere = (outcome) => instances.map(() => outcome);

  beforeAll(async () => {
    instances = await Promise.all(libraries.map((library) => start(library, prefix)));
    await Promise.all(instances.map((instance) => instance.call('ready')));
  });
  afterAll(() => Promise.all(instances.map((instance) => instance.close())));
  afterEach(() => setUsersAllowed(realm, true));

  test('ask each question once, though it reaches all of them at the same moment', async () => {
    const names = ['reader', 'outsider', 'reader', 'editor', 'reader', 'outsider'];
    const tokens = await Promise.all(names.map((name) => realm.token(name)));
    const requests = tokens.flatMap((token, index) =>
      ['/orders/1', '/catalog/1'].map((path) => ({ path, token, status: names[index] === 'outsider' ? 403 : 200 })),
    );
    const calls = await callsDuring(realm, () =>
      Promise.all(
        [...instances, ...instances].flatMap((instance) =>
          requests.map(async ({ path, token, status }) => expect(await instance.status(path, token)).toBe(status)),
        ),
      ),
    );
    expect(questionsIn(calls)).toHaveLength(requests.length);
    expect(calls).toHaveLength(requests.length);
    if (!libraries[0].includes('cluster')) return;
    const holding = await Promise.all(servers.cluster.nodes.map((node) => node.cli('keys', `${prefix}v1:decision:*`)));
    expect(holding.filter(Boolean).length).toBeGreaterThan(1);
  });

  test.each([0, 1])('all hear of an invalidation by instance %i', async (index) => {
    const token = await realm.token('reader');
    expect((await outcomes('/orders/1', token)).sort()).toEqual(['cache', 'cache', 'cache', 'server']);
    await setUsersAllowed(realm, false);
    expect(await outcomes('/orders/1', token)).toEqual(everywhere('cache'));
    await instances[index].call('invalidate', index ? { subject: claimsOf(token).sub, resource: 'Orders' } : undefined);
    expect(await instances[index].status('/orders/1', token)).toBe(403);
    await eventually(async () => expect(await outcomes('/orders/1', token)).toEqual(everywhere('permission-denied')));
  });

  test('all hear of a logout, and so does one that starts later', async () => {
    const [ended, other] = await Promise.all([realm.token('reader'), realm.token('reader')]);
    await outcomes('/orders/1', ended);
    await outcomes('/orders/1', other);
    await instances[1].call('announce', { type: 'logout', by: 'session', id: claimsOf(ended).sid });
    await eventually(async () => expect(await outcomes('/orders/1', ended)).toEqual(everywhere('token-revoked')));

    const late = await start(libraries[0], prefix);
    onTestFinished(late.close);
    expect(await late.outcome('/orders/1', ended)).toBe('token-revoked');
    expect(await late.outcome('/orders/1', other)).toBe('cache');
  });
});

describe('clocks that differ by minutes', () => {
  const prefix = newPrefix();
  const clocks = {};

  beforeAll(async () => {
    [clocks.ahead, clocks.behind] = await Promise.all(
      [120_000, -120_000].map((clockOffset) => start('redis', prefix, { clockOffset })),
    );
    await Promise.all(Object.values(clocks).map((instance) => instance.call('ready')));
  });
  afterAll(() => Promise.all(Object.values(clocks).map((instance) => instance.close())));
  afterEach(() => setUsersAllowed(realm, true));

  describe.each([
    ['ahead', 'behind'],
    ['behind', 'ahead'],
  ])('with the asker %s', (asker, other) => {
    test('an answer in flight does not bring the grant back, and sharing goes on afterwards', async () => {
      const [token, witness] = await Promise.all([realm.token('reader'), realm.token('reader')]);
      await clocks[asker].status('/orders/1', witness);
      const holding = holdNextAnswer(realm);
      const early = clocks[asker].status('/orders/1', token);
      const { release } = await holding;
      await setUsersAllowed(realm, false);
      await clocks[other].call('invalidate', { subject: claimsOf(token).sub });
      await eventually(async () => expect(await clocks[asker].status('/orders/1', witness)).toBe(403));
      release();
      expect(await early).toBe(200);

      const calls = await callsDuring(realm, async () => {
        for (const name of [other, asker, other, asker])
          expect(await clocks[name].status('/orders/1', token)).toBe(403);
      });
      expect(questionsIn(calls)).toHaveLength(1);
    });
  });

  test('a shared grant lasts for its lifespan from the question, by any clock', async () => {
    const brief = await startForTest('ioredis', prefix, { clockOffset: -120_000, lifespan: 500 });
    const token = await realm.token('reader');
    expect(await clocks.ahead.outcome('/orders/1', token)).toBe('server');
    await sleep(600);
    expect(await brief.outcome('/orders/1', token)).toBe('server');
  });
});

describe('the process ends by itself', () => {
  test.each([
    ...CLIENTS.map((library) => [library, 'after close()', {}]),
    ['redis', 'when only the client is closed', { closesEnforcer: false }],
    ['ioredis', 'when only the client is closed', { closesEnforcer: false }],
    ['redis', 'after close() while Redis is down', { down: true }],
    ['ioredis', 'after close() while Redis is down', { down: true }],
  ])('with %s, %s', async (library, _, { down, closesEnforcer }) => {
    const stopped = down && (await startRedis());
    if (stopped) await stopped.close();
    const instance = await start(library, newPrefix(), { down, port: stopped?.port });
    onTestFinished(instance.close);
    expect(await instance.status('/orders/1', await realm.token('reader'))).toBe(200);
    await instance.call('invalidate');
    await instance.call('shutDown', { closesEnforcer });
    expect(await instance.exited).toEqual([0, null]);
  });
});
