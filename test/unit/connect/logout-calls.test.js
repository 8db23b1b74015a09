import express from 'express';
import { describe, expect, test, vi } from 'vitest';
import { send } from '../../support/http.js';
import { describeCaller, startApp } from '../../support/web-app.js';
import { ISSUER, keyOnlyRealm, now } from './support.js';

const realm = keyOnlyRealm();
const stranger = keyOnlyRealm();
const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };

async function start(options) {
  const app = await startApp(realm.config, options);
  const token = await realm.token();
  return {
    ...app,
    status: async (other = token) => (await send(app.url, '/', { token: other })).status,
    async admin(path, claims, signer = realm) {
      const action = {
        action: 'PUSH_NOT_BEFORE',
        resource: 'shop-api',
        expiration: now() + 30,
        notBefore: now(),
        ...claims,
      };
      return send(app.url, path, { body: await signer.sign(action), headers: { 'content-type': 'text/plain' } });
    },
    async backChannel(claims, signer = realm) {
      const logout = { iss: ISSUER, aud: 'shop-api', iat: now(), exp: now() + 120, sid: 'one', events, ...claims };
      return send(app.url, '/k_backchannel_logout', { form: { logout_token: await signer.sign(logout) } });
    },
  };
}

describe('admin calls (defect 12)', () => {
  test.each([
    [{ expiration: now() - 1 }, 401, 'admin request failed: invalid token (expired)'],
    [{ expiration: undefined }, 401, 'admin request failed: invalid token (expired)'],
    [{ resource: 'other-api' }, 401, 'admin request failed: invalid token (wrong client)'],
    [{}, 401, 'admin request failed: invalid token (signature)', stranger],
    [{ action: 'LOGOUT' }, 400, ''],
  ])('%j changes nothing, and gets %i %s', async (claims, status, text, signer = realm) => {
    const app = await start();
    expect(await app.admin('/k_push_not_before', claims, signer)).toMatchObject({ status, text });
    expect(await app.status()).toBe(200);
  });

  test('the body is bounded, and may be missing or read already', async () => {
    const app = await start();
    expect((await send(app.url, '/k_logout', { body: 'x'.repeat(70_000) })).status).toBe(413);
    expect((await send(app.url, '/k_logout')).status).toBe(401);
    for (const [reader, status] of [
      [express.text(), 200],
      [express.raw({ type: '*/*' }), 200],
      [express.urlencoded({ type: '*/*' }), 200],
      [(req, _res, next) => req.resume().on('end', next), 503],
    ]) {
      const parsed = await start({ routes: (app, keycloak) => app.use(reader, keycloak.middleware()) });
      expect((await parsed.admin('/k_push_not_before')).status).toBe(status);
    }
  });

  test('notBefore never falls', async () => {
    const app = await start();
    const notBefore = now();
    for (const time of [notBefore, notBefore - 100, 0])
      expect(await app.admin('/k_push_not_before', { notBefore: time })).toMatchObject({ status: 200, text: 'ok' });
    expect([app.keycloak.grantManager.notBefore, await app.status()]).toEqual([notBefore, 401]);
  });

  test('a replaced unstoreGrant hears of each session, and a failing store is not called ok', async () => {
    const logout = { action: 'LOGOUT', adapterSessionIds: ['a', 'b'], keycloakSessionIds: ['one'] };
    const app = await start({ mode: 'store' });
    vi.spyOn(app.store, 'get').mockImplementation((_id, done) => done(new Error('down')));
    expect([(await app.admin('/k_logout', logout)).status, await app.status()]).toEqual([503, 401]);
    app.keycloak.unstoreGrant = vi.fn();
    expect((await app.admin('/k_logout', logout)).status).toBe(200);
    expect(app.keycloak.unstoreGrant.mock.calls).toEqual([['a'], ['b']]);
  });
});

describe('back-channel logout', () => {
  test.each([
    [{ events: undefined }],
    [{ nonce: 'of an ID token' }],
    [{ aud: 'other-api' }],
    [{ iss: 'https://elsewhere.example' }],
    [{ exp: now() - 1 }],
    [{ exp: undefined, iat: now() - 200 }],
    [{ sid: undefined }],
    [{}, stranger],
  ])('%j changes nothing', async (claims, signer = realm) => {
    const app = await start();
    expect([(await app.backChannel(claims, signer)).status, await app.status()]).toEqual([400, 200]);
  });

  test('sent again, it does not end a later login', async () => {
    const app = await start();
    expect((await app.backChannel({ sid: undefined, sub: 'reader', iat: now() - 3 })).status).toBe(200);
    expect([await app.status(), await app.status(await realm.token({ iat: now() - 1 }))]).toEqual([401, 200]);
  });

  test('it reaches the tenant whose issuer signed it, and no other', async () => {
    const other = { ...stranger.config, realm: 'other' };
    const app = await start({ tenants: { other } });
    const iss = ISSUER.replace('acme', 'other');
    expect((await app.backChannel({ iss })).status).toBe(400);
    expect((await app.backChannel({ iss }, stranger)).status).toBe(200);
    expect([await app.status(await stranger.token({ iss })), await app.status()]).toEqual([401, 200]);
  });
});

test('a logout that cannot be shared holds here; the provider is told, and a user is not held up', async () => {
  const sharedStore = {
    open() {},
    ready: async () => {},
    share() {},
    close() {},
    publish: () => Promise.reject(new Error('down')),
  };
  const app = await start({ sharedStore });
  expect([(await app.backChannel()).status, await app.status()]).toEqual([400, 401]);
  const token = await realm.token({ sid: 'two' });
  expect([(await send(app.url, '/logout', { token })).status, await app.status(token)]).toEqual([302, 401]);
  expect(app.warnings.at(-1)).toContain('logout-not-shared');
});

test('a logout during an async guard function ends the request', async () => {
  const routes = (app, keycloak) =>
    app.use(
      keycloak.protect((_token, req, res) => keycloak.logout(req, res).then(() => true)),
      describeCaller,
    );
  expect(await (await start({ routes })).status()).toBe(401);
});

test('front-channel calls without a cookie are limited', async () => {
  const { url } = await start({ mode: 'cookies', login: { frontChannelLogout: true } });
  const statuses = new Set();
  for (let sid = 0; sid < 500 && !statuses.has(429); sid += 50)
    await Promise.all(
      Array.from({ length: 50 }, async (_, index) => {
        statuses.add(
          (await send(url, `/k_frontchannel_logout?${new URLSearchParams({ iss: ISSUER, sid: sid + index })}`)).status,
        );
      }),
    );
  expect(statuses).toEqual(new Set([200, 429]));
});
