// Nobody is logged out by accident, in a realm whose refresh tokens work once.
import { setTimeout as sleep } from 'node:timers/promises';
import session from 'express-session';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { UserAgent } from '../../support/user-agent.js';
import { describeCaller, later, startApp } from '../../support/web-app.js';

const PATIENTLY = { timeout: 10_000 };
let realm;
let client;

beforeAll(async () => {
  const acme = { ...acmeRealm(), revokeRefreshToken: true };
  clientOf(acme).attributes = { ...clientOf(acme).attributes, 'access.token.lifespan': '900' };
  realm = await startRealm(acme);
  [client] = await realm.admin('GET', '/clients?clientId=shop-api');
});
afterEach(() => Object.assign(realm.relay, { state: 'up' }));
afterAll(() => realm?.close());

const changeClient = (changes) => realm.admin('PUT', `/clients/${client.id}`, { ...client, ...changes });
/** No early refresh by default, since a brief token may be due as soon as the login is done. */
const start = ({ config, ...options }) =>
  startApp(realm.config({ 'bearer-only': false, ...config }), { login: { refreshAhead: 0 }, ...options });
const onRefresh = (fault) => {
  realm.relay.state = (req, res, forward, { body }) =>
    body.includes('grant_type=refresh_token') ? fault(req, res, forward) : forward();
};

/** The login's first token lasts `seconds`, and later ones long. `until(share)` waits for that share of its life. */
async function logInBriefly(url, seconds = 4) {
  await changeClient({ attributes: { 'access.token.lifespan': String(seconds) } });
  const browser = new UserAgent();
  const { accessToken } = (await browser.login(url, 'reader')).json;
  await changeClient({});
  const { iat } = claimsOf(accessToken);
  const until = (share) => sleep((iat + seconds * share) * 1000 + 50 - Date.now());
  return { browser, accessToken, until };
}

describe.each(['store', 'cookies'])('with %s', (mode) => {
  test('a valid token does not wait for an early refresh, whose result is kept until the browser is back', async () => {
    const { url, events } = await start({ mode, login: {}, config: { 'socket-timeout-millis': 120_000 } });
    const { browser, accessToken, until } = await logInBriefly(url, 10);
    const held = [];
    onRefresh((_req, _res, forward) => held.push(forward));
    await until(0.55);
    expect((await browser.request(url)).json.accessToken).toBe(accessToken);
    await vi.waitUntil(() => held.length, PATIENTLY);
    held[0]();
    await vi.waitUntil(() => events.refresh.length, PATIENTLY);
    await until(1);
    expect((await browser.request(url)).json.user).toBe('reader');
    expect(held).toHaveLength(1);
  });

  test('an answer that comes after the time-out is kept', async () => {
    const { url, events } = await start({ mode, config: { 'socket-timeout-millis': 1500 } });
    const { browser, until } = await logInBriefly(url);
    const held = [];
    onRefresh((_req, _res, forward) => held.push(forward));
    await until(1);
    expect((await browser.request(url)).status).toBe(503);
    held[0]();
    await vi.waitUntil(() => events.refresh.length, PATIENTLY);
    expect((await browser.request(url)).json.user).toBe('reader');
  });

  test('an outage, a 429 and a rejected client give 503, and keep the login', async () => {
    const { url, events } = await start({ mode });
    const { browser, until } = await logInBriefly(url);
    await until(1);
    const answers = [
      [502, 'bad_gateway'],
      [429, 'invalid_request'],
      [401, 'unauthorized_client'],
    ];
    for (const [status, error] of answers) {
      let calls = 0;
      onRefresh((_req, res) => {
        calls++;
        res.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify({ error }));
      });
      const refused = async () => {
        expect((await browser.request(url)).status).toBe(503);
        return calls;
      };
      await vi.waitUntil(refused, { ...PATIENTLY, interval: 250 });
    }
    realm.relay.state = 'up';
    await vi.waitUntil(async () => (await browser.request(url)).status === 200, PATIENTLY);
    expect(events.logout).toEqual([]);
  });

  test('a refresh that is refused for want of consent leads to a new login', async () => {
    const { url, events } = await start({ mode });
    const { browser, until } = await logInBriefly(url);
    await changeClient({ consentRequired: true });
    onTestFinished(() => changeClient({}));
    await until(1);
    expect(await browser.request(url)).toMatchObject({ status: 302, location: { origin: realm.relay.url } });
    expect(events.logout.map(({ kind }) => kind)).toEqual(['ended']);
  });

  test('a refreshed token that has expired on arrival gives 503, and keeps the login', async () => {
    const [{ url }, browser] = [await start({ mode }), new UserAgent()];
    await browser.login(url, 'reader');
    expect((await later(2000, () => browser.request(url))).status).toBe(503);
    expect((await browser.request(url)).json.user).toBe('reader');
  });

  test('a token that runs out during the request is replaced', async () => {
    let pause;
    const routes = (app, keycloak) => {
      app.use(keycloak.middleware(), (_req, _res, next) => Promise.resolve(pause?.()).then(() => next()));
      app.use(keycloak.enforcer('Orders:view'), describeCaller);
    };
    const { url } = await start({ mode, routes });
    const { browser, accessToken, until } = await logInBriefly(url, 5);
    pause = () => until(1);
    const { json } = await browser.request(url);
    expect(json.user).toBe('reader');
    expect(json.accessToken).not.toBe(accessToken);
  });
});

test.each([
  ['in the background', 10, 0.55],
  ['that a request waits for', 4, 1],
])('a refresh %s does not bring back a session that was destroyed meanwhile', async (_how, seconds, share) => {
  const [held, slow] = [[], []];
  const routes = (app, keycloak) => {
    app.get('/destroy', (req, res) => req.session.destroy(() => res.end()));
    app.use(keycloak.middleware());
    app.get('/slow', (_req, res) => slow.push(() => res.end()));
    app.use(keycloak.protect(), describeCaller);
  };
  const { url, events } = await start({ mode: 'store', routes, login: { refreshAhead: share < 1 ? 30 : 0 } });
  const { browser, until } = await logInBriefly(url, seconds);
  onRefresh((_req, _res, forward) => held.push(forward));
  await until(share);
  const slowly = browser.request(`${url}/slow`);
  await vi.waitUntil(() => held.length, PATIENTLY);
  await browser.request(`${url}/destroy`);
  held[0]();
  await vi.waitUntil(() => events.refresh.length && slow.length, PATIENTLY);
  slow[0]();
  await slowly;
  expect((await browser.request(url)).status).toBe(302);
});

test.each(['is slow', 'comes after a logout'])('an answer that %s sets no cookie of its refresh', async (fault) => {
  const slow = [];
  const routes = (app, keycloak) => {
    app.use(keycloak.middleware()).get('/slow', (_req, res) => slow.push(() => res.end()));
    app.use(keycloak.protect(), describeCaller);
  };
  const { url } = await start({ mode: 'cookies', routes });
  const { browser, until } = await logInBriefly(url);
  await until(1);
  const slowly = browser.request(`${url}/slow`);
  await vi.waitUntil(() => slow.length, PATIENTLY);
  if (fault !== 'is slow') await browser.request(`${url}/logout`);
  await later(fault === 'is slow' ? 20 : 0, slow[0]);
  expect((await slowly).headers['set-cookie']).toBeUndefined();
  expect((await browser.request(url)).status).toBe(fault === 'is slow' ? 200 : 302);
});

test('a token client keeps the answer to a refresh that comes after the time-out', async () => {
  const { keycloak } = await start({ config: { 'socket-timeout-millis': 1500 } });
  const [held, renewed] = [[], []];
  const token = (await realm.login('reader', 'shop-api')).refresh_token;
  const tokens = keycloak.client.createTokens({ grant: 'refresh', token, onRenew: (set) => renewed.push(set) });
  onRefresh((_req, _res, forward) => held.push(forward));
  await expect(tokens.accessToken()).rejects.toMatchObject({ code: 'server-timeout' });
  await vi.waitUntil(() => held.length, PATIENTLY);
  held[0]();
  await vi.waitUntil(() => renewed.length, PATIENTLY);
  expect(await tokens.accessToken()).toBe(renewed[0].accessToken);
});

test('refreshed tokens are in the store while the response is still streaming', async () => {
  const store = new session.MemoryStore();
  const routes = (app, keycloak) => {
    app.use(keycloak.middleware(), keycloak.protect());
    app.get('/events', (_req, res) => res.write('data: hello\n\n')).use(describeCaller);
  };
  const [first, second] = [await start({ mode: 'store', store, routes }), await start({ mode: 'store', store })];
  const { browser, until } = await logInBriefly(first.url);
  await until(1);
  const stream = await fetch(`${first.url}/events`, {
    headers: { cookie: `connect.sid=${browser.cookie('connect.sid')}` },
  });
  expect((await browser.request(second.url)).json.user).toBe('reader');
  await stream.body.cancel();
});

test.each([true, false])('a client that must push its requests logs in if the key is set (%s)', async (pushes) => {
  await changeClient({ attributes: { 'require.pushed.authorization.requests': 'true' } });
  onTestFinished(() => changeClient({ attributes: { 'require.pushed.authorization.requests': 'false' } }));
  const { url } = await start({ mode: 'cookies', config: { 'pushed-authorization-requests': pushes } });
  const browser = new UserAgent();
  const { searchParams } = (await browser.request(url)).location;
  expect(searchParams.has('request_uri')).toBe(pushes);
  if (pushes) expect((await browser.login(url, 'reader')).json.user).toBe('reader');
  else expect((await browser.open(url)).status).toBe(403);
});
