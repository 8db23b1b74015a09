import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hosts } from '../../support/hosts.js';
import { listen, send } from '../../support/http.js';
import { startRealm, UMA_GRANT } from '../../support/realm.js';
import { callsDuring, startApp, watchedKeycloak } from '../../support/shop.js';

const SEED = 20_261_220;
let realm;
let token;

beforeAll(async () => {
  realm = await startRealm();
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const escapeAll = (text) => [...Buffer.from(text)].map((byte) => `%${byte.toString(16).padStart(2, '0')}`).join('');
const insert = (...pieces) =>
  fc.constantFrom(...pieces).map((piece) => (path, at) => path.slice(0, at) + piece + path.slice(at));
const atSlash = (...pieces) =>
  fc
    .constantFrom(...pieces)
    .map((piece) => (path, at) => path.slice(0, at) + path.slice(at).replace(/\/|$/, (slash) => piece + slash));
const changeOne = (change) =>
  fc.constant((path, at) => path.slice(0, at) + change(path.charAt(at)) + path.slice(at + 1));

const respelling = fc.oneof(
  { weight: 3, arbitrary: changeOne((letter) => letter.toUpperCase()) },
  { weight: 3, arbitrary: changeOne(escapeAll) },
  {
    weight: 4,
    arbitrary: atSlash(
      '/',
      '/',
      ';v=1',
      '%3Bv',
      ';.css',
      '/.',
      '/health/..',
      '/health/%2e%2E',
      '/..;',
      '%20',
      '.',
      '?',
      '#',
    ),
  },
  insert('%00', '\\', '%2F', '%25', '%', '%09', '?a=.css', '#.css'),
  fc.constantFrom('http://localhost', '//localhost', '/health/..').map((prefix) => (path) => prefix + path),
);

// Handlers that the reader is denied, under their plain spellings.
const FORBIDDEN = [
  '/admin/users',
  '/admin',
  '/api/settings',
  '/api/caf%C3%A9/1',
  '/documents/2',
  '/documents/2/comments',
];

describe.each(['Express 5', 'Express 4'])('on %s', (framework) => {
  const open = ['/health/*', '/*.css'].map((path) => ({ path, 'enforcement-mode': 'DISABLED' }));
  const paths = [...open, { name: 'Documents', path: '/documents/{id}/*' }];

  test.each([
    ['in front', 'use'],
    ['inside each router', 'router'],
  ])('with the enforcer %s, no spelling reaches a handler that the plain path is denied', async (_, place) => {
    const reached = (_req, res) => res.status(299).end();
    const mount = (app, keycloak, express) => {
      const guard = keycloak.enforcer();
      const router = () => (place === 'router' ? express.Router().use(guard) : express.Router());
      const unlessFirst = (req, res, next) => (req.params.id === '1' ? next() : reached(req, res));
      if (place === 'use') app.use(guard);
      app.use('/admin', router().use(reached));
      app.use('/api', router().get('/settings', reached).use('/caf%C3%A9', reached));
      app.use('/documents', router().get(['/:id', '/:id/comments'], unlessFirst));
      app.use((_error, _req, res, _next) => res.status(400).end());
    };
    // PERMISSIVE, so that a spelling that no rule covers would get through.
    const app = await startApp(
      realm.config({ 'policy-enforcer': { 'enforcement-mode': 'PERMISSIVE', 'lazy-load-paths': true, paths } }),
      { framework, mount },
    );
    const admin = await realm.token('admin');
    for (const path of FORBIDDEN) expect(await app.status(path, token)).toBe(403);
    expect(await app.status('/API//Settings/', admin)).not.toBe(403);
    expect(await app.status('/API/Settings/', admin)).toBe(299);

    const statuses = new Set();
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...FORBIDDEN),
        fc.array(fc.tuple(respelling, fc.nat()), { minLength: 1, maxLength: 3 }),
        fc.boolean(),
        async (plain, changes, anonymous) => {
          const spelt = changes.reduce((path, [respell, at]) => respell(path, 1 + (at % path.length)), plain);
          const status = await app.status(spelt, anonymous ? undefined : token);
          statuses.add(status);
          expect(status, spelt).not.toBe(299);
        },
      ),
      { seed: SEED, numRuns: 400 },
    );
    expect([...statuses]).toEqual(expect.arrayContaining([400, 401, 403]));
  });
});

describe('on every host', () => {
  const ROUTES = ['/admin/help', '/admin/:page', '/api/settings', '/api/caf%C3%A9/:id'];
  const paths = [{ path: '/admin/help', 'enforcement-mode': 'DISABLED' }];

  test.each([
    ...Object.keys(hosts).map((host) => [host, {}]),
    ['Fastify', { caseSensitive: false, ignoreTrailingSlash: true }],
    ['Fastify', { ignoreDuplicateSlashes: true, useSemicolonDelimiter: true }],
    ['Koa', { sensitive: true, strict: true }],
    ['Hono', { strict: false }],
  ])('%s, with the router options %j: no spelling of any path reaches a forbidden handler', async (host, router) => {
    const { keycloak } = watchedKeycloak(
      realm.config({ 'policy-enforcer': { 'enforcement-mode': 'PERMISSIVE', paths } }),
    );
    const { url, close } = await hosts[host](keycloak, { routes: ROUTES, router });
    onTestFinished(close);
    const routeOf = async (path, token) => (await send(url, path, { token })).json?.route;
    expect(await routeOf('/admin/help')).toBe('/admin/help');
    expect(await routeOf('/admin/users', await realm.token('admin'))).toBe('/admin/:page');

    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom('/admin/help', '/admin/users', '/api/settings', '/api/caf%C3%A9/1'),
        fc.array(fc.tuple(respelling, fc.nat()), { minLength: 1, maxLength: 2 }),
        fc.boolean(),
        async (plain, changes, anonymous) => {
          const spelt = changes.reduce((path, [respell, at]) => respell(path, 1 + (at % path.length)), plain);
          expect([undefined, '/admin/help'], spelt).toContain(await routeOf(spelt, anonymous ? undefined : token));
        },
      ),
      { seed: SEED, numRuns: 100 },
    );
  });
});

test('no request text changes the structure of the claims, or of a call to Keycloak or a claim service', async () => {
  const received = [];
  const service = await listen(async (req, res) => {
    received.push({ url: req.url, body: JSON.parse(Buffer.concat(await req.toArray())) });
    res.end('{}');
  });
  onTestFinished(service.close);
  const value = "{request.body['/v']}";
  const point = {
    claims: { body: `<${value}>`, query: "<{request.parameter['v']}>" },
    http: { url: `${service.url}/fixed/x${value}/end?q=x${value}x`, method: 'POST', body: { text: `<${value}>` } },
  };
  const app = await startApp(
    realm.config({
      'policy-enforcer': {
        'decision-cache': { lifespan: 0 },
        paths: [{ name: 'Echo', path: '/echo/*', 'claim-information-point': point }],
      },
    }),
  );
  await app.keycloak.ready();
  const [echoId] = await realm.protection('GET', '/resource_set?name=Echo&exactName=true');
  const hostile = fc.constantFrom(
    '"',
    '\\',
    '"],"admin":["',
    '&permission=Admin',
    '#',
    ',',
    '?',
    '/',
    '=',
    '%',
    '$&',
    '$1',
    '{keycloak.access_token}',
    '\r\n',
    '\0',
    '+',
    ' ',
    '__proto__',
  );
  const text = fc
    .array(fc.oneof(hostile, fc.string({ unit: 'grapheme', maxLength: 3 })), { maxLength: 6 })
    .map((pieces) => pieces.join(''));

  await fc.assert(
    fc.asyncProperty(text, async (v) => {
      // These are refused, as claims.test.js shows.
      fc.pre(v !== '' && !v.includes('..'));
      let response;
      const calls = await callsDuring(
        realm,
        async () => (response = await app.request(`/echo?v=${encodeURIComponent(v)}`, { token, json: { v } })),
      );
      const claims = { body: [`<${v}>`], query: [`<${v}>`] };
      expect(response.json.permissions).toEqual([{ rsid: echoId, rsname: 'Echo', claims }]);
      const form = calls
        .filter(({ body }) => body.includes('uma-ticket'))
        .flatMap(({ body }) => [...new URLSearchParams(body)]);
      expect(form).toEqual([
        ['grant_type', UMA_GRANT],
        ['audience', 'shop-api'],
        ['permission', echoId],
        ['response_mode', 'permissions'],
        ['claim_token', Buffer.from(JSON.stringify(claims)).toString('base64url')],
        ['claim_token_format', 'urn:ietf:params:oauth:token-type:jwt'],
        ['subject_token', token],
      ]);
      const { url, body } = received.pop();
      const { pathname, searchParams } = new URL(url, service.url);
      expect([pathname.split('/').map(decodeURIComponent), [...searchParams], body]).toEqual([
        ['', 'fixed', `x${v}`, 'end'],
        [['q', `x${v}x`]],
        { text: `<${v}>` },
      ]);
    }),
    { seed: SEED, numRuns: 120 },
  );
});
