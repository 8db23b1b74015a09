import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { UserAgent } from '../../support/user-agent.js';
import { COOKIE_SECRET, callsDuring, during, later, startApp } from '../../support/web-app.js';

/** Into the last 30 s of the realm's tokens, which last 900 s. */
const NEARLY_EXPIRED = 875;
const PATIENTLY = { timeout: 10_000 };
let realm;

function paddedClient(clientId, bytes) {
  const config = {
    'claim.name': 'padding',
    'claim.value': randomBytes(bytes).toString('base64url'),
    'access.token.claim': 'true',
  };
  const protocolMappers = [
    { name: 'padding', protocol: 'openid-connect', protocolMapper: 'oidc-hardcoded-claim-mapper', config },
  ];
  return { clientId, publicClient: true, redirectUris: ['http://127.0.0.1/*'], protocolMappers };
}

beforeAll(async () => {
  const representation = acmeRealm();
  representation.clients.push(paddedClient('large', 2500), paddedClient('huge', 9000));
  clientOf(representation, 'short-lived').attributes['access.token.lifespan'] = '3';
  realm = await startRealm(representation);
});
afterAll(() => realm?.close());

const asClient = (resource) => ({ resource, 'public-client': true, credentials: undefined });
const start = ({ config, ...options }) => startApp(realm.config({ 'bearer-only': false, ...config }), options);
const refreshes = (calls) => calls.filter(({ body }) => body.includes('grant_type=refresh_token'));

async function loggedIn(options, account = 'reader') {
  const app = await start(options);
  const browser = new UserAgent();
  const page = await browser.login(app.url, account);
  return { ...app, browser, page, first: page.json };
}

const isLoggedIn = async (browser, url) => (await browser.request(url)).status === 200;

/** An early refresh runs in the background, so its token comes with a later request. */
function nextToken(browser, url, old) {
  return vi.waitUntil(async () => {
    const { accessToken } = (await browser.request(url)).json;
    return accessToken !== old && accessToken;
  }, PATIENTLY);
}

describe.each(['store', 'cookies'])('with %s', (mode) => {
  test('defect 15: parallel requests share one refresh, ahead of expiry', async () => {
    const { url, browser, first, events } = await loggedIn({ mode });
    let token;
    const calls = await callsDuring(realm.relay, () =>
      later(NEARLY_EXPIRED, async () => {
        const pages = await Promise.all([1, 2, 3, 4].map(() => browser.request(url)));
        expect(pages.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
        await vi.waitUntil(() => events.refresh.length, PATIENTLY);
        token = await nextToken(browser, url, first.accessToken);
      }),
    );
    expect(refreshes(calls).filter(({ body }) => body.includes(first.refreshToken))).toHaveLength(1);
    expect(token).not.toBe(first.accessToken);
  });

  test('a replaced storeGrant stores the refreshed grant', async () => {
    const { url, browser, first, keycloak } = await loggedIn({ mode });
    const storeGrant = vi.spyOn(keycloak, 'storeGrant');
    const accessToken = await later(NEARLY_EXPIRED, () => nextToken(browser, url, first.accessToken));
    const stored = storeGrant.mock.calls.map(([grant]) => grant.access_token.token);
    expect(stored).toContain(accessToken);
    expect(stored).toContain((await browser.request(url)).json.accessToken);
  });

  test('an outage neither logs out nor lets an expired token through', async () => {
    const { url, browser, first } = await loggedIn({ mode });
    await during(realm.relay, 'error', async () => {
      expect((await later(NEARLY_EXPIRED, () => browser.request(url))).json.accessToken).toBe(first.accessToken);
      expect((await later(910, () => browser.request(url))).status).toBe(503);
      expect((await later(910, () => browser.request(`${url}/open`))).json.grantToken).toBeUndefined();
    });
    expect(await isLoggedIn(browser, url)).toBe(true);
  });

  test('RP-initiated logout ends the login, its copies, its token and the session at the provider', async () => {
    const { url, browser, first, keycloak, events } = await loggedIn({ mode });
    keycloak.deauthenticated = vi.fn((req) => req.kauth.grant.access_token.token);
    expect((await send(url, '/orders', { token: first.accessToken })).status).toBe(200);
    const copy = browser.clone();
    const { location } = await browser.request(`${url}/logout?redirect_url=/open`);
    expect(Object.fromEntries(location.searchParams)).toEqual({
      id_token_hint: first.idToken,
      post_logout_redirect_uri: `${url}/open`,
    });
    expect((await send(url, '/orders', { token: first.accessToken })).status).toBe(401);
    expect(await later(NEARLY_EXPIRED, () => isLoggedIn(copy, url))).toBe(false);
    expect(keycloak.deauthenticated.mock.results).toEqual([{ type: 'return', value: first.accessToken }]);
    expect(events.logout).toMatchObject([{ kind: 'rp-initiated', session: claimsOf(first.accessToken).sid }]);

    expect((await browser.open(location)).url.href).toBe(`${url}/open`);
    expect((await browser.open(url)).text).toContain('kc-form-login');
  });
});

describe('refresh', () => {
  test('an expired access token is replaced', async () => {
    const { url, browser, first } = await loggedIn({ mode: 'cookies', config: asClient('short-lived') });
    await vi.waitUntil(() => Date.now() > claimsOf(first.accessToken).exp * 1000, { timeout: 10_000 });
    const { json } = await browser.request(url);
    expect([json.user, json.accessToken === first.accessToken]).toEqual(['reader', false]);
  });

  test.each([
    ['at the next refresh', '/', 910],
    ['at the next question', '/orders', 0],
  ])('a session that the provider has ended leads to the login page %s', async (_when, path, seconds) => {
    const { url, browser, first, events } = await loggedIn({ mode: 'store' });
    await realm.logout(JSON.parse(first.session['keycloak-token']), 'shop-api');
    const { location } = await later(seconds, () => browser.request(url + path));
    expect(location.pathname).toMatch(/\/auth$/);
    expect(events.logout).toMatchObject([{ kind: 'ended' }]);
    expect((await browser.request(`${url}/open`)).json.session['keycloak-token']).toBeUndefined();
  });

  test('a server that refuses every new token does not send the browser in circles', async () => {
    const app = await start({ mode: 'store' });
    const refuse = (_req, res, forward, { body }) =>
      body.includes('uma-ticket') ? res.writeHead(400).end('{"error":"unauthorized_client"}') : forward();
    expect((await during(realm.relay, refuse, () => new UserAgent().login(`${app.url}/orders`, 'reader'))).status).toBe(
      401,
    );
  });
});

test('UserInfo is fetched when a handler asks, and once', async () => {
  const routes = (app, keycloak) =>
    app.use(keycloak.protect(), async (req, res) => res.json(await req.authorization.userInfo()));
  const { url, browser, first } = await loggedIn({ mode: 'store', routes });
  expect(first.email).toBe('reader@acme.example');
  expect(await callsDuring(realm.relay, () => browser.request(url))).toEqual([]);
});

describe('cookies (defect 11)', () => {
  const ownCookies = (browser) => [...browser.cookies.values()].filter(({ name }) => name.startsWith('keycloak-token'));

  test('are encrypted, flagged, and named as configured', async () => {
    const cookies = {
      secret: COOKIE_SECRET,
      name: 'shop',
      path: '/shop',
      domain: 'shop.example',
      secure: true,
      maxAge: 60,
    };
    const app = await start({ cookies });
    const browser = new UserAgent();
    const answer = await browser.request(await browser.callbackOf(`${app.url}/shop/cart`, 'reader'));
    const [value, ...flags] = answer.headers['set-cookie'].find((line) => line.startsWith('shop=')).split('; ');
    expect(flags.sort()).toEqual([
      'Domain=shop.example',
      'HttpOnly',
      'Max-Age=60',
      'Path=/shop',
      'SameSite=Lax',
      'Secure',
    ]);
    expect(value + Buffer.from(value.slice(8), 'base64url')).not.toMatch(/access_token|eyJhbGci/);
    expect(await isLoggedIn(browser, `${app.url}/shop`)).toBe(true);
    expect(await later(61, () => isLoggedIn(browser, `${app.url}/shop`))).toBe(false);
  });

  test('are split below 4 KB, and all removed at logout', async () => {
    const { url, browser, first } = await loggedIn({ mode: 'cookies', config: asClient('large') });
    expect(first.user).toBe('reader');
    expect(ownCookies(browser).length).toBeGreaterThan(1);
    for (const { value } of ownCookies(browser)) expect(value.length).toBeLessThan(3900);
    await browser.request(`${url}/logout`);
    expect(ownCookies(browser)).toEqual([]);
  });

  test('tokens that no request could carry are reported', async () => {
    const { page, warnings } = await loggedIn({ mode: 'cookies', config: asClient('huge') });
    expect([page.status, warnings]).toEqual([503, [expect.stringContaining('too large for cookies')]]);
  });

  test('a changed one is worth nothing', async () => {
    const { url, browser } = await loggedIn({ mode: 'cookies' });
    const value = browser.cookie('keycloak-token');
    const flipped = value.slice(0, 200) + (value[200] === 'A' ? 'B' : 'A') + value.slice(201);
    for (const changed of [flipped, value.slice(0, -4), 'v1.', 'v2.x', '%', '{}', 'null'])
      expect((await send(url, '/', { headers: { cookie: `keycloak-token=${changed}` } })).status).toBe(401);
  });

  test('move to a new secret', async () => {
    const secret = 'the next secret, also of 32 characters';
    const { browser } = await loggedIn({ mode: 'cookies' });
    const [rotating, rotated] = [
      await start({ cookies: { secret: [secret, COOKIE_SECRET] } }),
      await start({ cookies: { secret } }),
    ];
    expect(await isLoggedIn(browser, rotated.url)).toBe(false);
    expect(await isLoggedIn(browser, rotating.url)).toBe(true);
    expect(await isLoggedIn(browser, rotated.url)).toBe(true);
  });

  test("`cookies: true` seals with the client's secret, and warns if there is none", async () => {
    const { browser, warnings } = await loggedIn({ cookies: true });
    expect([await isLoggedIn(browser, (await start({ cookies: true })).url), warnings]).toEqual([true, []]);
    const open = await loggedIn({ cookies: true, config: asClient('shop-spa') });
    expect([open.first.user, open.warnings]).toEqual(['reader', [expect.stringContaining('cookies: { secret }')]]);
  });

  test("keycloak-connect's plain one is verified, and then sealed", async () => {
    const { url } = await start({ mode: 'cookies' });
    const [reader, editor] = [await realm.login('reader', 'shop-api'), await realm.login('editor', 'shop-api')];
    const open = (tokens, path = '/') =>
      send(url, path, { headers: { cookie: `keycloak-token=${encodeURIComponent(JSON.stringify(tokens))}` } });
    const answer = await open(reader);
    expect([answer.json.user, answer.headers['set-cookie'][0]]).toEqual([
      'reader',
      expect.stringMatching(/^keycloak-token=v1\./),
    ]);
    const unsigned = (token) => token.replace(/.{8}$/, 'AAAAAAAA');
    for (const forged of [
      { ...reader, id_token: editor.id_token },
      { ...reader, id_token: unsigned(reader.id_token) },
      await realm.login('reader', 'other-api'),
    ])
      expect((await open(forged)).status).toBe(401);
    await open({ access_token: unsigned(reader.access_token) }, '/logout');
    expect((await open(reader)).status).toBe(200);
  });
});

describe('logout', () => {
  test('a local one leaves the session at the provider, so the next login needs no password', async () => {
    const { url, browser, first, events } = await loggedIn({ mode: 'store' });
    expect((await browser.request(`${url}/leave`)).text).toBe('left');
    expect(events.logout).toMatchObject([{ kind: 'local' }]);
    expect((await send(url, '/', { token: first.accessToken })).status).toBe(401);
    expect((await browser.open(url)).json.user).toBe('reader');
  });

  test.each([
    ['https://elsewhere.example/', '/'],
    ['//elsewhere.example', '/'],
    ['/\\elsewhere.example', '/'],
    ['javascript:alert(1)', '/'],
    ['https://www.example/bye/more', '/'],
    ['https://www.example/bye', 'https://www.example/bye'],
    ['/cart?item=1', '/cart?item=1'],
  ])('the return address %s gives %s', async (wanted, expected) => {
    const app = await start({ mode: 'store', login: { logoutReturnUrls: ['https://www.example/bye'] } });
    app.keycloak.logoutUrl = (back) => back;
    const { location } = await new UserAgent().request(`${app.url}/logout?redirect_url=${encodeURIComponent(wanted)}`);
    expect(location.href).toBe(new URL(expected, app.url).href);
  });

  test('defect 13: it works for a bearer, for nobody, and during an outage', async () => {
    const { url, browser } = await loggedIn({ mode: 'cookies' });
    const token = await realm.token('editor');
    for (const options of [{ token }, { token: 'junk' }, {}])
      expect((await new UserAgent().open(`${url}/logout?redirect_url=/open`, options)).url.href).toBe(`${url}/open`);
    expect((await send(url, '/', { token })).status).toBe(401);

    const answer = await during(realm.relay, 'down', () => later(910, () => browser.request(`${url}/logout`)));
    expect(answer.location.searchParams.has('id_token_hint')).toBe(true);
    expect(browser.cookie('keycloak-token')).toBeUndefined();
  });

  test('an instance that starts later does not refresh a login before it has heard of earlier logouts', async () => {
    const published = [];
    const store = {
      open() {},
      ready: async () => {},
      share() {},
      close() {},
      publish: async (event) => published.push(event),
    };
    const { url, browser } = await loggedIn({ mode: 'cookies', sharedStore: store });
    const copy = browser.clone();
    await browser.request(`${url}/leave`);

    let listener;
    const ready = () => sleep(300).then(() => published.forEach(listener.apply));
    const next = await start({
      mode: 'cookies',
      sharedStore: {
        ...store,
        ready,
        open: (given) => {
          listener = given;
        },
      },
    });
    const calls = await callsDuring(realm.relay, async () => {
      expect(await later(NEARLY_EXPIRED, () => isLoggedIn(copy, next.url))).toBe(false);
    });
    expect(refreshes(calls)).toEqual([]);
  });

  test('a front-channel call ends the session that it names, with or without its cookie', async () => {
    const { url, browser, first, events } = await loggedIn({ mode: 'cookies', login: { frontChannelLogout: true } });
    const other = new UserAgent();
    const second = (await other.login(url, 'editor')).json;
    const address = (token, iss = realm.issuer) =>
      `${url}/k_frontchannel_logout?${new URLSearchParams({ iss, sid: claimsOf(token).sid })}`;
    expect((await browser.request(address(first.accessToken, 'https://elsewhere.example'))).status).toBe(400);
    expect((await browser.request(address(second.accessToken))).status).toBe(200);
    expect([await isLoggedIn(browser, url), await isLoggedIn(other, url)]).toEqual([true, false]);
    await browser.request(address(first.accessToken));
    expect(browser.cookie('keycloak-token')).toBeUndefined();
    expect(events.logout.map(({ kind }) => kind)).toEqual(['front-channel', 'front-channel']);

    const off = await start({ mode: 'cookies' });
    expect((await send(off.url, '/k_frontchannel_logout')).status).toBe(401);
  });
});
