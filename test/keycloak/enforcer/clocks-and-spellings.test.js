// Signed assertions and ECDSA, which the embedded server lacks.
import { generateKeyPairSync } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { callsDuring, startApp } from '../../support/shop.js';

const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
const secret = 's'.repeat(40);
const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const CREDENTIALS = {
  'client-secret-jwt': { 'secret-jwt': { secret } },
  'client-jwt': { jwt: { key: privateKey.export({ type: 'pkcs8', format: 'pem' }) } },
};
let realm;

beforeAll(async () => {
  const acme = { ...acmeRealm(), defaultSignatureAlgorithm: 'ES256' };
  const attributes = {
    'jwt.credential.public.key': publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
  };
  for (const type of Object.keys(CREDENTIALS))
    acme.clients.push({ ...clientOf(acme), clientId: type, clientAuthenticatorType: type, secret, attributes });
  realm = await startRealm(acme);
});
afterEach(() => {
  realm.relay.state = 'up';
  vi.useRealTimers();
});
afterAll(() => realm.close());

function twinOf(token) {
  const [head, body, tail] = token.split('.');
  const hex = Buffer.from(tail, 'base64url').toString('hex');
  const s = (P256_ORDER - BigInt(`0x${hex.slice(64)}`)).toString(16).padStart(64, '0');
  return `${head}.${body}.${Buffer.from(hex.slice(0, 64) + s, 'hex').toString('base64url')}`;
}

describe('the two signatures of an ECDSA token', () => {
  test('share one introspection and one decision, and a third is refused', async () => {
    const token = await realm.token('reader');
    const app = await startApp(realm.config({ 'online-introspection': true, 'policy-enforcer': {} }));
    expect(await app.status('/catalog', token)).toBe(200);
    const calls = await callsDuring(realm, async () => {
      expect(await app.status('/catalog', twinOf(token))).toBe(200);
      expect(await app.status('/catalog', `${token.slice(0, -20)}${'A'.repeat(20)}`)).toBe(401);
    });
    expect(calls).toEqual([]);
  });

  test('share a rejection', async () => {
    const tokens = await realm.login('reader');
    const rpt = await realm.rpt(tokens.access_token, 'Catalog');
    const app = await startApp(realm.config({ 'policy-enforcer': {} }));
    expect(await app.status('/catalog', twinOf(rpt))).toBe(200);
    await realm.logout(tokens);
    expect([await app.status('/admin/users', rpt), await app.status('/catalog', twinOf(rpt))]).toEqual([401, 401]);
  });
});

describe.each(Object.entries(CREDENTIALS))('an assertion of %s', (resource, credentials) => {
  test.each([
    [40, 'ahead of'],
    [-120, 'behind'],
  ])('made by a clock that is off by %i s names the clock, in every call', async (seconds, side) => {
    const token = await realm.token('reader');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + seconds * 1000, shouldAdvanceTime: true });
    const message = expect.stringContaining(`clock is ${side} the server's`);
    const config = realm.config({ resource, credentials });
    for (const [settings, guardOf] of [
      [{ 'policy-enforcer': {} }, (keycloak) => keycloak.enforcer()],
      [{}, (keycloak) => keycloak.enforcer('Catalog')],
      [{ 'online-introspection': true }, (keycloak) => keycloak.protect()],
    ]) {
      const app = await startApp({ ...config, ...settings }, { mount: (app, keycloak) => app.use(guardOf(keycloak)) });
      expect(await app.status('/catalog', token)).toBe(503);
      expect(app.decisions[0]).toMatchObject({ code: 'client-rejected', reason: message });
    }
    const { keycloak } = await startApp(config, { mount() {} });
    await expect(keycloak.client.tokens().accessToken()).rejects.toMatchObject({ code: 'client-rejected', message });
  });
});

test.each([
  [0, /^(?!.*clock).*"credentials"/],
  [-300, /clock is 30\d s ahead of the server's/],
])("a server's Date that is off by %i s tells whether the clock may be at fault", async (seconds, message) => {
  const { keycloak } = await startApp(realm.config(), { mount() {} });
  const date = new Date(Date.now() + seconds * 1000).toUTCString();
  realm.relay.state = (req, res, forward) =>
    req.method === 'GET'
      ? forward()
      : res.writeHead(401, { date, 'content-type': 'application/json' }).end('{"error":"invalid_client"}');
  await expect(keycloak.client.tokens().accessToken()).rejects.toThrow(message);
});
