import Fastify from 'fastify';
import { exportJWK, generateKeyPair } from 'jose';
import { checkConfig } from 'keycloak-enforcer';
import { enforcer as forFastify } from 'keycloak-enforcer/fastify';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { dpopClient } from '../../support/dpop.js';
import { hosts } from '../../support/hosts.js';
import { send } from '../../support/http.js';
import { withRights } from '../../support/local.js';
import { acmeRealm, claimsOf, startRealm } from '../../support/realm.js';
import { addResource, callsDuring, ORDERS, startApp, watchedKeycloak } from '../../support/shop.js';
import { UserAgent } from '../../support/user-agent.js';
import { later, startApp as startWebApp } from '../../support/web-app.js';

let realm;
let reader;

beforeAll(async () => {
  const acme = withRights(acmeRealm());
  const settings = addResource(acme, { name: 'Inexact' }, 'Possessive');
  settings.policies.unshift({ name: 'Possessive', type: 'regex', config: { targetClaim: 'azp', pattern: '.*+' } });
  realm = await startRealm(acme);
  reader = await dpopClient(realm, 'reader');
});
afterAll(() => realm.close());

const PATHS = [ORDERS, { path: '/inexact', name: 'Inexact' }, { path: '/open', 'enforcement-mode': 'DISABLED' }];
const local = (top, mode = 'on') =>
  realm.config({ 'policy-enforcer': { paths: PATHS, 'local-evaluation': { mode } }, ...top });
const protect = (top, options) =>
  startApp(realm.config(top), { mount: (app, keycloak) => app.use(keycloak.protect()), options });
const now = () => Math.floor(Date.now() / 1000);
const codeOf = async (app, headers, path = '/a') => {
  await app.request(path, { headers });
  return app.decisions.at(-1).code;
};

test('the server binds the token, and its refresh token, to the key', async () => {
  const client = await dpopClient(realm, 'reader');
  expect(client.tokens.token_type).toBe('dpop');
  expect(claimsOf(client.token)).toMatchObject({ typ: 'DPoP', cnf: { jkt: expect.any(String) } });
  await expect(client.refresh(await client.otherKey())).rejects.toMatchObject({ error: 'invalid_grant' });
  expect(claimsOf((await client.refresh()).access_token).cnf).toEqual(claimsOf(client.token).cnf);
});

test.each(Object.keys(hosts))('%s decides for a good proof, and refuses its second use', async (host) => {
  const { url, close } = await hosts[host](watchedKeycloak(local()).keycloak);
  onTestFinished(close);
  const granted = await reader.fetch(`${url}/orders/7?page=2`);
  expect((await granted.json()).principal).toMatchObject({ name: 'reader', roles: expect.arrayContaining(['user']) });
  expect((await reader.fetch(`${url}/orders/7`, 'DELETE')).status).toBe(403);
  const headers = await reader.headers(`${url}/orders/7`);
  const copies = await Promise.all([1, 2, 3, 4].map(() => send(url, '/orders/7', { headers })));
  expect(copies.map(({ status }) => status).sort()).toEqual([200, 401, 401, 401]);
});

test.each(['ES384', 'PS256', 'RS256'])('a proof may be signed with %s', async (algorithm) => {
  const [{ url }, client] = await Promise.all([protect(), dpopClient(realm, 'reader', { algorithm })]);
  expect((await client.fetch(`${url}/a`)).status).toBe(200);
});

describe('a proof is refused, though the token has just been granted, for', () => {
  const stranger = async () => {
    const { privateKey: key, publicKey } = await generateKeyPair('ES256');
    return { key, header: { jwk: await exportJWK(publicKey) } };
  };

  test.each([
    ['its type', () => ({ header: { typ: 'JWT' } }), 'dpop-proof-malformed'],
    ['a shared secret', () => ({ header: { alg: 'HS256' }, key: Buffer.alloc(32) }), 'dpop-proof-malformed'],
    [
      'a private key',
      async () => ({ header: { jwk: await exportJWK(reader.keys.privateKey) } }),
      'dpop-proof-malformed',
    ],
    ['no id', () => ({ jti: undefined }), 'dpop-proof-malformed'],
    ['its signature', async () => ({ key: (await stranger()).key }), 'dpop-proof-signature'],
    ['another key', stranger, 'token-key-binding'],
    ['its method', () => ({ htm: 'POST' }), 'dpop-proof-method'],
    ['its path', (url) => ({ htu: `${url}/orders/8` }), 'dpop-proof-url'],
    ['its host', () => ({ htu: 'http://other.example/orders/7' }), 'dpop-proof-url'],
    ['its scheme', (url) => ({ htu: `${url.replace('http', 'https')}/orders/7` }), 'dpop-proof-url'],
    ['being old', () => ({ iat: now() - 70 }), 'dpop-proof-age'],
    ['being ahead', () => ({ iat: now() + 70 }), 'dpop-proof-age'],
    ['another token', () => ({ ath: 'x'.repeat(43) }), 'dpop-proof-token'],
    ['no token', () => ({ ath: undefined }), 'dpop-proof-token'],
  ])('%s', async (_fault, changes, code) => {
    const app = await startApp(local());
    expect((await reader.fetch(`${app.url}/orders/7`)).status).toBe(200);
    const headers = await reader.headers(`${app.url}/orders/7`, await changes(app.url));
    const { status, json, headers: answered } = await app.request('/orders/7', { headers });
    expect([status, json.code]).toEqual([401, code]);
    const error = code.startsWith('dpop') ? 'invalid_dpop_proof' : 'invalid_token';
    expect(answered['www-authenticate']).toMatch(new RegExp(`^DPoP realm="[^"]+", error="${error}", algs="ES256 `));
  });
});

test.each([false, true])('scheme and binding must agree (after middleware(): %s)', async (attaches) => {
  const mount = (app, keycloak) => app.use([...(attaches ? keycloak.middleware() : []), keycloak.protect()]);
  const app = await startApp(realm.config(), { mount });
  const { authorization, dpop } = await reader.headers(`${app.url}/a`);
  expect(await codeOf(app, { authorization })).toBe('dpop-proof-missing');
  expect(await codeOf(app, { authorization, dpop: [dpop, dpop] })).toBe('dpop-proof-malformed');
  expect(app.decisions.at(-1).headers['www-authenticate']).toMatch(/^DPoP .*invalid_dpop_proof/);
  expect(await codeOf(app, { authorization: `DPoP ${await realm.token('reader')}`, dpop })).toBe('token-not-bound');
  expect(await codeOf(app, { authorization: `Bearer ${reader.token}`, dpop })).toBe('token-sender-bound');
  expect(app.decisions.at(-1).headers['www-authenticate']).toMatch(/^Bearer .*invalid_token", DPoP algs="/);
  expect(await codeOf(app, { authorization, dpop })).toBe('token-suffices');
});

test('where there is no request, or a query, a bound token is worth nothing', async () => {
  const app = await protect({ 'token-query-parameter': 'access_token' });
  const { token } = reader;
  expect((await reader.fetch(`${app.url}/a`)).status).toBe(200);
  expect(await codeOf(app, { dpop: await reader.proof(`${app.url}/a`) }, `/a?access_token=${token}`)).toBe(
    'token-sender-bound',
  );
  expect((await app.keycloak.authorize({ token, permissions: 'Orders:view' })).code).toBe('token-sender-bound');
  await expect(app.keycloak.grantManager.createGrant({ access_token: token })).rejects.toThrow(/invalid token/);
  const request = { headers: { authorization: `DPoP ${token}` } };
  await expect(app.keycloak.checkPermissions({ permissions: [{ id: 'Orders' }] }, request)).rejects.toThrow(/bound/);
});

test('several guards and instances on one request use the proof once, and a handler can ask later', async () => {
  const other = watchedKeycloak(local()).keycloak;
  const mount = (app, keycloak) => {
    app.use(keycloak.middleware(), keycloak.protect('realm:user'), keycloak.enforcer(), other.enforcer('Orders:view'));
    app.use(async ({ authorization, kauth }, res) => {
      const granted = await authorization.filter(['Orders:view', 'Orders:delete']);
      res.json({ granted, user: kauth.grant.access_token.content.preferred_username });
    });
  };
  const { url } = await startApp(local(), { mount });
  expect(await (await reader.fetch(`${url}/orders/7`)).json()).toEqual({ granted: ['Orders:view'], user: 'reader' });
});

test('the URL is the one that the caller saw', async () => {
  const behind = (trusted, top) =>
    startApp(realm.config(top), {
      mount: (app, keycloak) => {
        app.set('trust proxy', trusted).use((req, _res, next) => Object.assign(req, { url: '/api/b' }) && next());
        app.use('/api', keycloak.protect());
      },
    });
  const forwarded = { 'x-forwarded-host': 'shop.example', 'x-forwarded-proto': 'https' };
  const code = async (app, htu) => codeOf(app, { ...(await reader.headers(htu)), ...forwarded }, '/v1/a');
  expect(await code(await behind(true), 'https://SHOP.example:443/v1/a')).toBe('token-suffices');
  expect(await code(await behind(true), 'https://shop.example/api/b')).toBe('dpop-proof-url');
  expect(await code(await behind(false), 'https://shop.example/v1/a')).toBe('dpop-proof-url');
  const fixed = await behind(true, { 'dpop-base-url': 'https://api.example/shop/' });
  expect(await code(fixed, 'https://api.example/shop/v1/a')).toBe('token-suffices');
  expect(await code(fixed, 'https://shop.example/v1/a')).toBe('dpop-proof-url');
});

test('a full memory refuses, forgets nothing, and has room again once its proofs are too old', async () => {
  const app = await protect({ 'dpop-max-proofs': 2 });
  const fresh = () => reader.headers(`${app.url}/a`);
  const first = await fresh();
  const codes = [];
  for (const headers of [first, await fresh(), await fresh(), first]) codes.push(await codeOf(app, headers));
  expect(codes).toEqual(['token-suffices', 'token-suffices', 'too-many-proofs', 'dpop-proof-replayed']);
  expect(await later(62, async () => [await codeOf(app, await fresh()), await codeOf(app, first)])).toEqual([
    'token-suffices',
    'dpop-proof-age',
  ]);
});

describe('permissions', () => {
  test('come from the policies in process, with one introspection as proof of the session', async () => {
    const app = await startApp(local());
    await app.keycloak.ready();
    const client = await dpopClient(realm, 'reader');
    const status = async () => (await client.fetch(`${app.url}/orders/7`)).status;
    const calls = await callsDuring(realm, async () => expect([await status(), await status()]).toEqual([200, 200]));
    expect(calls.filter(({ body }) => body.includes(client.token)).map(({ url }) => url)).toEqual([
      expect.stringMatching(/introspect$/),
    ]);
    expect(app.decisions.at(-1).source).toBe('local');
    await realm.call('/protocol/openid-connect/revoke', { form: { client_id: 'shop-spa', token: client.token } });
    await realm.admin?.('DELETE', `/sessions/${claimsOf(client.token).sid}`);
    await app.keycloak.invalidate({ subject: claimsOf(client.token).sub });
    expect(await status()).toBe(401);
  });

  test.each([
    ['off', '/orders/7', /"local-evaluation" is not on/],
    ['shadow', '/orders/7', /"local-evaluation" is not on/],
    ['on', '/inexact', /policy "Possessive"/],
  ])('with the mode %s, %s cannot be decided, and check warns of it', async (mode, path, reason) => {
    const app = await startApp(local({ dpop: 'allowed' }, mode));
    expect((await reader.fetch(app.url + path)).status).toBe(503);
    expect(app.decisions[0]).toMatchObject({ code: 'dpop-undecidable', reason: expect.stringMatching(reason) });
    const { findings } = await checkConfig(local({ dpop: 'allowed' }, mode));
    expect(findings.map(({ code }) => code)).toContain('dpop-undecidable');
  });

  test('are decided without a ticket under UMA, which Keycloak would not redeem', async () => {
    const rules = { paths: PATHS, 'local-evaluation': { mode: 'on' }, 'user-managed-access': {} };
    const app = await startApp(local({ dpop: 'required', 'policy-enforcer': rules }));
    const status = async (method) => (await reader.fetch(`${app.url}/orders/7`, method)).status;
    expect([await status('GET'), await status('DELETE')]).toEqual([200, 403]);
    expect((await app.request('/orders/7')).headers['www-authenticate']).toMatch(/^DPoP /);
  });

  test('list() and UserInfo reject, and no RPT is made', async () => {
    const mount = (app, keycloak) =>
      app.use(keycloak.enforcer('Orders:view', { response_mode: 'token' }), async ({ authorization }, res) => {
        const results = await Promise.allSettled([authorization.list(), authorization.userInfo()]);
        res.json([authorization.rpt, ...results.map(({ reason }) => reason?.code)]);
      });
    const { url } = await startApp(local(), { mount });
    expect(await (await reader.fetch(url)).json()).toEqual([null, 'dpop-undecidable', 'dpop-undecidable']);
  });
});

test('online introspection takes a bound token with its proof alone', async () => {
  const app = await protect({ 'online-introspection': true });
  expect((await reader.fetch(`${app.url}/a`)).status).toBe(200);
  expect(await app.status('/a', reader.token)).toBe(401);
});

test('"dpop": "required" refuses unbound tokens everywhere, and leaves public paths and sessions alone', async () => {
  const app = await startApp(local({ dpop: 'required' }));
  const token = await realm.token('reader');
  expect((await reader.fetch(`${app.url}/orders/7`)).status).toBe(200);
  expect([await app.status('/orders/7', token), await app.status('/open', token)]).toEqual([401, 200]);
  expect((await app.request('/orders/7')).headers['www-authenticate']).toMatch(/^DPoP realm="[^"]+", algs="/);
  expect((await app.keycloak.authorize({ token, permissions: 'Orders:view' })).code).toBe('dpop-required');
  await expect(app.keycloak.grantManager.createGrant({ access_token: token })).rejects.toThrow(/invalid token/);
  expect(await app.keycloak.grantManager.validateAccessToken(token)).toBe(false);

  const site = await startWebApp(realm.config({ dpop: 'required', 'bearer-only': false }), { mode: 'cookies' });
  expect((await new UserAgent().login(`${site.url}/orders`, 'reader')).json.user).toBe('reader');
  expect((await send(site.url, '/open', { token })).json.grantToken).toBeUndefined();
});

test('a request that belongs to no tenant is told of DPoP too', async () => {
  const tenants = { north: local({ dpop: 'required' }), south: local({ dpop: 'required', realm: 'south' }) };
  const app = await startApp(undefined, { options: { tenants } });
  expect((await app.request('/orders/7')).headers['www-authenticate']).toMatch(/^DPoP algs="/);
});

test("a trusted proxy's port counts on Fastify too", async () => {
  const app = Fastify({ trustProxy: true }).register(forFastify({ keycloak: watchedKeycloak(local()).keycloak }));
  const forwarded = { host: 'api.example', proto: 'https', port: '8443', for: '10.0.0.1' };
  const headers = await reader.headers('https://api.example:8443/orders/7');
  for (const [name, value] of Object.entries(forwarded)) headers[`x-forwarded-${name}`] = value;
  expect((await app.get('/orders/:id', async () => 'served').inject({ url: '/orders/7', headers })).body).toBe(
    'served',
  );
});

test('logout() ends a bound token', async () => {
  const [{ url }, client] = await Promise.all([startWebApp(realm.config()), dpopClient(realm, 'reader')]);
  expect([(await client.fetch(`${url}/leave`)).status, (await client.fetch(url)).status]).toEqual([200, 401]);
});
