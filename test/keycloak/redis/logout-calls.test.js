import { setTimeout as sleep } from 'node:timers/promises';
import session from 'express-session';
import { redisStore } from 'keycloak-enforcer/redis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { claimsOf, startRealm } from '../../support/realm.js';
import { openClient, startRedis } from '../../support/redis.js';
import { startApp } from '../../support/shop.js';
import { UserAgent } from '../../support/user-agent.js';
import { startApp as startWebApp } from '../../support/web-app.js';
import { eventually, newPrefix } from './support.js';

let realm;
let redis;

beforeAll(async () => {
  [realm, redis] = await Promise.all([startRealm(), startRedis()]);
});
afterAll(() => Promise.all([realm.close(), redis.close()]));

/** Guarded by the token alone, so that only the logout call can end it. */
async function start(library, prefix) {
  const { client, connecting, close } = await openClient(library, redis.port);
  onTestFinished(close);
  await connecting;
  return startApp(realm.config(), {
    options: { sharedStore: redisStore(client, { prefix }) },
    mount(app, keycloak) {
      app.use(keycloak.middleware());
      app.use(keycloak.protect());
    },
  });
}

test.each([
  [
    'back-channel logout',
    (url) => ({ attributes: { 'backchannel.logout.url': `${url}/k_backchannel_logout` } }),
    (login) => realm.admin('DELETE', `/sessions/${claimsOf(login.access_token).sid}`),
  ],
  [
    'pushed not-before time',
    (url) => ({ adminUrl: url }),
    async () => {
      await sleep(1000);
      await realm.admin('PUT', '', { notBefore: Math.floor(Date.now() / 1000) });
      await realm.admin('POST', '/push-revocation');
    },
  ],
])('Keycloak’s %s to one instance reaches the others', async (_, settings, revoke) => {
  const prefix = newPrefix();
  const [called, other] = [await start('redis', prefix), await start('ioredis', prefix)];
  const [client] = await realm.admin('GET', '/clients?clientId=shop-api');
  await realm.admin('PUT', `/clients/${client.id}`, { ...client, ...settings(called.url) });
  const login = await realm.login('reader', 'shop-api');
  expect(await other.status('/', login.access_token)).toBe(200);

  await revoke(login);
  const refuses = async (app) => {
    expect(await app.status('/', login.access_token)).not.toBe(200);
    expect(app.decisions.at(-1).code).toBe('token-revoked');
  };
  await eventually(() => refuses(other));
  await refuses(await start('redis', prefix));
});

test.each(['store', 'cookies'])(
  'a local logout outlasts logoutRetention, for a later instance with %s',
  async (mode) => {
    const [prefix, store] = [newPrefix(), mode === 'store' ? new session.MemoryStore() : undefined];
    async function startSite() {
      const { client, connecting, close } = await openClient('redis', redis.port);
      onTestFinished(close);
      await connecting;
      const sharedStore = redisStore(client, { prefix, logoutRetention: 100 });
      return (await startWebApp(realm.config({ 'bearer-only': false }), { mode, store, sharedStore })).url;
    }
    const [url, browser] = [await startSite(), new UserAgent()];
    await browser.login(url, 'reader');
    const [copy, sessions] = [browser.clone(), { ...store?.sessions }];
    await browser.request(`${url}/leave`);
    // As a request that was under way would write the session back.
    Object.assign(store?.sessions ?? {}, sessions);
    await sleep(300);
    expect((await copy.request(await startSite())).status).toBe(302);
  },
);
