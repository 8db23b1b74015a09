import { redisStore } from 'keycloak-enforcer/redis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { dpopClient } from '../../support/dpop.js';
import { startRealm } from '../../support/realm.js';
import { openClient, startRedis } from '../../support/redis.js';
import { startApp, watchedKeycloak } from '../../support/shop.js';
import { eventually } from './support.js';

const BASE = 'https://api.example';
let realm;
let redis;
let reader;

beforeAll(async () => {
  [realm, redis] = await Promise.all([startRealm(), startRedis()]);
  reader = await dpopClient(realm, 'reader');
});
afterAll(() => Promise.all([realm.close(), redis.close()]));

async function start(library) {
  const withoutStore = watchedKeycloak(realm.config({ 'dpop-base-url': BASE })).keycloak;
  const { client, connecting, close } = await openClient(library, redis.port);
  onTestFinished(close);
  await connecting;
  return startApp(realm.config({ 'dpop-base-url': BASE }), {
    options: { sharedStore: redisStore(client) },
    mount: (app, keycloak) =>
      app.use(withoutStore.protect(), keycloak.middleware(), keycloak.protect(), keycloak.protect('realm:user')),
  });
}

test('copies of a DPoP proof that reach several instances together pass once', async () => {
  const apps = await Promise.all(['redis', 'ioredis', 'redis'].map(start));
  for (let round = 0; round < 5; round++) {
    const headers = await reader.headers(`${BASE}/a`);
    const statuses = await Promise.all([...apps, ...apps].map((app) => app.status('/a', undefined, { headers })));
    expect(statuses.sort()).toEqual([200, 401, 401, 401, 401, 401]);
  }
  expect((await redis.cli('keys', '*proof*')).split('\n')).toEqual(
    Array(5).fill(expect.stringMatching(/^keycloak-enforcer:v1:proof:[\w-]{43}$/)),
  );
});

test('without Redis a proof cannot be decided, while a bearer token can', async () => {
  const app = await start('redis');
  const status = async () => app.status('/a', undefined, { headers: await reader.headers(`${BASE}/a`) });
  await redis.stop();
  expect([await status(), await app.status('/a', await realm.token('reader'))]).toEqual([503, 200]);
  await redis.start();
  await eventually(async () => expect(await status()).toBe(200));
});
