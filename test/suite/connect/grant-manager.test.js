import { generateKeyPairSync, verify } from 'node:crypto';
import { inspect } from 'node:util';
import { Keycloak } from 'keycloak-enforcer';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Config, Grant, GrantManager, Rotation, Signature, Token } from '../../../src/deep-imports.ts';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { callsDuring, during, later } from '../../support/web-app.js';

const ODD_SECRET = 'a+b%2F:c d&é';
let realm;
let login;

beforeAll(async () => {
  const representation = acmeRealm();
  clientOf(representation).protocolMappers = clientOf(representation, 'other-api').protocolMappers;
  representation.clients.push({ clientId: 'odd-secret', secret: ODD_SECRET, serviceAccountsEnabled: true });
  realm = await startRealm(representation);
  login = await realm.login('reader', 'shop-api');
});
afterAll(() => realm?.close());

function instance(extra) {
  const keycloak = new Keycloak({}, realm.config({ 'bearer-only': false, ...extra }));
  onTestFinished(() => keycloak.close());
  return keycloak;
}

const managerOf = (extra) => instance(extra).grantManager;
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

function altered(raw, changes) {
  const [header, , signature] = raw.split('.');
  const payload = Buffer.from(JSON.stringify({ ...new Token(raw).content, ...changes })).toString('base64url');
  return new Token(`${header}.${payload}.${signature}`);
}

describe('obtaining grants', () => {
  test('by password, with a promise or a callback', async () => {
    const manager = managerOf();
    const grant = await manager.obtainDirectly('reader', 'reader');
    expect(grant).toBeInstanceOf(Grant);
    expect(grant).toMatchObject({ token_type: 'Bearer', id_token: { content: { typ: 'ID' } } });
    expect(grant.access_token.hasRole('realm:user')).toBe(true);
    expect(grant.id_token.hasRole('realm:user')).toBe(false);
    expect(JSON.parse(String(grant)).refresh_token).toBe(grant.refresh_token.token);
    expect(realm.relay.calls.findLast(({ method }) => method === 'POST').headers).toMatchObject({
      'x-client': 'keycloak-nodejs-connect',
      authorization: expect.stringMatching(/^Basic /),
    });

    const callback = vi.fn();
    await manager.obtainDirectly('reader', 'wrong', callback);
    expect(callback.mock.calls).toMatchObject([
      [{ message: expect.stringMatching(/^(400:Bad Request|401:Unauthorized)$/), error: 'invalid_grant' }],
    ]);
  });

  test('16: by client credentials, which are form-encoded', async () => {
    const manager = managerOf({ resource: 'odd-secret', credentials: { secret: ODD_SECRET } });
    expect((await manager.obtainFromClientCredentials()).access_token.content.azp).toBe('odd-secret');
  });

  test('15: parallel refreshes share one call, and give new grants', async () => {
    const manager = managerOf();
    const fresh = await manager.createGrant(login);
    expect(await manager.ensureFreshness(fresh)).toBe(fresh);
    const stale = new Grant({ ...fresh, access_token: altered(login.access_token, { exp: 1 }) });
    let grants;
    const calls = await callsDuring(realm.relay, async () => {
      grants = await Promise.all([1, 2, 3].map(() => manager.ensureFreshness(stale)));
    });
    expect(calls.filter(({ body }) => body.includes('refresh_token'))).toHaveLength(1);
    expect(grants.map((grant) => grant.isExpired())).toEqual([false, false, false]);
    expect(stale.isExpired()).toBe(true);
    await expect(manager.ensureFreshness(new Grant({}))).rejects.toThrow('Unable to refresh without a refresh token');
    await expect(
      manager.ensureFreshness(new Grant({ refresh_token: altered(login.refresh_token, { exp: 1 }) })),
    ).rejects.toThrow('Unable to refresh with expired refresh token');
  });
});

describe('validating', () => {
  test('resolves to the very object that it was given', async () => {
    const manager = managerOf();
    const grant = await manager.createGrant(JSON.stringify(login));
    expect(await manager.validateGrant(grant)).toBe(grant);
    expect(await manager.validateToken(grant.access_token, 'Bearer')).toBe(grant.access_token);
    expect(await manager.validateToken(grant.id_token, 'ID')).toBe(grant.id_token);
    expect(await manager.validateAccessToken(grant.access_token)).toBe(grant.access_token);
    expect(await manager.validateAccessToken(login.access_token)).toBe(login.access_token);
    for (const end of ['=', '==', '.', ' '])
      expect(await manager.validateAccessToken(login.access_token + end)).toBe(false);
    for (const other of ['junk', login.id_token, login.refresh_token, undefined])
      expect(await manager.validateAccessToken(other)).toBe(false);
  });

  test.each([
    ['missing', () => undefined],
    ['expired', () => new Token('junk')],
    ['expired', () => altered(login.access_token, { exp: 1, typ: 'ID' })],
    ['not signed', () => new Token(login.access_token.replace(/[^.]+$/, ''))],
    ['wrong type', () => new Token(login.id_token)],
    ['wrong ISS', () => altered(login.access_token, { iss: 'https://elsewhere.example' })],
    ['public key signature', () => altered(login.access_token, { sub: 'another' })],
    ['wrong audience', () => altered(login.id_token, { aud: 'other-api' }), 'ID'],
    ['authorized party should match client id', () => altered(login.id_token, { azp: 'other-api' }), 'ID'],
    ['public key signature', () => altered(login.id_token, { sub: 'another' }), 'ID'],
  ])('rejects with "%s"', async (why, token, type = 'Bearer') => {
    await expect(managerOf().validateToken(token(), type)).rejects.toThrow(`invalid token (${why})`);
  });

  test('a grant names the reason', async () => {
    await expect(managerOf().createGrant({ access_token: login.id_token })).rejects.toThrow(
      'Grant validation failed. Reason: invalid token (wrong type)',
    );
  });

  test('introspection sees a logout at once', async () => {
    const manager = managerOf();
    const other = await realm.login('editor');
    expect(await manager.validateAccessToken(other.access_token)).toBe(other.access_token);
    await realm.logout(other);
    expect(await manager.validateAccessToken(other.access_token)).toBe(false);
  });

  test('user info, by every name', async () => {
    const keycloak = instance();
    const reader = { preferred_username: 'reader' };
    expect(await keycloak.getAccount(new Token(login.access_token))).toMatchObject(reader);
    expect(await keycloak.grantManager.getAccount(login.access_token)).toMatchObject(reader);
    await expect(keycloak.grantManager.userInfo('junk')).rejects.toThrow('Error fetching account');
  });

  test('15: keys are fetched once, failures are throttled, and an unknown key fails clearly', async () => {
    const manager = managerOf();
    const validate = (token = login.access_token) => manager.validateToken(new Token(token), 'Bearer');
    const failed = await during(realm.relay, 'error', () =>
      callsDuring(realm.relay, async () => {
        for (const _ of [1, 2, 3]) await expect(validate()).rejects.toThrow('failed to load public key');
      }),
    );
    expect(failed.length).toBeLessThan(3);

    const header = Buffer.from('{"alg":"RS256","kid":"unknown"}').toString('base64url');
    const calls = await callsDuring(realm.relay, () =>
      later(2, async () => {
        await Promise.all([validate(), manager.validateToken(new Token(login.id_token), 'ID')]);
        await expect(validate(login.access_token.replace(/^[^.]+/, header))).rejects.toMatchObject({
          code: 'token-key-unknown',
        });
      }),
    );
    expect(calls.filter(({ url }) => url.endsWith('/certs'))).toHaveLength(1);
  });

  test.each(['html', 'hang'])('16: a server that answers with %s gives rejections', async (fault) => {
    const manager = managerOf({ 'socket-timeout-millis': fault === 'hang' ? 300 : 5000 });
    const state = (req, res, forward) => {
      if (req.url.includes('.well-known')) forward();
      else if (fault === 'html') res.end('<h1>Maintenance</h1>');
    };
    const results = await during(realm.relay, state, () =>
      Promise.allSettled([
        manager.validateToken(new Token(login.access_token), 'Bearer'),
        manager.userInfo(login.access_token),
        manager.validateAccessToken(login.access_token),
        manager.obtainFromClientCredentials(),
      ]),
    );
    const code = fault === 'html' ? 'unexpected-answer' : 'server-timeout';
    expect(results.map(({ reason }) => reason?.code)).toEqual([code, code, code, code]);
  });
});

describe('writable fields', () => {
  const validate = (manager, token = login.access_token) => manager.validateToken(new Token(token), 'Bearer');

  test('show the configuration', () => {
    const keycloak = instance();
    const shared = { realmUrl: realm.issuer, clientId: 'shop-api', secret: 'shop-api-secret', public: false };
    expect(keycloak.grantManager).toMatchObject({ ...shared, bearerOnly: false, notBefore: 0 });
    expect(keycloak.getConfig()).toMatchObject({ ...shared, realm: realm.name, minTimeBetweenJwksRequests: 10 });
    expect(inspect(keycloak, { depth: 5 }) + JSON.stringify(keycloak)).not.toContain('shop-api-secret');
  });

  test('take effect, also on tokens that are cached', async () => {
    const manager = managerOf({ credentials: { secret: 'old' } });
    await expect(manager.obtainFromClientCredentials()).rejects.toThrow('401:Unauthorized');
    manager.secret = 'shop-api-secret';
    await manager.obtainFromClientCredentials();

    const foreign = await realm.token('reader', 'no-audience');
    await validate(manager, foreign);
    manager.verifyTokenAudience = true;
    await expect(validate(manager, foreign)).rejects.toThrow('invalid token (wrong audience)');

    await validate(manager);
    const { publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    manager.publicKey = publicKey.export({ type: 'spki', format: 'pem' });
    await expect(validate(manager)).rejects.toThrow('invalid token (signature)');
    manager.publicKey = undefined;

    manager.notBefore = new Token(login.access_token).content.iat + 1;
    manager.notBefore = 0;
    await expect(validate(manager)).rejects.toThrow('invalid token (stale token)');
    manager.realmUrl = `https://sso.example.com/realms/${realm.name}`;
    await expect(validate(manager)).rejects.toThrow('invalid token (wrong ISS)');
  });
});

describe('checkPermissions', () => {
  const view = { id: 'Orders', scopes: ['view'] };

  test('gives an RPT, for a confidential and for a public client', async () => {
    const question = { audience: 'shop-api', permissions: [view] };
    const grant = await instance().checkPermissions(question, bearer(login.access_token));
    expect([
      grant.access_token.hasPermission('Orders', 'view'),
      grant.access_token.hasPermission('Orders', 'edit'),
    ]).toEqual([true, false]);

    const open = instance({ resource: 'shop-spa', 'public-client': true, credentials: undefined });
    const request = { headers: {}, kauth: { grant: await open.grantManager.obtainDirectly('reader', 'reader') } };
    expect((await open.checkPermissions(question, request)).access_token.hasPermission('Orders')).toBe(true);
  });

  test('7: always settles, and gives a callback the body alone', async () => {
    const keycloak = instance();
    const ask = (response_mode, permissions, callback) =>
      keycloak.checkPermissions(Object.freeze({ response_mode, permissions }), bearer(login.access_token), callback);
    const callback = vi.fn();
    expect(await ask('permissions', [view], callback)).toMatchObject([{ rsname: 'Orders', scopes: ['view'] }]);
    expect(callback.mock.calls).toMatchObject([[[{ rsname: 'Orders' }]]]);
    expect(await ask('decision', [view])).toEqual({ result: true });
    await expect(ask('decision', [view, { id: 'Admin' }])).rejects.toThrow('403:Forbidden');
    await expect(ask('permissions', [{ id: 'Admin' }])).rejects.toThrow('403:Forbidden');
    await expect(ask('other', [view])).rejects.toThrow('response_mode');
  });

  test('never sends what Keycloak would take for another question', async () => {
    const keycloak = instance();
    const ask = (permissions, request = bearer(login.access_token)) =>
      keycloak.checkPermissions({ permissions }, request);
    await expect(ask([{ id: 'Catalog#x' }])).rejects.toThrow('"#"');
    await expect(ask([{ id: 'Orders', scopes: ['delete,view'] }])).rejects.toThrow('","');
    await expect(ask(Array(1000).fill({ id: 'Admin' }))).rejects.toThrow('4000');
    await expect(ask([view], { headers: {} })).rejects.toThrow('No bearer in header');
  });
});

test('the deep imports work without a Keycloak object', async () => {
  const config = new Config(realm.config());
  const token = new Token(login.access_token, 'shop-api');
  class Audited extends GrantManager {}
  const manager = new Audited(config);
  expect(manager).toBeInstanceOf(Audited);
  expect(GrantManager.prototype).toBe(Object.getPrototypeOf(managerOf()));
  expect(await manager.validateAccessToken(token)).toBe(token);

  const signature = new Signature({ realmUrl: realm.issuer });
  expect(await signature.verify(token)).toBe(token);
  await expect(signature.verify(altered(token.token, { sub: 'another' }))).rejects.toThrow('invalid token (signature)');

  const rotation = new Rotation(config);
  const pem = await rotation.getJWK(token.header.kid);
  expect(verify('sha256', Buffer.from(token.signed), pem, token.signature)).toBe(true);
  expect((await rotation.retrieveJWKs()).keys.map(({ kid }) => kid)).toContain(token.header.kid);
  await expect(rotation.getJWK('unknown')).rejects.toMatchObject({ code: 'token-key-unknown' });
});
