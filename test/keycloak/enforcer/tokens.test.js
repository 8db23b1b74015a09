// Keys, algorithms, issuers and service tokens, which only the real server can vary.
import { setTimeout as sleep } from 'node:timers/promises';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { acmeRealm, claimsOf, clientOf, startRealm, ticketOf } from '../../support/realm.js';
import { callsDuring, ORDERS, startApp } from '../../support/shop.js';

const headerOf = (token) => JSON.parse(Buffer.from(token.split('.')[0], 'base64url'));
let realm;

beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm.close());

const config = (client, enforcer) => realm.config({ ...client, 'policy-enforcer': { paths: [ORDERS], ...enforcer } });

async function changeRealm(changes) {
  const before = await realm.admin('GET', '');
  await realm.admin('PUT', '', { ...before, ...changes });
  onTestFinished(() => realm.admin('PUT', '', before));
}

async function addKey(name, settings = {}, providerId = 'rsa-generated') {
  const { id: parentId } = await realm.admin('GET', '');
  await realm.admin('POST', '/components', {
    name,
    parentId,
    providerId,
    providerType: 'org.keycloak.keys.KeyProvider',
    config: { priority: ['500'], ...settings },
  });
  const [{ id }] = await realm.admin('GET', `/components?name=${name}`);
  onTestFinished(() => realm.admin('DELETE', `/components/${id}`));
}

const publicKeyOf = async (token) =>
  (await realm.admin('GET', '/keys')).keys.find(({ kid }) => kid === headerOf(token).kid).publicKey;

describe.each(['RS512', 'PS256', 'ES256', 'ES512', 'EdDSA'])('a realm that signs with %s', (algorithm) => {
  test('works with published keys and with realm-public-key', async () => {
    const earlier = await realm.token('reader');
    await changeRealm({ defaultSignatureAlgorithm: algorithm });
    const token = await realm.token('reader');
    expect(headerOf(token).alg).toBe(algorithm);
    const app = await startApp(config());
    expect([await app.status('/orders/1', token), await app.status('/orders/1', token, { method: 'DELETE' })]).toEqual([
      200, 403,
    ]);

    const calls = await callsDuring(realm, async () => {
      const pinned = await startApp(config({ 'realm-public-key': await publicKeyOf(token) }));
      expect([await pinned.status('/orders/1', token), await pinned.status('/orders/1', earlier)]).toEqual([200, 401]);
    });
    expect(calls.filter(({ url }) => url.includes('/certs'))).toEqual([]);
  });
});

test('a realm that signs with Ed448', async () => {
  await addKey('ed448', { eddsaEllipticCurveKey: ['Ed448'] }, 'eddsa-generated');
  await changeRealm({ defaultSignatureAlgorithm: 'EdDSA' });
  const token = await realm.token('reader');
  expect(Buffer.from(token.split('.')[2], 'base64url')).toHaveLength(114);
  expect(await (await startApp(config())).status('/orders/1', token)).toBe(200);
});

test('a token signed with a shared secret is refused', async () => {
  await changeRealm({ defaultSignatureAlgorithm: 'HS256' });
  const app = await startApp(config());
  expect((await app.request('/orders/1', { token: await realm.token('reader') })).json).toMatchObject({
    status: 401,
    code: 'token-algorithm',
  });
});

test('a rotated key is fetched once, as soon as min-time-between-jwks-requests allows', async () => {
  const old = await realm.token('reader');
  const [eager, patient] = await Promise.all(
    [0, 3600].map((seconds) => startApp(config({ 'min-time-between-jwks-requests': seconds }))),
  );
  await Promise.all([eager.keycloak.ready(), patient.keycloak.ready()]);
  await addKey('rotated');
  const token = await realm.token('reader');
  expect(headerOf(token).kid).not.toBe(headerOf(old).kid);
  const calls = await callsDuring(realm, async () => {
    expect(await Promise.all([token, token, old].map((each) => eager.status('/orders/1', each)))).toEqual([
      200, 200, 200,
    ]);
    expect(await patient.status('/orders/1', token)).toBe(401);
  });
  expect(calls.filter(({ url }) => url.includes('/certs'))).toHaveLength(1);
});

test('a 1024-bit key is named as the cause', async () => {
  await addKey('weak', { keySize: ['1024'] });
  const app = await startApp(config());
  expect(await app.status('/orders/1', await realm.token('reader'))).toBe(503);
  expect(app.warnings).toEqual([expect.stringContaining('under 2048 bits')]);
});

describe('the service token', () => {
  const serviceCalls = (calls) => calls.filter(({ body }) => body.includes('client_credentials'));
  const uma = (on = realm) =>
    startApp(on.config({ 'policy-enforcer': { paths: [ORDERS], 'user-managed-access': {} } }));

  test('is renewed when it has expired, and a ticket is not reused past it', async () => {
    const acme = acmeRealm();
    clientOf(acme).attributes = { 'access.token.lifespan': '4' };
    const brief = await startRealm(acme);
    onTestFinished(() => brief.close());
    const token = await brief.token('reader');
    const app = await uma(brief);
    const ticket = async () => ticketOf(await app.request('/orders/1', { token }));
    const first = await ticket();
    await sleep(5100);
    expect((await brief.redeem(first, token)).json.error).toBe('invalid_ticket');
    let second;
    expect(serviceCalls(await callsDuring(brief, async () => (second = await ticket())))).toHaveLength(1);
    expect(claimsOf(second).exp).toBeGreaterThan(claimsOf(first).exp);
  });

  test('is renewed when the server has revoked it', async () => {
    const app = await uma();
    await app.keycloak.ready();
    const token = realm.relay.calls.findLast(({ url }) => url.includes('resource_set')).headers.authorization.slice(7);
    await realm.call('/protocol/openid-connect/revoke', {
      form: { token, client_id: 'shop-api', client_secret: 'shop-api-secret' },
    });
    const calls = await callsDuring(realm, async () => expect(ticketOf(await app.request('/orders/1'))).toBeDefined());
    expect(serviceCalls(calls)).toHaveLength(1);
  });
});

test('with an issuer apart from the address, every call stays on the address', async () => {
  const acme = { ...acmeRealm(), attributes: { frontendUrl: 'https://sso.acme.example' } };
  const hidden = await startRealm(acme);
  onTestFinished(() => hidden.close());
  const issuer = `https://sso.acme.example/realms/${hidden.name}`;
  const token = await hidden.token('reader');
  expect(claimsOf(token).iss).toBe(issuer);
  const app = await startApp(
    hidden.config({
      issuer: [issuer, 'https://old.acme.example/realms/acme'],
      'policy-enforcer': { 'user-managed-access': {}, 'trust-rpt': false },
    }),
  );
  const challenge = await app.request('/catalog', { token });
  expect(challenge.headers['www-authenticate']).toContain(`as_uri="${issuer}"`);
  expect(await app.status('/catalog', (await hidden.redeem(ticketOf(challenge), token)).json.access_token)).toBe(200);
  expect(await app.status('/catalog', await realm.token('reader'))).toBe(401);
});

test('online-introspection ends an RPT with its session, which a signature alone cannot', async () => {
  const tokens = await realm.login('reader');
  const rpt = await realm.rpt(tokens.access_token, 'Orders#view');
  const offline = await startApp(config());
  const online = await startApp(config({}, { 'online-introspection': true, 'decision-cache': { lifespan: 300 } }));
  expect(await online.status('/orders/1', rpt)).toBe(200);
  await realm.logout(tokens);
  await vi.waitFor(
    async () => expect((await online.request('/orders/1', { token: rpt })).json.code).toBe('token-inactive'),
    10_000,
  );
  expect(await offline.status('/orders/1', rpt)).toBe(200);
  expect(await online.status('/orders/1', (await realm.login('reader', 'shop-api')).id_token)).toBe(401);
});

test('a realm that is switched off is "could not decide"', async () => {
  const token = await realm.token('reader');
  const app = await startApp(config());
  await app.keycloak.ready();
  await changeRealm({ enabled: false });
  expect(await app.status('/orders/1', token)).toBe(503);
});

test('a sender-bound token without its proof is refused', async () => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const dpop = await new SignJWT({
    htm: 'POST',
    htu: `${realm.issuer}/protocol/openid-connect/token`,
    jti: crypto.randomUUID(),
  })
    .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
    .setIssuedAt()
    .sign(privateKey);
  const form = { grant_type: 'password', client_id: 'shop-spa', username: 'reader', password: 'reader' };
  const token = (await realm.call('/protocol/openid-connect/token', { form, headers: { dpop } })).json.access_token;
  expect(claimsOf(token).cnf).toBeDefined();
  expect((await (await startApp(config())).request('/orders/1', { token })).json).toMatchObject({
    status: 401,
    code: 'token-sender-bound',
  });
});
