import { afterAll, beforeAll, expect, test } from 'vitest';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { UserAgent } from '../../support/user-agent.js';
import { callsDuring, describeCaller, during, later, startApp } from '../../support/web-app.js';

const LIGHTWEIGHT = { 'client.use.lightweight.access.token.enabled': 'true' };
const FULL_FORM = { 'client.introspection.response.allow.jwt.claim.enabled': 'true' };
let realm;

beforeAll(async () => {
  const representation = acmeRealm();
  const [audience] = clientOf(representation, 'shop-spa').protocolMappers;
  const protocolMappers = [{ ...audience, config: { ...audience.config, 'introspection.token.claim': 'true' } }];
  representation.clients.push({
    ...clientOf(representation, 'shop-spa'),
    clientId: 'light',
    attributes: LIGHTWEIGHT,
    protocolMappers,
  });
  Object.assign(clientOf(representation), { attributes: { ...LIGHTWEIGHT, ...FULL_FORM }, protocolMappers });
  realm = await startRealm(representation);
});
afterAll(() => realm?.close());

function routes(app, keycloak) {
  app.use(keycloak.middleware());
  app.use('/role', keycloak.protect('realm:editor'));
  app.use(
    '/function',
    keycloak.protect((token) => token.hasRealmRole('editor')),
  );
  app.use('/permission', keycloak.enforcer('Orders:edit'));
  app.use(keycloak.protect(), describeCaller);
}

const start = (config, options) =>
  startApp(realm.config({ 'online-introspection': true, ...config }), { routes, ...options });
const statuses = (call) =>
  Promise.all(['/role', '/function', '/permission'].map(async (path) => (await call(path)).status));
const introspections = (calls) => calls.filter(({ url }) => url.endsWith('/introspect')).length;

test('a lightweight token gets its identity, roles and permissions from one introspection', async () => {
  const { url } = await start({ 'verify-token-audience': true });
  const [editor, reader] = [await realm.token('editor', 'light'), await realm.token('reader', 'light')];
  expect(Object.keys(claimsOf(editor))).not.toContain('realm_access');
  const calls = await callsDuring(realm.relay, async () => {
    expect(await statuses((path) => send(url, path, { token: editor }))).toEqual([200, 200, 200]);
    expect((await send(url, '/', { token: editor })).json.user).toBe('editor');
  });
  expect(introspections(calls)).toBe(1);
  expect(await statuses((path) => send(url, path, { token: reader }))).toEqual([403, 403, 403]);
});

test('without introspection, a lightweight token has no roles', async () => {
  const { url } = await start({ 'online-introspection': false });
  const token = await realm.token('editor', 'light');
  expect(await statuses((path) => send(url, path, { token }))).toEqual([403, 403, 403]);
});

test('a login works with lightweight tokens', async () => {
  const { url } = await start({ 'bearer-only': false }, { mode: 'cookies' });
  const browser = new UserAgent();
  const { json } = await browser.login(url, 'editor');
  expect([json.user, claimsOf(json.accessToken).sub]).toEqual(['editor', undefined]);
  expect(await statuses((path) => browser.request(url + path))).toEqual([200, 200, 200]);
});

test('a logout shows when the cached answer ends, and an outage never admits', async () => {
  const { url } = await start();
  const login = await realm.login('editor', 'light');
  const status = async () => (await send(url, '/', { token: login.access_token })).status;
  expect(await status()).toBe(200);
  await realm.logout(login, 'light');
  expect(await status()).toBe(200);
  expect(await during(realm.relay, 'error', () => later(31, status))).toBe(503);
  expect(await later(33, status)).toBe(401);
});

test('the cache is bounded', async () => {
  const { url } = await start({ 'policy-enforcer': { 'decision-cache': { 'max-entries': 2 } } });
  const tokens = await Promise.all([1, 2, 3].map(() => realm.token('reader', 'light')));
  const calls = await callsDuring(realm.relay, async () => {
    for (const token of [...tokens, tokens[2], tokens[0]]) expect((await send(url, '/', { token })).status).toBe(200);
  });
  expect(introspections(calls)).toBe(4);
});

test('other kinds of token, and those for another audience, are refused', async () => {
  const { url } = await start();
  const { id_token, refresh_token } = await realm.login('editor', 'shop-api');
  for (const token of [id_token, refresh_token, 'opaque', await realm.token('editor', 'no-audience')])
    expect((await send(url, '/', { token })).status).toBe(401);
});
