import { RedisStore } from 'connect-redis';
import express from 'express';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, startRealm } from '../../support/realm.js';
import { openClient, startRedis } from '../../support/redis.js';
import { UserAgent } from '../../support/user-agent.js';
import { callsDuring, describeCaller, later, startApp } from '../../support/web-app.js';

let realm;

beforeAll(async () => {
  const representation = { ...acmeRealm(), revokeRefreshToken: true };
  for (const user of representation.users) user.realmRoles.push('offline_access');
  representation.roles.realm.push({ name: 'offline_access' });
  const server = 'https://broker.example';
  const config = { clientId: 'acme', authorizationUrl: `${server}/auth`, tokenUrl: `${server}/token` };
  representation.identityProviders = [{ alias: 'partner', providerId: 'oidc', enabled: true, config }];
  realm = await startRealm(representation);
});
afterAll(() => realm?.close());

const start = (options) => startApp(realm.config({ 'bearer-only': false }), options);
const status = async (browser, url) => (await browser.request(url)).status;

async function loggedIn(url, account) {
  const browser = new UserAgent();
  const { json } = await browser.login(url, account);
  return Object.assign(browser, json, { claims: claimsOf(json.accessToken) });
}

async function setLogoutCalls({ adminUrl = '', backChannel = '', bySession = true }) {
  const [client] = await realm.admin('GET', '/clients?clientId=shop-api');
  const attributes = { 'backchannel.logout.url': backChannel, 'backchannel.logout.session.required': `${bySession}` };
  await realm.admin('PUT', `/clients/${client.id}`, { ...client, adminUrl, attributes });
}

/** Keycloak names the issuer by the address that it is called on, so a logout token needs the relay's. */
const endSession = async ({ idToken }) => realm.call(`/protocol/openid-connect/logout?id_token_hint=${idToken}`);

/** Starts an early refresh, and gives the first page that is served with its token. */
async function refreshed(browser, url) {
  await later(875, () => browser.request(url));
  const next = async () => {
    const { json } = await browser.request(url);
    return json.accessToken !== browser.accessToken && json;
  };
  return vi.waitUntil(next, { timeout: 10_000 });
}

const nextSecond = (browser) => vi.waitUntil(() => Date.now() >= (browser.claims.iat + 1) * 1000, { timeout: 5000 });

describe.each(['store', 'cookies'])('with %s', (mode) => {
  // One mode has body parsers before the handlers, and the other has none.
  const routes = (app, keycloak) => {
    if (mode === 'cookies') app.use(express.urlencoded(), express.text());
    app.use(keycloak.middleware({ admin: '/callbacks' }), keycloak.enforcer('Orders:view'), describeCaller);
  };

  test.each([
    ['admin', (url) => ({ adminUrl: `${url}/callbacks` })],
    ['back-channel', (url) => ({ backChannel: `${url}/callbacks/k_backchannel_logout` })],
  ])('the %s logout ends one session, with its cached token and decisions', async (kind, calls) => {
    const { url, events, store } = await start({ mode, routes });
    await setLogoutCalls(calls(url));
    const [leaving, staying] = [await loggedIn(url, 'reader'), await loggedIn(url, 'reader')];
    await endSession(leaving);
    expect(events.logout).toMatchObject([{ kind, session: leaving.claims.sid }]);
    if (store && kind === 'admin') expect(store.sessions[leaving.sessionId]).not.toContain('keycloak-token');
    const asked = await callsDuring(realm.relay, async () => {
      expect([await status(leaving, url), await status(staying, url)]).toEqual([302, 200]);
      expect((await send(url, '/', { token: leaving.accessToken })).status).toBe(401);
    });
    expect(asked).toEqual([]);
  });

  test('where a refresh token works once, parallel and late requests still keep the login', async () => {
    const { url } = await start({ mode });
    const browser = await loggedIn(url, 'reader');
    const late = browser.clone();
    const answers = await later(875, async () => [
      ...(await Promise.all([1, 2, 3].map(() => status(browser, url)))),
      await status(late, url),
    ]);
    expect([...answers, await status(browser, `${url}/orders`)]).toEqual([200, 200, 200, 200, 200]);
  });
});

test("a back-channel logout without a session ends all of the user's", async () => {
  const { url } = await start({ mode: 'cookies' });
  await setLogoutCalls({ backChannel: `${url}/k_backchannel_logout`, bySession: false });
  const browsers = [await loggedIn(url, 'reader'), await loggedIn(url, 'reader'), await loggedIn(url, 'editor')];
  await endSession(browsers[0]);
  expect(await Promise.all(browsers.map((browser) => status(browser, url)))).toEqual([302, 302, 200]);
});

test('an offline token outlives the session at Keycloak, and is revoked at logout (defect 14)', async () => {
  await setLogoutCalls({});
  const { url, events } = await start({ mode: 'store', scope: 'offline_access' });
  const browser = await loggedIn(url, 'editor');
  const storedBy = ({ session }) => JSON.parse(session['keycloak-token']).refresh_token;
  expect(claimsOf(storedBy(browser)).typ).toBe('Offline');
  expect(
    await realm.admin(
      'GET',
      `/users/${browser.claims.sub}/offline-sessions/${(await realm.admin('GET', '/clients?clientId=shop-api'))[0].id}`,
    ),
  ).toHaveLength(1);
  const json = await refreshed(browser, url);
  expect([json.user, events.refresh.length]).toEqual(['editor', 1]);

  await browser.request(`${url}/logout`);
  const client = { client_id: 'shop-api', client_secret: 'shop-api-secret' };
  const answer = await realm.grant({ grant_type: 'refresh_token', refresh_token: storedBy(json), ...client });
  expect(answer.json.error).toBe('invalid_grant');
});

test("idpHint goes straight to Keycloak's broker", async () => {
  const { url } = await start({ mode: 'cookies', idpHint: 'partner' });
  const { location } = await new UserAgent().open(url, { until: ({ hostname }) => hostname !== '127.0.0.1' });
  expect(location.origin + location.pathname).toBe('https://broker.example/auth');
});

test('instances share logins, refreshes and logouts through connect-redis', async () => {
  const redis = await startRedis();
  const { client, connecting, close } = await openClient('redis', redis.port);
  onTestFinished(async () => {
    close();
    await redis.close();
  });
  await connecting;
  const options = { mode: 'store', store: new RedisStore({ client }) };
  const [first, second] = [await start(options), await start(options)];
  await setLogoutCalls({ adminUrl: first.url });
  const browser = await loggedIn(first.url, 'reader');
  expect(await redis.cli('keys', '*')).toBe(`sess:${browser.sessionId}`);

  const { accessToken } = await refreshed(browser, second.url);
  const tokenAtFirst = async () => (await browser.request(first.url)).json.accessToken;
  await vi.waitFor(async () => expect(await tokenAtFirst()).toBe(accessToken), { timeout: 10_000 });
  await endSession(browser);
  expect([await status(browser, second.url), await status(browser, first.url)]).toEqual([302, 302]);
});

// Last, since they move the realm's not-before time.
test('a pushed not-before time ends older tokens and logins', async () => {
  const { url, keycloak, events } = await start({ mode: 'cookies' });
  await setLogoutCalls({ adminUrl: url });
  const browser = await loggedIn(url, 'reader');
  await nextSecond(browser);
  const notBefore = browser.claims.iat + 1;
  await realm.admin('PUT', '', { notBefore });
  expect(await realm.admin('POST', '/push-revocation')).toEqual({ successRequests: [url] });
  expect([keycloak.grantManager.notBefore, events.logout]).toMatchObject([notBefore, [{ kind: 'not-before' }]]);
  expect([await status(browser, url), (await send(url, '/', { token: browser.accessToken })).status]).toEqual([
    302, 401,
  ]);
  expect((await send(url, '/', { token: await realm.token('reader') })).status).toBe(200);
});

test('logging everyone out ends every login, and a new one works', async () => {
  const { url } = await start({ mode: 'store' });
  await setLogoutCalls({ adminUrl: url });
  const browser = await loggedIn(url, 'editor');
  await realm.admin('POST', '/logout-all');
  expect(await status(browser, url)).toBe(302);
  expect((await browser.login(url, 'editor')).json.user).toBe('editor');
});
