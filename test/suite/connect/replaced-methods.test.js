// What keycloak-connect's own tests expect of grantManager and of a wrapped createGrant.
import { generateKeyPairSync } from 'node:crypto';
import { Keycloak } from 'keycloak-enforcer';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startRealm } from '../../support/realm.js';
import { watchedKeycloak } from '../../support/shop.js';
import { UserAgent } from '../../support/user-agent.js';
import { callsDuring, during, later, startApp } from '../../support/web-app.js';

let realm;

beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm?.close());

const config = (extra) => realm.config({ 'bearer-only': false, ...extra });

function wrapCreateGrant({ grantManager }) {
  const { createGrant } = grantManager;
  grantManager.createGrant = async (data) => Object.assign(await createGrant.call(grantManager, data), { added: true });
  return grantManager;
}

test('ensureFreshness and checkPermissions make their grants with a replaced createGrant', async () => {
  const manager = wrapCreateGrant(watchedKeycloak(config()).keycloak);
  const grant = await manager.obtainDirectly('reader', 'reader');
  const rpt = await manager.checkPermissions({ permissions: [{ id: 'Catalog' }] }, { headers: {}, kauth: { grant } });
  grant.access_token.content.exp = 1;
  const fresh = await manager.ensureFreshness(grant);
  expect([rpt.added, fresh.added, fresh.access_token.token === grant.access_token.token]).toEqual([true, true, false]);
});

test('a token that looks expired when it is new is refreshed once, not in circles', async () => {
  const manager = watchedKeycloak(config()).keycloak.grantManager;
  const grant = await manager.obtainDirectly('reader', 'reader');
  const refreshing = () => expect(manager.ensureFreshness(grant)).rejects.toThrow('invalid token (expired)');
  // The embedded server shares this process's clock, so the relay stands in for one whose clock is behind.
  const sameAgain = (_req, res) => res.end(String(grant));
  const calls = await callsDuring(realm.relay, () => during(realm.relay, sameAgain, () => later(1000, refreshing)));
  expect(calls.filter(({ body }) => body.includes('refresh_token'))).toHaveLength(1);
});

test.each(['store', 'cookies'])("what a wrapper of createGrant adds is on a session's grant (%s)", async (mode) => {
  let atLogin;
  const routes = (app, keycloak) => {
    wrapCreateGrant(keycloak);
    keycloak.authenticated = (req) => (atLogin = req.kauth.grant.added);
    app.use(keycloak.middleware(), keycloak.protect(), keycloak.enforcer('Catalog', { response_mode: 'token' }));
    app.use(({ kauth: { grant } }, res) => res.json([grant.added, typeof grant.store]));
  };
  const { url } = await startApp(config(), { mode, routes });
  const browser = new UserAgent();
  expect([(await browser.login(url, 'reader')).json, atLogin]).toEqual([[true, 'function'], true]);
  await browser.request(`${url}/logout`);
  expect((await browser.request(url)).status).toBe(302);
});

test('obtainFromCode leaves an empty request and code to the server', async () => {
  await expect(watchedKeycloak(config()).keycloak.grantManager.obtainFromCode('', '')).rejects.toThrow(
    '400:Bad Request',
  );
});

test('publicKey is PEM without a final newline', () => {
  const { publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const text = publicKey.export({ type: 'spki', format: 'der' }).toString('base64');
  const { config: shown, grantManager } = watchedKeycloak(config({ 'realm-public-key': text })).keycloak;
  const pem = publicKey.export({ type: 'spki', format: 'pem' }).trimEnd();
  expect([shown.publicKey, grantManager.publicKey]).toEqual([pem, pem]);
});

test('under verify-token-audience a route guard refuses, and says once that an audience mapper is the fix', async () => {
  const { keycloak, warnings } = watchedKeycloak(config({ resource: 'other-api', 'verify-token-audience': true }));
  for (const user of ['reader', 'editor']) {
    const decision = await keycloak.authorize({ token: await realm.token(user), permissions: 'Catalog' });
    expect([decision.status, decision.code]).toEqual([401, 'token-audience']);
  }
  expect(warnings).toEqual([expect.stringContaining('audience mapper')]);
});

test('a bare enforcer() on a client without a secret names the call, and points to protect()', () => {
  const keycloak = new Keycloak({}, config({ credentials: undefined }));
  expect(() => keycloak.enforcer()).toThrow(/enforcer\(\) guards by path.*use protect\(\)/);
});
