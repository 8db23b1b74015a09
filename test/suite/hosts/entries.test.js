// What the entries for Fastify, Koa, Hono and fetch handlers have in common, and what each host does its own way.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import middie from '@fastify/middie';
import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { ConfigError } from 'keycloak-enforcer';
import { enforcer as forFastify } from 'keycloak-enforcer/fastify';
import { enforcer as forFetch } from 'keycloak-enforcer/fetch';
import { enforcer as forHono } from 'keycloak-enforcer/hono';
import { enforcer as forKoa } from 'keycloak-enforcer/koa';
import Koa from 'koa';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { entries, hosts, koaMount, listenFastify, listenFetch } from '../../support/hosts.js';
import { listen, send } from '../../support/http.js';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { ORDERS, watchedKeycloak } from '../../support/shop.js';

const LISTED = 'https://app.example';
let realm;
let token;

beforeAll(async () => {
  const acme = acmeRealm();
  clientOf(acme, 'shop-spa').webOrigins = [LISTED];
  realm = await startRealm(acme);
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const watched = (rules = {}, top = {}, options = {}) =>
  watchedKeycloak(realm.config({ 'policy-enforcer': rules, ...top }), options);
const shared = (...args) => ({ keycloak: watched(...args).keycloak });
const pushing = (claims, path = '/downloads', name = 'Downloads') => ({
  paths: [{ path, name, 'claim-information-point': { claims } }],
  'max-body-bytes': 1000,
});
const BY_BODY = pushing({ country: "{request.body['/country']}" });
const BY_ROUTE = { 'claim-information-point': { claims: { country: "{request.pathParameter['country']}" } } };
const pushed = ({ json }) => json.permissions[0].claims;
const outcome = ({ status, json }) => (status === 200 ? status : `${status} ${json?.code}`);

async function open(serving) {
  const { url, close } = await serving;
  onTestFinished(close);
  const ask = (path, options) => send(url, path, { token, ...options });
  const statuses = (...paths) => Promise.all(paths.map(async (path) => (await ask(path)).status));
  return Object.assign(ask, { url, statuses });
}

describe.each(Object.entries({ Fastify: forFastify, Koa: forKoa, Hono: forHono, fetch: forFetch }))(
  'the options of %s',
  (_host, enforcer) => {
    test('make an instance, or share one', async () => {
      const guard = enforcer({ config: realm.config() });
      await guard.ready();
      expect(enforcer({ keycloak: guard.keycloak }).keycloak).toBe(guard.keycloak);
      await guard.close();
    });

    test('are checked at once', () => {
      const { keycloak } = shared();
      const config = realm.config();
      expect(() => enforcer({ config, cookies: true })).toThrow(/"cookies" is for browser login/);
      expect(() => enforcer({ config, keycloak })).toThrow(/"config" cannot go with "keycloak"/);
      expect(() => enforcer({ confg: config })).toThrow(/Did you mean "config"/);
      expect(() => enforcer({ keycloak: {} })).toThrow(ConfigError);
      expect(() => enforcer({ keycloak }).require()).toThrow(ConfigError);
      expect(() => enforcer({ keycloak }).require('Orders', { claim() {} })).toThrow(/^require\(\)/);
    });

    test('need no secret for route guards alone', async () => {
      const guard = enforcer({ config: realm.config({ credentials: undefined }) });
      onTestFinished(guard.close);
      await expect(guard.ready()).rejects.toThrow(/credentials/);
      guard.require('Orders:view');
      await expect(guard.ready()).resolves.toBeUndefined();
    });
  },
);

describe.each(Object.keys(entries))('%s', (host) => {
  const start = (rules, top, app) => open(hosts[host](watched(rules, top).keycloak, app));

  test('refuses with a problem document, and lets report-only through', async () => {
    const ask = await start({ paths: [ORDERS, { path: '/admin/*', name: 'Admin', 'report-only': true }] });
    const { status, headers, json } = await ask('/orders/1', { token: undefined });
    expect([status, json.code, headers['cache-control']]).toEqual([401, 'no-token', 'no-store']);
    expect(headers['content-type']).toMatch(/^application\/problem\+json/);
    expect(headers['www-authenticate']).toBe(`Bearer realm="${realm.name}"`);
    expect((await ask('/orders/1', { method: 'HEAD', token: undefined })).status).toBe(401);
    expect(outcome(await ask('/admin/x'))).toBe(200);
  });

  test.each(['before', 'after'])('pushes a body claim, with the parser %s the guard', async (json) => {
    const ask = await start(BY_BODY, {}, { json });
    const chunked = { headers: { 'transfer-encoding': 'chunked' } };
    expect(outcome(await ask('/downloads', { json: { country: 'XX' }, ...chunked }))).toBe('403 permission-denied');
    const granted = await ask('/downloads', { json: { country: 'DE' }, ...chunked });
    expect([pushed(granted), granted.json.body]).toEqual([{ country: ['DE'] }, { country: 'DE' }]);
    const large = { json: { padding: 'x'.repeat(2000), country: 'XX' }, ...chunked };
    const isParsed = json === 'before' && (host === 'Koa' || host === 'Hono');
    expect(outcome(await ask('/downloads', large))).toBe(isParsed ? '403 permission-denied' : '413 body-too-large');
  });

  test('pushes the address, and a repeated header as the host shows it', async () => {
    const ask = await start(pushing({ from: '{request.remoteAddr}', a: "{request.header['a']}" }, '/echo', 'Echo'));
    const { from, a } = pushed(await ask('/echo', { headers: { a: ['1', '2'] } }));
    expect([from, a.toSorted()]).toEqual([['127.0.0.1'], ['Hono', 'fetch'].includes(host) ? ['1, 2'] : ['1', '2']]);
  });

  test('answers for CORS', async () => {
    const ask = await start({}, { 'enable-cors': true });
    const from = (origin, more) => ask('/orders', { ...more, headers: { origin, ...more?.headers } });
    const preflight = await from(LISTED, { method: 'OPTIONS', headers: { 'access-control-request-method': 'PUT' } });
    expect([preflight.status, preflight.headers['access-control-allow-methods']]).toEqual([204, 'PUT']);
    const granted = await from(LISTED);
    expect(granted.headers).toMatchObject({
      'access-control-allow-origin': LISTED,
      vary: 'Origin',
      'x-handled': 'yes',
    });
    expect(outcome(await from(ask.url))).toBe(200);
    expect(outcome(await from('https://elsewhere.example'))).toBe('403 origin-not-allowed');
  });
});

describe.each(Object.keys(hosts))('token-query-parameter on %s', (host) => {
  test('serves a GET alone, is refused beside another token, and reaches no claim or log', async () => {
    const lines = [];
    const logger = { debug: (line) => lines.push(line), warn() {} };
    const rules = pushing({ a: "{request.parameter['a']}", t: "{request.parameters['jwt']}" }, '/echo', 'Echo');
    const { keycloak, decisions } = watched(rules, { 'token-query-parameter': 'jwt' }, { logger });
    const ask = await open(hosts[host](keycloak));
    const path = `/echo?a=1&jwt=${token}`;
    expect(pushed(await ask(path, { token: undefined }))).toEqual({ a: ['1'] });
    expect(outcome(await ask(path, { token: undefined, method: 'DELETE' }))).toBe('401 no-token');
    expect(outcome(await ask(path))).toBe('400 ambiguous-token');
    expect(outcome(await ask(`${path}&jwt=x`, { token: undefined }))).toBe('400 ambiguous-token');
    expect(lines).toHaveLength(4);
    expect(JSON.stringify([lines, decisions])).not.toContain(token.slice(-20));
  });
});

test('token-query-parameter is off by default, and picks the tenant where it is on', async () => {
  const tenants = { a: realm.config({ 'token-query-parameter': 'jwt' }), b: realm.config({ realm: 'other' }) };
  const [off, on] = await Promise.all([
    open(hosts.Koa(watched().keycloak)),
    open(hosts.Koa(watchedKeycloak(undefined, { tenants }).keycloak, { guards: [{ path: '/', permissions: 'Echo' }] })),
  ]);
  expect(outcome(await off(`/orders?access_token=${token}`, { token: undefined }))).toBe('401 no-token');
  expect((await on(`/?jwt=${token}`, { token: undefined })).json.tenant).toBe('a');
});

describe('Fastify', () => {
  const ok = async () => 'ok';

  test('guards the scope that registers it, by the rewritten path with its prefix', async () => {
    const guard = forFastify(shared());
    const app = Fastify({ rewriteUrl: ({ url }) => url.replace(/^\/v1/, '') }).get('/admin/free', ok);
    app.register(async (scope) => void scope.get('/:name', ok).register(guard), { prefix: '/api' });
    const ask = await open(listenFastify(app));
    expect(await ask.statuses('/admin/free', '/v1/api/items', '/v1/api/settings')).toEqual([200, 200, 403]);
  });

  test.each([
    [{ routerOptions: { useSemicolonDelimiter: true } }, '/api/settings;a/b', '/downloads;country=XX'],
    [{ routerOptions: { ignoreDuplicateSlashes: true } }, '//api///settings', '//downloads?country=XX'],
  ])('goes by %j', async (options, ...forbidden) => {
    const claims = { country: "{request.parameter['country']}" };
    const app = Fastify(options).register(forFastify(shared({ 'claim-information-point': { claims } })));
    const ask = await open(listenFastify(app.get('/api/settings', ok).get('/downloads', ok)));
    expect(await ask.statuses(...forbidden, forbidden[1].replace('XX', 'DE'))).toEqual([403, 403, 200]);
  });

  test.each(['onRequest', 'preHandler'])('a route guard in %s reads the body and the parameters', async (hook) => {
    const claims = { country: "{request.body['/country']}", id: "{request.pathParameter['id']}" };
    const guard = forFastify(shared({ 'claim-information-point': { claims } }));
    const schema = { params: { type: 'object', properties: { id: { type: 'integer' } } } };
    const app = Fastify().post('/:id', { schema, [hook]: guard.require('Downloads') }, async (request) => [
      request.body,
      request.authorization.permissions[0].claims,
    ]);
    const post = (country) => app.inject({ url: '/7', method: 'POST', headers, payload: { country } });
    const headers = { authorization: `Bearer ${token}` };
    expect((await post('XX')).statusCode).toBe(403);
    expect((await post('DE')).json()).toEqual([{ country: 'DE' }, { country: ['DE'], id: ['7'] }]);
  });

  test('a body that a parser hands on as a stream is still read', async () => {
    const guard = forFastify(shared({ 'claim-information-point': BY_BODY.paths[0]['claim-information-point'] }));
    const app = Fastify().addContentTypeParser('application/json', (_request, stream, done) => done(null, stream));
    const ask = await open(listenFastify(app.post('/', { preHandler: guard.require('Downloads') }, ok)));
    expect(outcome(await ask('/', { json: { country: 'XX' } }))).toBe('403 permission-denied');
  });

  test('hooks see a refusal, and the handler does not run if the caller leaves while they do', async () => {
    const [handler, seen] = [vi.fn(ok), []];
    const app = Fastify().register(forFastify(shared()));
    app.get('/admin/x', handler).addHook('onSend', async (request, reply) => {
      caller.destroy();
      await once(request.raw.socket, 'close');
      seen.push(reply.statusCode);
    });
    const caller = connect(new URL((await open(listenFastify(app))).url).port, '127.0.0.1');
    caller.write('GET /admin/x HTTP/1.1\r\nHost: a\r\n\r\n');
    await vi.waitFor(() => expect(seen).toEqual([401]), 10_000);
    await sleep(20);
    expect(handler).not.toHaveBeenCalled();
  });

  test('the Connect middleware runs the handler once, for a grant alone', async () => {
    const handler = vi.fn(() => sleep(10, 'ok'));
    const guard = shared().keycloak.enforcer();
    const app = Fastify().addHook('onRequest', (request, reply, done) => guard(request.raw, reply.raw, done));
    const ask = await open(listenFastify(app.get('/*', handler)));
    expect(await ask.statuses('/admin/x', '/orders')).toEqual([403, 200]);
    expect(handler).toHaveBeenCalledOnce();
  });

  test('under middie, the Connect middleware reads a path as the router may', async () => {
    const app = await Fastify({ routerOptions: { useSemicolonDelimiter: true } }).register(middie);
    app.use(shared({ paths: [{ path: '/admin/help', 'enforcement-mode': 'DISABLED' }] }).keycloak.enforcer());
    const ask = await open(listenFastify(app.get('/admin/:page', ok).get('/api/settings', ok)));
    expect(await ask.statuses('/admin/help', '/admin/HELP', '/api/settings;a/b')).toEqual([200, 403, 403]);
  });
});

describe('Koa', () => {
  const ok = (ctx) => {
    ctx.body = 'ok';
  };
  const serve = (...middleware) => open(listen(middleware.reduce((app, each) => app.use(each), new Koa()).callback()));
  const rewrite = (from, to) => (ctx, next) => {
    ctx.url = ctx.url.replace(from, to);
    return next();
  };

  test.each([
    ['after a rewrite', (guard) => [rewrite(/^\/v1/, ''), guard], '/v1/api/'],
    ['inside two mounts', (guard) => [koaMount('/api', koaMount('/caf%C3%A9', guard)), guard], '/api/'],
    ['inside a mount, after a rewrite', (guard) => [rewrite(/^\/old/, '/api'), koaMount('/api', guard)], '/old/'],
    [
      'past a mount',
      (guard) => [koaMount('/catalog', (_, next) => next()), rewrite(/^\/catalog/, '/api'), guard],
      '/catalog/',
    ],
  ])('goes by the whole path %s', async (_name, around, prefix) => {
    const ask = await serve(...around(forKoa(shared())), ok);
    expect(await ask.statuses(`${prefix}items`, `${prefix}settings`, `${prefix}caf%C3%A9/1`)).toEqual([200, 403, 403]);
  });

  test("a route guard has the router's parameters, and earlier middleware sees its refusal", async () => {
    const router = new Router().get('/:country', forKoa(shared(BY_ROUTE)).require('Downloads'), ok);
    const ask = await serve((ctx, next) => next().then(() => ctx.set('x-seen', ctx.status)), router.routes());
    expect([(await ask('/DE')).headers['x-seen'], (await ask('/XX')).headers['x-seen']]).toEqual(['200', '403']);
  });

  test("a parser's placeholder is not taken for the body", async () => {
    const ask = await serve(bodyParser({ enableTypes: ['form'] }), forKoa(shared(BY_BODY)), ok);
    expect(outcome(await ask('/downloads', { json: { country: 'XX' } }))).toBe('403 permission-denied');
  });
});

describe('Hono', () => {
  const headers = () => ({ authorization: `Bearer ${token}` });
  const ok = (c) => c.text('ok');

  test('goes by the whole path under route(), and by getPath', async () => {
    const api = new Hono().use(forHono(shared())).get('*', ok);
    const getPath = (request) => new URL(request.url).pathname.replace(/^\/v1/, '');
    const ask = await open(listenFetch(new Hono({ getPath }).route('/api', api).fetch));
    expect(await ask.statuses('/v1/api/items', '/v1/api/settings')).toEqual([200, 403]);
  });

  test.each([
    ['nobody', () => {}, [403, 200]],
    ['parseBody()', (request) => request.parseBody(), [403, 200]],
    ['formData()', (request) => request.formData(), [403, 200]],
    ['arrayBuffer()', (request) => request.arrayBuffer(), [403, 200]],
    ['the raw request', (request) => request.raw.text(), [503, 503]],
  ])('an upload that %s has read first', async (_name, read, expected) => {
    const app = new Hono()
      .use(async (c, next) => {
        await read(c.req);
        await next();
      })
      .use(forHono(shared(pushing({ country: "{request.parameter['country']}" }))))
      .post('*', async (c) => c.text(await (await c.req.parseBody()).file.text()));
    const post = (country) => {
      const body = new FormData();
      body.set('country', country);
      body.set('file', new Blob(['report']));
      return app.request('/downloads', { method: 'POST', headers: headers(), body });
    };
    const [embargoed, other] = [await post('XX'), await post('DE')];
    expect([embargoed.status, other.status]).toEqual(expected);
    if (other.ok) expect(await other.text()).toBe('report');
  });

  test("a route guard has the route's parameters, and keeps the headers of earlier middleware", async () => {
    const app = new Hono().use((c, next) => c.header('x-earlier', 'yes') ?? next());
    app.get('/:country', forHono(shared(BY_ROUTE)).require('Downloads'), ok);
    const [granted, refused] = await Promise.all(
      ['/DE', '/XX'].map((path) => app.request(path, { headers: headers() })),
    );
    expect([granted.status, refused.status, refused.headers.get('x-earlier')]).toEqual([200, 403, 'yes']);
  });
});

describe('fetch', () => {
  const requestOf = (path, init) =>
    new Request(`https://shop.example${path}`, {
      ...init,
      headers: { authorization: `Bearer ${token}`, ...init?.headers },
    });

  test("further arguments pass through, and Next.js's parameters reach a claim", async () => {
    const guard = forFetch(shared(BY_ROUTE));
    const handler = guard.require('Downloads')((_request, _context, extra) => new Response(extra));
    const call = (country) => handler(requestOf('/'), { params: Promise.resolve({ country }) }, 'extra');
    expect([(await call('XX')).status, await (await call('DE')).text()]).toEqual([403, 'extra']);
  });

  test('what cannot be known is refused: the address, and a body that is gone', async () => {
    const guard = forFetch(shared(pushing({ from: '{request.remoteAddr}', country: "{request.body['/country']}" })));
    const handler = guard(() => Response.json({ code: 'handled' }));
    const codeOf = async (...args) => (await (await handler(...args)).json()).code;
    const used = requestOf('/downloads', { method: 'POST', body: '{}' });
    await used.text();
    const [deno, bun] = [{ remoteAddr: { hostname: '::1' } }, { requestIP: () => ({ address: '::1' }) }];
    expect(await codeOf(requestOf('/downloads'))).toBe('address-unavailable');
    expect(await codeOf(requestOf('/downloads'), bun)).toBe('handled');
    expect(await codeOf(used, deno)).toBe('body-unavailable');
  });

  test('CORS headers are added to an answer that cannot be changed', async () => {
    const handler = forFetch(shared({}, { 'enable-cors': true }))(() => Response.redirect(`${LISTED}/done`));
    const { status, headers } = await handler(requestOf('/orders', { headers: { origin: LISTED } }));
    expect([status, headers.get('access-control-allow-origin')]).toEqual([302, LISTED]);
  });
});

test('the Connect middleware says so when another host is given it', async () => {
  const guard = watched().keycloak.enforcer();
  const errors = [];
  const koa = await open(
    listen(
      new Koa()
        .on('error', (error) => errors.push(error))
        .use(guard)
        .callback(),
    ),
  );
  const fastify = await open(listenFastify(Fastify().get('/orders/1', { preHandler: guard }, async () => 'served')));
  expect(await koa.statuses('/orders/1')).toEqual([500]);
  expect(errors[0].message).toMatch(/This is Connect middleware/);
  expect((await fastify('/orders/1')).json.message).toMatch(/keycloak-enforcer\/fastify/);
});
