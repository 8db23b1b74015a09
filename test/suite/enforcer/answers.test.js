// What a request costs, what the caller is told, and what the application is told.
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import pino from 'pino';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { SigningKeys } from '../../../src/tokens/signing-keys.ts';
import { acmeRealm, claimsOf, clientOf, startRealm } from '../../support/realm.js';
import { faults } from '../../support/relay.js';
import { callsDuring, ORDERS, startApp } from '../../support/shop.js';

let realm;
let reader;

beforeAll(async () => {
  const acme = acmeRealm();
  clientOf(acme, 'no-audience').webOrigins = ['https://shop.example'];
  realm = await startRealm(acme);
  reader = await realm.token('reader');
});
afterEach(() => {
  realm.relay.state = 'up';
  vi.restoreAllMocks();
});
afterAll(() => realm.close());

const config = (enforcer, client) => realm.config({ ...client, 'policy-enforcer': { paths: [ORDERS], ...enforcer } });
const CLAIMS = {
  'claim-information-point': {
    claims: { a: "{request.header['x-a']}", b: "{request.parameter['b']}", c: '{request.method}' },
  },
};

describe('cost', () => {
  test.each([
    ['the path enforcer', {}, []],
    ['the path enforcer with request claims', CLAIMS, []],
    ['lazy loading', { 'lazy-load-paths': true }, []],
    ['a route guard', {}, ['Orders:view']],
  ])('a cached grant of %s makes no call and checks no signature', async (_, enforcer, args) => {
    const app = await startApp(config(enforcer), { mount: (app, keycloak) => app.use(keycloak.enforcer(...args)) });
    const verify = vi.spyOn(SigningKeys.prototype, 'check');
    const request = async () =>
      expect(await app.status('/orders/1?b=2', reader, { headers: { 'x-a': '1' } })).toBe(200);
    await request();
    expect(verify).toHaveBeenCalled();
    verify.mockClear();
    expect(await callsDuring(realm, request)).toEqual([]);
    expect(verify).not.toHaveBeenCalled();
  });

  test('a miss on a known resource is exactly one call, by id', async () => {
    const app = await startApp(config());
    await app.keycloak.ready();
    const [id] = await realm.protection('GET', '/resource_set?name=Orders&exactName=true');
    const calls = await callsDuring(realm, () => app.status('/orders/1', reader));
    expect(calls.map(({ body }) => new URLSearchParams(body).getAll('permission'))).toEqual([[`${id}#view`]]);
  });

  test('a cold start under parallel requests shares every call', async () => {
    const calls = await callsDuring(realm, async () => {
      const app = await startApp(config({ 'lazy-load-paths': true }));
      expect(new Set(await Promise.all(Array.from({ length: 20 }, () => app.status('/orders/1', reader))))).toEqual(
        new Set([200]),
      );
    });
    const distinct = new Set(calls.map(({ url, body }) => url + body));
    // Discovery, keys, the service token, the list with its ids and its owner, the path with and without a final slash,
    // and the question.
    expect([calls.length, distinct.size]).toEqual([9, 9]);
  });

  test('trust-rpt: false asks even so', async () => {
    const app = await startApp(config({ 'trust-rpt': false }));
    expect(await app.status('/orders/1', await realm.rpt(reader, 'Orders#view'))).toBe(200);
    expect(app.decisions[0].source).toBe('server');
  });

  test('a denial is kept for denial-lifespan only', async () => {
    const app = await startApp(config({ 'decision-cache': { 'denial-lifespan': 0 } }));
    for (const _ of [1, 2]) await app.status('/orders/1', reader, { method: 'DELETE' });
    expect(app.decisions.map(({ source }) => source)).toEqual(['server', 'server']);
  });

  test('invalidate() ends cached grants and the standing of earlier RPTs, for its subject only', async () => {
    const app = await startApp(config());
    const tokens = [reader, await realm.rpt(reader, 'Orders#view'), await realm.token('editor')];
    const sources = async () => {
      for (const token of tokens) await app.status('/orders/1', token);
      return app.decisions.splice(0).map(({ source }) => source);
    };
    expect(await sources()).toEqual(['server', 'token', 'server']);
    await app.keycloak.invalidate({ subject: claimsOf(reader).sub });
    await sleep(2);
    expect(await sources()).toEqual(['server', 'server', 'cache']);
    await app.keycloak.invalidate({ resource: 'Catalog' });
    expect(await sources()).toEqual(['cache', 'cache', 'cache']);
    await app.keycloak.invalidate({ resource: 'Orders' });
    expect(await sources()).toEqual(['server', 'server', 'server']);
  });
});

describe('refusals', () => {
  test('are problem documents with a code and nothing about policies', async () => {
    const app = await startApp(config());
    const { headers, json } = await app.request('/orders/1', { token: reader, method: 'DELETE' });
    expect(headers['content-type']).toBe('application/problem+json');
    expect(json).toEqual({ type: 'about:blank', title: 'Forbidden', status: 403, code: 'permission-denied' });
    expect((await app.request('/orders/%zz', { token: reader })).json).toMatchObject({
      status: 400,
      code: 'invalid-path',
      detail: 'The path has a bad percent-escape.',
    });
  });

  test('entitlement-challenge answers a denial with KC_ETT', async () => {
    const app = await startApp(config({ 'entitlement-challenge': true }));
    const { status, headers } = await app.request('/orders/1', { token: reader, method: 'DELETE' });
    expect([status, headers['www-authenticate']]).toEqual([
      401,
      `KC_ETT realm="${realm.name}",as_uri="${realm.issuer}/authz/entitlement"`,
    ]);
    expect(await app.status('/orders/1', reader)).toBe(200);
    expect(await app.status('/unmapped', reader)).toBe(403);
  });

  test('go through accessDenied, which finds the response untouched', async () => {
    const app = await startApp(config({}, { 'enable-cors': true }));
    app.keycloak.accessDenied = (_req, res, _next, { status, headers }) =>
      res.json({ untouched: [res.statusCode, res.getHeaderNames()], status, headers });
    expect((await app.request('/orders/1')).json).toEqual({
      untouched: [200, ['x-powered-by']],
      status: 401,
      headers: { 'www-authenticate': `Bearer realm="${realm.name}"`, vary: 'Origin' },
    });
  });

  test.each([
    ['throws', () => JSON.parse('')],
    ['rejects', async () => JSON.parse('')],
  ])('are sent even if accessDenied or a listener %s', async (_, broken) => {
    const app = await startApp(config());
    app.keycloak.accessDenied = broken;
    app.keycloak.prependListener('decision', broken);
    expect(await app.status('/orders/1')).toBe(401);
    expect(await app.status('/orders/1', reader)).toBe(200);
    expect(app.decisions).toHaveLength(2);
  });

  test.each([
    '',
    '.',
    '..',
    'a.b.c',
    'e30.e30.e30',
    'x'.repeat(9000),
    '"\'<>',
    'é',
    `${btoa('{"alg":"HS256"}').replaceAll('=', '')}.e30.AAAA`,
    'bnVsbA.bnVsbA.AAAA',
  ])('the junk token %#  gets 401 without a call', async (junk) => {
    const app = await startApp(config());
    await app.keycloak.ready();
    const calls = await callsDuring(realm, async () => {
      const { status, headers } = await app.request('/orders/1', { headers: { authorization: `Bearer ${junk}` } });
      expect([status, headers['www-authenticate']]).toEqual([
        401,
        `Bearer realm="${realm.name}", error="invalid_token"`,
      ]);
    });
    expect(calls).toEqual([]);
  });

  test('a token that only ends like a cached one is verified for itself', async () => {
    const app = await startApp(config());
    expect(await app.status('/orders/1', reader)).toBe(200);
    const [header, , signature] = reader.split('.');
    expect(
      await app.status('/orders/1', [header, (await realm.token('admin')).split('.')[1], signature].join('.')),
    ).toBe(401);
  });

  test('wrong credentials give 503 and one warning that names the fix', async () => {
    const app = await startApp(config({ 'lazy-load-paths': true }, { credentials: { secret: 'not-the-secret' } }));
    for (const _ of [1, 2, 3]) expect(await app.status('/orders/1', reader)).toBe(503);
    expect(app.warnings).toEqual([expect.stringMatching(/client-rejected.*Check "resource" and "credentials"/)]);
    expect(inspect([app.warnings, app.decisions, app.decisions[0].cause], { depth: 9 })).not.toContain(
      'not-the-secret',
    );
  });
});

describe('a server that answers oddly never grants', () => {
  const json =
    (body, status = 200) =>
    (_req, res) =>
      res.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));

  describe.each([
    'uma2-configuration',
    'certs',
    'client_credentials',
    'resource_set',
    'uma-ticket',
    'protection/permission',
  ])('at %s', (stage) => {
    test.each([
      ['html'],
      ['hang'],
      ['endless'],
      ['down'],
      ['an empty object', json({})],
      ['null', json(null)],
      ['a redirect', (_req, res) => res.writeHead(302, { location: realm.issuer }).end()],
    ])('%s gives 503', async (name, fault = name) => {
      realm.relay.state = (req, res, forward, { url, body }) =>
        (url + body).includes(stage) ? (faults[fault] ?? fault)(req, res) : forward();
      const uma = stage === 'protection/permission' && { 'user-managed-access': {} };
      const app = await startApp(config(uma, { 'socket-timeout-millis': name === 'hang' ? 250 : 5000 }));
      const { status, headers } = await app.request('/orders/1', { token: reader });
      expect([status, headers['retry-after']]).toEqual([503, '1']);
    });
  });

  test.each([
    ['no entries', () => [], 403],
    ['another resource of the same name', () => [{ rsid: 'other', rsname: 'Orders', scopes: ['view'] }], 403],
    ['an entry without an id', () => [{ rsname: 'Orders', scopes: ['view'] }], 403],
    ['an entry without scopes', (rsid) => [{ rsid, claims: { c: ['GET'] } }], 403],
    ['a decision', () => ({ result: true }), 503],
    ['scopes as text', (rsid) => [{ rsid, scopes: 'view' }], 503],
    ['a grant without the pushed claims', (rsid) => [{ rsid, scopes: ['view'] }], 503],
    ['a grant with other values', (rsid) => [{ rsid, scopes: ['view'], claims: { c: ['PUT'] } }], 503],
    ['the right answer', (rsid) => [{ rsid, scopes: ['view'], claims: { c: ['GET'] } }], 200],
  ])('%s', async (name, answer, status) => {
    const app = await startApp(config(status === 403 ? {} : CLAIMS));
    await app.keycloak.ready();
    realm.relay.state = (req, res, _forward, { body }) =>
      json(answer(new URLSearchParams(body).get('permission').split('#')[0]))(req, res);
    expect(await app.status('/orders/1', reader), name).toBe(status);
  });
});

describe('enable-cors', () => {
  const cors = { 'enable-cors': true, 'cors-max-age': 600, 'cors-exposed-headers': 'X-Total' };
  const from = (origin, token) => ({ token, headers: { origin } });

  test('answers a preflight itself, and only when switched on', async () => {
    const preflight = {
      method: 'OPTIONS',
      headers: {
        origin: 'https://shop.example',
        'access-control-request-method': 'POST',
        'access-control-request-headers': 'authorization',
      },
    };
    const { status, headers } = await (await startApp(config({}, cors))).request('/orders/1', preflight);
    expect([status, headers['x-handled']]).toEqual([204, undefined]);
    expect(headers).toMatchObject({
      'access-control-allow-origin': 'https://shop.example',
      'access-control-allow-methods': 'POST',
      'access-control-allow-headers': 'authorization',
      'access-control-max-age': '600',
    });
    expect((await (await startApp(config())).request('/orders/1', preflight)).status).toBe(401);
  });

  test("holds a request to its token's origins, and lets a page read a challenge", async () => {
    const app = await startApp(config({}, cors));
    const token = await realm.token('reader', 'no-audience');
    expect((await app.request('/orders/1', from('https://shop.example', token))).headers).toMatchObject({
      'x-handled': 'yes',
      'access-control-allow-origin': 'https://shop.example',
      'access-control-expose-headers': 'WWW-Authenticate, X-Total',
      vary: 'Origin',
    });
    expect((await app.request('/orders/1', from('https://other.example', token))).json.code).toBe('origin-not-allowed');
    expect((await app.request('/orders/1', from(app.url, token))).status).toBe(200);
    expect((await app.request('/orders/1', from('https://other.example', reader))).status).toBe(200);
    expect((await app.request('/orders/1', from('https://other.example'))).headers['access-control-allow-origin']).toBe(
      'https://other.example',
    );
  });
});

describe('telling why', () => {
  test('a decision names the rule, resource, scopes and claims', async () => {
    const app = await startApp(config(CLAIMS));
    await app.status('/orders/7?b=1', reader, { method: 'DELETE' });
    expect({ ...app.decisions[0] }).toEqual({
      outcome: 'denied',
      granted: false,
      enforced: true,
      code: 'permission-denied',
      reason: 'Keycloak did not grant "delete" on "Orders".',
      status: 403,
      headers: {},
      tenant: 'default',
      method: 'DELETE',
      path: '/orders/7',
      rule: '/orders/*',
      resource: 'Orders',
      resources: ['Orders'],
      scopes: ['delete'],
      claimNames: ['b', 'c'],
      source: 'server',
    });
    expect(app.decisions[0].principal.name).toBe('reader');
  });

  test('a logger, or logging a decision, shows no token and no claim value', async () => {
    const lines = [];
    const logger = pino({ level: 'debug' }, { write: (line) => lines.push(line) });
    const claims = { token: '{keycloak.access_token}', note: "{request.parameter['note']}" };
    for (const uma of [false, true]) {
      const app = await startApp(config({ 'claim-information-point': { claims }, 'user-managed-access': uma }), {
        options: { logger },
      });
      await app.status('/orders/7?note=private-note', reader);
      lines.push(JSON.stringify(app.decisions), inspect(app.decisions, { depth: 9 }));
    }
    expect(JSON.parse(lines[0]).msg).toMatch(
      /^keycloak-enforcer: granted \(permission-granted\).*"rule":"\/orders\/\*"/,
    );
    expect(lines.join()).not.toMatch(/private-note|eyJ/);
  });
});
