// Letter case and the final slash, which patterns ignore and some routers mind.
import connect from 'connect';
import express5 from 'express';
import express4 from 'express4';
import { enforcer as forKoa } from 'keycloak-enforcer/koa';
import Koa from 'koa';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hosts, koaMount } from '../../support/hosts.js';
import { listen, send } from '../../support/http.js';
import { acmeRealm, startRealm } from '../../support/realm.js';
import { addResource, watchedKeycloak } from '../../support/shop.js';

let realm;
let reader;
let admin;

beforeAll(async () => {
  const acme = acmeRealm();
  addResource(acme, { name: 'News', uris: ['/admin/news'] }, 'Role user');
  addResource(acme, { name: 'Wiki', uris: ['/admin/Wiki/*'] }, 'Role user');
  realm = await startRealm(acme);
  [reader, admin] = await Promise.all([realm.token('reader'), realm.token('admin')]);
});
afterAll(() => realm.close());

const open = (...paths) => paths.map((path) => ({ path, 'enforcement-mode': 'DISABLED' }));
const ADMIN = { path: '/admin/*', name: 'Admin' };
const keycloakOf = (rules) => watchedKeycloak(realm.config({ 'policy-enforcer': rules })).keycloak;

async function statusesOn(serving) {
  const { url, close } = await serving;
  onTestFinished(close);
  return (token, ...paths) => Promise.all(paths.map(async (path) => (await send(url, path, { token })).status));
}

const start = (rules, host = 'Fastify', app = {}) => statusesOn(hosts[host](keycloakOf(rules), app));

test.each([
  ['Express 5', undefined, [200, 200]],
  ['Express 4', undefined, [200, 200]],
  ['Connect', undefined, [401, 401]],
  ['node:http', undefined, [401, 401]],
  ['Fastify', {}, [401, 401]],
  ['Fastify', { caseSensitive: false }, [200, 401]],
  ['Fastify', { ignoreTrailingSlash: true }, [401, 200]],
  ['Koa', {}, [401, 401]],
  ['Hono', {}, [401, 401]],
  ['Hono', { strict: false }, [401, 200]],
  ['fetch', undefined, [401, 401]],
])('%s with %j: a public path in another spelling gets %j', async (host, router, expected) => {
  const statuses = await start({ paths: [...open('/admin/help'), ADMIN] }, host, { router });
  expect(await statuses(undefined, '/admin/help', '/admin/HELP', '/admin/help/')).toEqual([200, ...expected]);
  expect(await statuses(admin, '/admin/HELP', '/admin/help/')).toEqual([200, 200]);
});

test('each kind of pattern is public only as it is written', async () => {
  const paths = [...open('/admin/Faq/', '/admin/*.css', '/admin/pub*', '/admin/v{n}/keys', '/admin/docs/*'), ADMIN];
  const statuses = await start({ paths });
  const asWritten = ['/admin/Faq/', '/admin/A.css', '/admin/pubLIC', '/admin/vX/keys', '/admin/docs/A/'];
  const otherwise = ['/admin/faq/', '/admin/Faq', '/admin/a.CSS', '/admin/a.css/', '/admin/Public', '/admin/Vx/keys'];
  expect(await statuses(undefined, ...asWritten)).toEqual(asWritten.map(() => 200));
  expect(await statuses(reader, ...otherwise)).toEqual(otherwise.map(() => 403));
});

test('entries that differ in spelling alone are each public', async () => {
  const statuses = await start({ paths: [...open('/help', '/help/'), ADMIN] });
  expect(await statuses(undefined, '/help', '/help/', '/Help')).toEqual([200, 200, 401]);
});

test('a reading that no rule covers adds no need, unless the other is public', async () => {
  const paths = [...open('/health'), { path: '/catalog', name: 'Catalog' }, ADMIN];
  const statuses = await start({ paths, 'context-path': '/shop', 'on-deny-redirect-to': '/shop/denied' });
  expect(await statuses(reader, '/shop/CATALOG', '/shop/catalog/', '/SHOP/catalog')).toEqual([200, 200, 200]);
  expect(await statuses(reader, '/shop/ADMIN/x', '/shop/HEALTH', '/SHOP/health')).toEqual([403, 403, 403]);
  expect(await statuses(undefined, '/shop/health', '/shop/denied', '/shop/Denied')).toEqual([200, 200, 401]);
});

test.each([false, true])("the server's URIs and instances are read both ways (lazily: %s)", async (lazy) => {
  const statuses = await start({ 'lazy-load-paths': lazy });
  const otherwise = ['/admin/NEWS', '/admin/news/', '/admin/wiki/1'];
  expect(await statuses(reader, '/admin/news', '/admin/Wiki/1', '/DOCUMENTS/1')).toEqual([200, 200, 200]);
  expect(await statuses(reader, ...otherwise)).toEqual([403, 403, 403]);
  expect(await statuses(admin, ...otherwise)).toEqual([200, 200, 200]);
});

test('a rule that only reports does not waive the enforced one beside it', async () => {
  const statuses = await start({ paths: [{ path: '/admin/trial', name: 'Admin', 'report-only': true }, ADMIN] });
  expect(await statuses(reader, '/admin/trial', '/admin/TRIAL')).toEqual([200, 403]);
});

test("Fastify gives `/admin/` to `/admin/:id`, so that route's rule must pass too", async () => {
  const guarded = ['/admin/{id}', '/admin/{id}/keys'].map((path) => ({ path, name: 'Admin' }));
  const rules = { paths: [...['/admin', '/admin/keys'].map((path) => ({ path, name: 'News' })), ...guarded] };
  const statuses = await start(rules, 'Fastify', { routes: ['/admin/:id', '/admin/:id/keys'] });
  expect(await statuses(reader, '/admin', '/admin/', '/admin//keys')).toEqual([200, 403, 403]);
  expect(await statuses(admin, '/admin/')).toEqual([200]);
  expect(await (await start(rules, 'Express 5'))(reader, '/admin/')).toEqual([200]);
});

test.each(['Connect', 'Koa'])('%s: a prefix that a rewrite has dropped does not make a path public', async (host) => {
  const keycloak = keycloakOf({ paths: [...open('/en/*'), ADMIN] });
  const rewrite = (req) => Object.assign(req, { url: req.url.replace(/^\/en/, '') });
  const listener =
    host === 'Koa'
      ? new Koa()
          .use((ctx, next) => rewrite(ctx.req) && next())
          .use(koaMount('/admin', forKoa({ keycloak })))
          .use((ctx) => Object.assign(ctx, { status: 200 }))
          .callback()
      : connect()
          .use((req, _res, next) => rewrite(req) && next())
          .use(keycloak.enforcer())
          .use((_req, res) => res.end());
  const statuses = await statusesOn(listen(listener));
  expect(await statuses(reader, '/en/admin/users', '/en/about')).toEqual([403, 200]);
  expect(await statuses(admin, '/en/admin/users')).toEqual([200]);
});

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
])('%s', (_name, express) => {
  const ok = (_req, res) => res.end();
  const pages = (router, help = '/help') => router.get(help, ok).get('/*rest', ok).use(ok);
  const paths = [...open('/admin/help'), { path: '/admin/news', name: 'News' }, ADMIN];

  test.each([
    ['its own setting', () => express().enable('case sensitive routing'), () => pages(express.Router())],
    ['a router', express, () => pages(express.Router({ caseSensitive: true }))],
    ['a router in a router', express, () => express.Router().use(pages(express.Router({ caseSensitive: true })))],
    ['a mounted application', express, () => pages(express().enable('case sensitive routing'))],
    [
      'an application in a router',
      express,
      () => express.Router().use(pages(express().enable('case sensitive routing'))),
    ],
    ['a regular expression', express, () => pages(express.Router(), /^\/help$/)],
  ])('minds letter case by %s, in any part of the path', async (_how, create, inner) => {
    const statuses = await statusesOn(listen(create().use(keycloakOf({ paths }).enforcer()).use('/admin', inner())));
    expect(await statuses(reader, '/admin/help', '/admin/news')).toEqual([200, 200]);
    expect(await statuses(reader, '/admin/HELP', '/admin/NEWS', '/ADMIN/NEWS')).toEqual([403, 403, 403]);
  });

  test('minds the final slash alone by a strict router', async () => {
    const app = express().use(keycloakOf({ paths }).enforcer());
    const statuses = await statusesOn(listen(app.use('/admin', pages(express.Router({ strict: true })))));
    expect(await statuses(undefined, '/admin/HELP', '/admin/help/')).toEqual([200, 401]);
  });
});
