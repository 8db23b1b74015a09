// acr-values and max-age (RFC 9470), with Keycloak's levels of authentication.
import { setTimeout as sleep } from 'node:timers/promises';
import { Keycloak } from 'keycloak-enforcer';
import * as openid from 'openid-client';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hosts } from '../../support/hosts.js';
import { send } from '../../support/http.js';
import { answerPrompts, realmWithLevels } from '../../support/levels.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { watchedKeycloak } from '../../support/shop.js';
import { UserAgent } from '../../support/user-agent.js';
import { describeCaller, later, startApp } from '../../support/web-app.js';

const PATHS = [
  { path: '/orders/*', name: 'Orders', methods: [{ method: 'POST', scopes: ['view'], 'acr-values': 'gold' }] },
  { path: '/vault/*', name: 'Catalog', 'acr-values': ['gold'] },
  { path: '/vault/narrower', name: 'Catalog' },
  { path: '/mixed/*', name: 'Catalog', 'acr-values': 'silver', methods: [{ method: 'POST', 'acr-values': 'gold' }] },
  { path: '/mixed/inner', name: 'Catalog', 'acr-values': 'gold' },
  { path: '/recent', name: 'Catalog', 'max-age': 5 },
  { path: '/unreachable', name: 'Catalog', 'acr-values': 'platinum' },
];
let realm;
let client;
let silver;

/** A client's own code flow, in a browser that it keeps. */
async function logIn(browser, parameters) {
  const url = openid.buildAuthorizationUrl(client, {
    redirect_uri: 'http://127.0.0.1/back',
    scope: 'openid',
    ...parameters,
  });
  const until = (to) => to.searchParams.has('code');
  const { location, prompts } = await answerPrompts(browser, url, 'reader', { until });
  return { prompts, token: (await openid.authorizationCodeGrant(client, location)).access_token };
}

beforeAll(async () => {
  realm = await startRealm(realmWithLevels());
  const options = { execute: [openid.allowInsecureRequests] };
  client = await openid.discovery(new URL(realm.issuer), 'shop-spa', undefined, openid.None(), options);
  silver = (await logIn(new UserAgent())).token;
});
afterAll(() => realm?.close());

const config = (more) => realm.config({ 'policy-enforcer': { paths: PATHS }, ...more });

async function serve(host, app, more) {
  const { url, close } = await hosts[host](watchedKeycloak(config(more)).keycloak, app);
  onTestFinished(close);
  return url;
}

const challengeTo = (url, token) =>
  openid.fetchProtectedResource(client, token, new URL(url), 'GET').then(
    ({ status }) => status,
    ({ cause: [{ parameters }] }) => parameters,
  );

test.each(Object.keys(hosts))('%s tells a bearer what it lacks, and admits it after that login', async (host) => {
  const url = await serve(host);
  const browser = new UserAgent();
  const weak = await logIn(browser);
  const { error, acr_values } = await challengeTo(`${url}/vault/1`, weak.token);
  expect([error, acr_values]).toEqual(['insufficient_user_authentication', 'gold']);
  const strong = await logIn(browser, { acr_values });
  expect([weak.prompts, strong.prompts]).toEqual([['password'], ['otp']]);
  expect([await challengeTo(`${url}/vault/1`, strong.token), await challengeTo(`${url}/orders/1`, weak.token)]).toEqual(
    [200, 200],
  );
});

test('a method, a rule below a wider one, and a route guard demand it too, and report-only does not waive it', async () => {
  const url = await serve('Express 5', {}, { 'policy-enforcer': { paths: PATHS, 'report-only': true } });
  const status = async (base, path, method) => (await send(base, path, { token: silver, method })).status;
  expect([
    await status(url, '/orders/1', 'POST'),
    await status(url, '/vault/narrower'),
    await status(url, '/VAULT/1/'),
  ]).toEqual([401, 401, 401]);
  const guards = ['silver gold', 'gold'].map((levels, at) => ({
    path: `/${at}`,
    permissions: 'Catalog',
    options: { 'acr-values': levels },
  }));
  for (const host of ['Express 5', 'Fastify']) {
    const guarded = await serve(host, { guards });
    expect([await status(guarded, '/0'), await status(guarded, '/1')]).toEqual([200, 401]);
  }
});

test('the narrowest levels count', async () => {
  const [url, { token: gold }] = await Promise.all([
    serve('Express 5'),
    logIn(new UserAgent(), { acr_values: 'gold' }),
  ]);
  const statuses = (token) =>
    Promise.all(
      [['/mixed/1'], ['/mixed/1', 'POST'], ['/mixed/inner']].map(
        async ([path, method]) => (await send(url, path, { token, method })).status,
      ),
    );
  expect([await statuses(silver), await statuses(gold)]).toEqual([
    [200, 401, 401],
    [401, 200, 200],
  ]);
});

test('report-only lets nobody past demands that conflict, or that an unreadable list leaves in doubt', async () => {
  const trial = (paths, more) =>
    serve('Express 5', {}, { 'policy-enforcer': { paths, 'report-only': true, 'lazy-load-paths': true }, ...more });
  const conflicting = await trial([PATHS[1], { ...PATHS[1], 'acr-values': 'platinum' }]);
  const blind = await trial([PATHS[1], { path: '/*', 'enforcement-mode': 'DISABLED' }], {
    credentials: { secret: 'wrong' },
  });
  expect((await send(conflicting, '/vault/1', { token: silver })).status).toBe(403);
  expect((await send(blind, '/%76ault/1', { token: silver })).status).toBe(503);
});

test('max-age ends a cached grant, and a token without auth_time never meets it', async () => {
  const url = await serve('Express 5', {
    guards: [{ path: '/a', permissions: 'Catalog', options: { 'max-age': 20 } }],
  });
  const { token } = await logIn(new UserAgent());
  const lacking = { error: 'insufficient_user_authentication', max_age: '20' };
  expect(await challengeTo(`${url}/a`, token)).toBe(200);
  expect(await later(22, () => challengeTo(`${url}/a`, token))).toMatchObject(lacking);
  expect(await challengeTo(`${url}/a`, await realm.serviceToken())).toMatchObject(lacking);
});

test('a demand that could not be checked is a set-up error', () => {
  const open = { path: '/open', 'enforcement-mode': 'DISABLED', 'max-age': 5 };
  expect(() => new Keycloak({}, config({ 'policy-enforcer': { paths: [open] } }))).toThrow(/is public/);
  expect(() => new Keycloak({}, config({ 'acr-values': 'gold' }))).toThrow(/has no effect here/);
  const { keycloak } = watchedKeycloak(config());
  expect(() => keycloak.middleware({ 'acr-values': 'gold' })).toThrow(/guards nothing/);
  expect(() => keycloak.enforcer('Catalog', { 'acr-values': [] })).toThrow(/at least one level/);
  expect(() => keycloak.protect(undefined, { maxAge: 5 })).toThrow(/Did you mean "max-age"/);
});

describe.each(['store', 'cookies'])('a browser, with %s,', (mode) => {
  const routes = (app, keycloak) => {
    app.get('/role', keycloak.middleware(), keycloak.protect('realm:user', { 'acr-values': 'gold' }), describeCaller);
    app.use(keycloak.enforcer(), describeCaller);
  };
  const start = () => startApp(config({ 'bearer-only': false }), { mode, routes });
  const levelOf = ({ json }) => claimsOf(json.accessToken).acr;

  test.each(['/vault/1?page=2', '/role'])('goes through a stronger login and back to %s', async (path) => {
    const [{ url }, browser] = [await start(), new UserAgent()];
    expect(levelOf(await answerPrompts(browser, `${url}/orders/1`, 'reader'))).toBe('silver');
    const script = await browser.request(url + path, { headers: { accept: 'application/json' } });
    expect(script.headers['www-authenticate']).toMatch(/insufficient_user_authentication/);
    const page = await answerPrompts(browser, url + path, 'reader');
    expect([page.url.href, page.prompts, levelOf(page)]).toEqual([url + path, ['otp'], 'gold']);
  });

  test('without a login needs only one', async () => {
    const { url, events } = await start();
    expect((await answerPrompts(new UserAgent(), `${url}/vault/1`, 'reader')).prompts).toEqual(['password', 'otp']);
    expect(events.login).toHaveLength(1);
  });

  test('is refused after one login that falls short, and stays logged in', async () => {
    const [{ url, events }, browser] = [await start(), new UserAgent()];
    await answerPrompts(browser, `${url}/orders/1`, 'reader');
    const { location } = await browser.request(`${url}/vault/1`);
    location.searchParams.delete('acr_values');
    expect((await browser.open(location)).status).toBe(401);
    expect((await answerPrompts(browser, `${url}/unreachable`, 'reader')).status).toBe(401);
    expect(events.decision.filter(({ code }) => code === 'login-too-weak')).toHaveLength(2);
    expect(levelOf(await browser.request(`${url}/orders/1`))).toBe('silver');
  });

  test('types its password again past max-age, and cannot get around that', async () => {
    const [{ url }, browser] = [await start(), new UserAgent()];
    await answerPrompts(browser, `${url}/orders/1`, 'reader');
    await sleep(7100);
    let answer = await browser.request(`${url}/recent`);
    for (let hops = 0; answer.location && hops < 10; hops++) {
      answer.location.searchParams.delete('max_age');
      answer = await browser.request(answer.location);
    }
    expect(answer.status).toBe(401);
    expect(await answerPrompts(browser, `${url}/recent`, 'reader')).toMatchObject({
      status: 200,
      prompts: ['password'],
    });
  });
});
