// One user never gets another's session: through a shared cache, through the session's data, or after a logout.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { UserAgent } from '../../support/user-agent.js';
import { describeCaller, later, startApp } from '../../support/web-app.js';

/** Past the realm's tokens, which last 900 s. The server's clock does not move, so it still refreshes them. */
const EXPIRED = 901;
let realm;

beforeAll(async () => {
  const acme = acmeRealm();
  clientOf(acme).attributes = { ...clientOf(acme).attributes, 'post.logout.redirect.uris': '+' };
  realm = await startRealm(acme);
});
afterAll(() => realm?.close());

const start = ({ config, ...options }) => startApp(realm.config({ 'bearer-only': false, ...config }), options);
const status = async (browser, url) => (await browser.request(url)).status;
const endAtProvider = ({ accessToken }) => realm.admin('DELETE', `/sessions/${claimsOf(accessToken).sid}`);

describe('a response that sets a session cookie', () => {
  const SHARED = { 'cache-control': 'public, s-maxage=60, max-age=60', 'cdn-cache-control': 'max-age=60' };

  test.each([
    ['express.static', express.static(import.meta.dirname, { maxAge: '1h' })],
    ['res.set', (_req, res) => res.set(SHARED).end()],
    ['writeHead with an object', (_req, res) => res.writeHead(200, SHARED).end()],
    ['writeHead with a list', (_req, res) => res.writeHead(200, Object.entries(SHARED).flat()).end()],
    ['a cookie of its own', (_req, res) => res.writeHead(200, { ...SHARED, 'set-cookie': 'theme=dark' }).end()],
  ])('is private whatever %s says, and other responses are not', async (_how, handler) => {
    const routes = (app, keycloak) => app.use(keycloak.middleware(), keycloak.protect(), handler);
    const { url, keycloak } = await start({ mode: 'cookies', routes });
    const [browser, page] = [new UserAgent(), `${url}/separation.test.js`];
    expect((await browser.login(page, 'admin')).headers['cache-control']).toMatch(/public/);

    const refreshed = new Promise((resolve) => keycloak.on('refresh', resolve));
    await later(875, () => browser.request(page));
    await refreshed;
    const renewing = async () => {
      const { headers } = await later(875, () => browser.request(page));
      return headers['set-cookie']?.some((line) => line.startsWith('keycloak-token=')) && headers;
    };
    const headers = await vi.waitUntil(renewing, { timeout: 10_000 });
    expect(headers['cache-control']).toMatch(/private|no-store/);
    expect(headers['cache-control']).not.toMatch(/public|s-maxage/);
    expect(headers['cdn-cache-control']).toBeUndefined();
  });
});

describe("the session's data", () => {
  const routes = (app, keycloak) => {
    app.use(keycloak.middleware(), (req, _res, next) => {
      if (req.query.add) req.session.cart = req.query.add;
      next();
    });
    app.get('/open', describeCaller);
    app.get('/leave', (req, res) => keycloak.logout(req, res).then(() => res.end()));
    app.use(keycloak.protect(), describeCaller);
  };
  const ENDS = {
    'a logout': ({ browser, url }) => browser.open(`${url}/logout`),
    'a local logout': ({ browser, url, first }) => browser.open(`${url}/leave`).then(() => endAtProvider(first)),
    expiry: ({ browser, url, first }) =>
      endAtProvider(first).then(() => later(EXPIRED, () => browser.request(`${url}/open`))),
  };

  test.each(
    Object.keys(ENDS).flatMap((end) => [
      [end, 'editor', undefined],
      [end, 'reader', 'medicine'],
    ]),
  )("after %s, a visitor finds nothing of reader's cart, and %s finds %s", async (end, next, cart) => {
    const { url } = await start({ mode: 'store', routes });
    const browser = new UserAgent();
    await browser.open(`${url}/open?add=tea`);
    const first = (await browser.login(url, 'reader')).json;
    expect(first.session.cart).toBe('tea');
    await browser.open(`${url}/?add=medicine`);
    await ENDS[end]({ browser, url, first });
    expect((await browser.open(`${url}/open`)).json.session.cart).toBeUndefined();
    expect((await browser.login(url, next)).json.session.cart).toBe(cart);
  });
});

test("a user's data does not pass to another who logs in at another tenant after its expiry", async () => {
  const tenants = { north: realm.config({ 'bearer-only': false }), south: realm.config({ 'bearer-only': false }) };
  const routes = (app, keycloak) =>
    app.use(keycloak.middleware(), keycloak.protect(), (req, res) => {
      if (req.query.add) req.session.cart = req.query.add;
      describeCaller(req, res);
    });
  const { url } = await startApp(null, { mode: 'store', routes, tenants, resolveTenant: ({ query }) => query.at });
  const browser = new UserAgent();
  await realm.admin('PUT', '', { accessTokenLifespan: 4 });
  const first = (await browser.login(`${url}/?at=north&add=medicine`, 'admin')).json;
  await realm.admin('PUT', '', { accessTokenLifespan: 900 });
  await endAtProvider(first);
  await sleep(claimsOf(first.accessToken).exp * 1000 + 50 - Date.now());
  expect([first.session.cart, (await browser.login(`${url}/?at=south`, 'reader')).json.session.cart]).toEqual([
    'medicine',
    undefined,
  ]);
});

describe.each(['store', 'cookies'])('with %s', (mode) => {
  test('a login whose refresh is refused ends its access token too', async () => {
    const { url, events } = await start({ mode });
    const browser = new UserAgent();
    const first = (await browser.login(`${url}/orders`, 'reader')).json;
    await endAtProvider(first);
    await vi.waitUntil(() => later(875, () => browser.request(url)).then(() => events.logout.length), {
      timeout: 10_000,
    });
    expect((await send(url, '/orders', { token: first.accessToken })).status).toBe(401);
  });

  test('max_age is checked against what was asked for, whatever the browser does to the URL', async () => {
    const [lenient, strict] = [await start({ mode }), await start({ mode, login: { parameters: { max_age: '1' } } })];
    const browser = new UserAgent();
    await browser.login(lenient.url, 'reader');
    for (const [key, { name }] of browser.cookies)
      if (/^(keycloak-token|connect)/.test(name)) browser.cookies.delete(key);
    await sleep(3500);

    let answer = await browser.request(strict.url);
    for (let hops = 0; answer.location && hops < 10; hops++) {
      answer.location.searchParams.delete('max_age');
      answer = await browser.request(answer.location);
    }
    expect(answer.status).toBe(401);
    expect(strict.events.login).toEqual([]);
    expect((await browser.login(strict.url, 'reader')).json.user).toBe('reader');
  });

  test.each([-20, 20])('a local logout ends a copy that was refreshed, on a clock %i s off', async (offset) => {
    const { url } = await start({ mode, config: { 'clock-tolerance': 30 } });
    const browser = new UserAgent();
    const { accessToken } = (await browser.login(url, 'reader')).json;
    const copy = browser.clone();
    await sleep(1100);
    const isRefreshed = async () => (await later(875, () => copy.request(url))).json.accessToken !== accessToken;
    await vi.waitUntil(isRefreshed, { timeout: 10_000 });
    await later(offset, () => browser.request(`${url}/leave`));
    expect(await status(copy, url)).toBe(302);
  });

  test('a logout without a login comes back to the application', async () => {
    const { url } = await start({ mode });
    expect((await new UserAgent().open(`${url}/logout`, { until: (to) => to.origin === url })).location.href).toBe(
      `${url}/`,
    );
  });

  test('the deny page is found behind a proxy that strips a prefix', async () => {
    const config = { 'policy-enforcer': { 'on-deny-redirect-to': '/denied' } };
    const routes = (app, keycloak) => app.use(keycloak.enforcer(), describeCaller);
    const { url } = await start({ mode, config, routes, login: { baseUrl: 'http://127.0.0.1/shop' } });
    const browser = new UserAgent();
    const callback = await browser.callbackOf(`${url}/admin/users`, 'reader');
    await browser.request(url + callback.pathname.replace('/shop', '') + callback.search);
    expect((await browser.request(`${url}/admin/users`)).location.pathname).toBe('/shop/denied');
  });
});

test('a user with hundreds of roles logs in where sessions are kept on the server', async () => {
  const acme = acmeRealm();
  const roles = Array.from({ length: 600 }, () => randomUUID());
  acme.roles.realm.push(...roles.map((name) => ({ name })));
  acme.users.find(({ username }) => username === 'reader').realmRoles.push(...roles);
  const large = await startRealm(acme);
  try {
    // Not through the relay, which takes smaller headers than Keycloak does.
    const { url } = await startApp(large.config({ 'bearer-only': false, 'auth-server-url': large.serverUrl }), {
      mode: 'store',
    });
    const { json } = await new UserAgent().login(`${url}/orders`, 'reader');
    expect(json.roles.length).toBeGreaterThan(600);
  } finally {
    await large.close();
  }
});

test('an evicted tenant misses no back-channel logout', async () => {
  const configs = { north: realm.config({ 'bearer-only': false }), south: realm.config({ resource: 'other-api' }) };
  const resolveTenant = ({ query: { tenant } }) => tenant && { id: tenant, config: configs[tenant] };
  const { url } = await startApp(null, { mode: 'cookies', resolveTenant, maxTenants: 1 });
  const [client] = await realm.admin('GET', '/clients?clientId=shop-api');
  const attributes = { 'backchannel.logout.url': `${url}/k_backchannel_logout` };
  await realm.admin('PUT', `/clients/${client.id}`, { ...client, attributes });
  const [browser, page] = [new UserAgent(), `${url}/?tenant=north`];
  const { idToken } = (await browser.login(page, 'reader')).json;
  await send(url, '/open?tenant=south');
  await realm.call(`/protocol/openid-connect/logout?id_token_hint=${idToken}`);
  expect(await status(browser, page)).toBe(302);
});
