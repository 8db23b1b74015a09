import { startDevServer } from 'keycloak-enforcer/testing';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../../src/dev-server/server.ts';
import { send } from '../../support/http.js';
import { claimsOf, UMA_GRANT } from '../../support/realm.js';
import { startApp } from '../../support/shop.js';
import { OIDC, wireRealm } from '../../support/wire-realm.js';

let server;
beforeAll(async () => {
  server = await startDevServer({ realm: wireRealm() });
});
afterAll(() => server?.close());

const ask = (token, permission, url = server.url) =>
  send(url, `/realms/acme${OIDC}/token`, {
    token,
    form: { grant_type: UMA_GRANT, audience: 'shop-api', permission, response_mode: 'decision' },
  });
const statusFor = async (user, overrides, permission) =>
  (await ask(await server.tokenFor(user, overrides), permission)).status;

test('config is a keycloak.json for the first resource server', () => {
  expect(server.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect(server.config).toEqual({
    realm: 'acme',
    'auth-server-url': server.url,
    'ssl-required': 'none',
    resource: 'shop-api',
    credentials: { secret: 'shop-api-secret' },
    'bearer-only': true,
    'policy-enforcer': {},
  });
});

describe('tokenFor', () => {
  test('gives a token that the server decides on', async () => {
    expect(claimsOf(await server.tokenFor('reader'))).toMatchObject({
      iss: server.issuer,
      aud: 'shop-api',
      azp: 'shop-api',
      preferred_username: 'reader',
    });
    expect([await statusFor('reader', {}, 'Catalog'), await statusFor('reader', {}, 'Admin')]).toEqual([200, 403]);
  });

  test("roles replace the user's", async () => {
    const overrides = { roles: ['admin', 'shop-api/auditor'] };
    expect(claimsOf(await server.tokenFor('reader', overrides)).resource_access).toEqual({
      'shop-api': { roles: ['auditor'] },
    });
    expect([await statusFor('reader', overrides, 'Admin'), await statusFor('reader', overrides, 'Catalog')]).toEqual([
      200, 403,
    ]);
  });

  test('client, scope and claims', async () => {
    const claims = claimsOf(
      await server.tokenFor('lead', {
        client: 'shop-spa',
        scope: 'address',
        claims: { tier: 'gold', email: undefined },
      }),
    );
    expect(claims).toMatchObject({ azp: 'shop-spa', teams: ['red', 'blue'], address: { country: 'NZ' }, tier: 'gold' });
    expect(claims).not.toHaveProperty('email');
    expect(claimsOf(await server.tokenFor('reader', { client: 'no-audience' }))).not.toHaveProperty('aud');
  });

  test('an expired token, and one of a user who logged out, are refused', async () => {
    expect(await statusFor('reader', { expiresIn: -60 }, 'Catalog')).toBe(400);
    const [editor, admin] = [await server.tokenFor('editor'), await server.tokenFor('admin')];
    server.logOut('editor');
    expect([(await ask(editor, 'Catalog')).status, (await ask(admin, 'Catalog')).status]).toEqual([400, 200]);
  });

  test.each([
    ['nobody', {}, 'The realm "acme" has no user "nobody". It has: reader, editor'],
    [undefined, {}, 'has no user "undefined"'],
    ['disabled', {}, 'The user "disabled" is disabled'],
    ['reader', { client: 'other' }, 'has no client "other"'],
    ['reader', { scope: 'other' }, 'client scopes "other"'],
    ['reader', { exp: 1 }, 'Unrecognized key: "exp". It takes client, scope, roles, expiresIn, claims.'],
    ['reader', { roles: 'admin' }, 'tokenFor: roles: '],
  ])('refuses %s with %j', async (user, overrides, message) => {
    await expect(server.tokenFor(user, overrides)).rejects.toMatchObject({
      code: 'invalid-config',
      message: expect.stringContaining(message),
    });
  });
});

test('a second server has the example realm, keys of its own, and frees its port', async () => {
  const second = await startDevServer({ client: 'other-api' });
  expect([second.config.resource, second.ignored]).toEqual(['other-api', []]);
  const foreign = await server.tokenFor('reader', { claims: { iss: second.issuer } });
  expect((await ask(foreign, 'Catalog', second.url)).status).toBe(400);
  await second.close();
  await second.close();
  await expect(send(second.url, '/realms/acme')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('a taken port', async () => {
  await expect(startDevServer({ port: Number(new URL(server.url).port) })).rejects.toMatchObject({
    code: 'port-unavailable',
  });
});

test.each([
  [{ relm: 'x' }, 'Unrecognized key: "relm"'],
  [{ realm: 7 }, 'realm: expected a path or an object'],
  [{ port: 70_000 }, 'from 0 to 65535'],
  [{ client: 'other' }, 'has no client "other"'],
  [{ realm: { realm: 'off' } }, 'Give it "enabled": true'],
])('startDevServer refuses %j', async (options, message) => {
  await expect(startDevServer(options)).rejects.toThrow(message);
});

test('each evaluation can be observed', async () => {
  const traces = [];
  const observed = await startServer({ onEvaluation: (trace) => traces.push(trace) });
  onTestFinished(observed.close);
  const form = { grant_type: 'password', client_id: 'shop-spa', username: 'reader', password: 'reader' };
  const token = (await send(observed.url, `/realms/acme${OIDC}/token`, { form })).json.access_token;
  await ask(token, 'Admin', observed.url);
  const permissions = [
    { name: 'Admin access permission', effect: 'deny', policies: [{ name: 'Role admin', effect: 'deny' }] },
  ];
  expect(traces).toMatchObject([
    {
      resourceServer: 'shop-api',
      username: 'reader',
      tokenId: claimsOf(token).jti,
      verdicts: [{ granted: false, permissions }],
    },
  ]);
});

test.each([
  ['a Host that is not one', '/realms/acme', { headers: { host: 'a/b"<' } }, 400],
  ['a bad escape', '/realms/%zz', {}, 400],
  ['a route spelt with an escaped slash', '/realms/acme/protocol%2Fopenid-connect/certs', {}, 404],
  ['a body over 10 MiB', `/realms/acme${OIDC}/token`, { body: Buffer.alloc(10 * 1024 * 1024 + 1) }, 413],
])('%s', async (_, path, options, status) => {
  expect((await send(server.url, path, options)).status).toBe(status);
});

test('dpopFor gives a bound token, and proofs that an enforcer accepts once', async () => {
  const own = await startDevServer();
  onTestFinished(() => own.close());
  const app = await startApp({ ...own.config, 'policy-enforcer': { 'local-evaluation': { mode: 'on' } } });
  const reader = await own.dpopFor('reader');
  const headers = await reader.headers('GET', `${app.url}/orders/7?page=2`);
  const status = () => app.status('/orders/7?page=2', undefined, { headers });
  expect([await status(), await status(), await app.status('/orders/7', reader.token)]).toEqual([200, 401, 401]);
});
