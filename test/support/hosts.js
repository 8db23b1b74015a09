// One application, described once and served by each host through its own entry and router.
import { getRequestListener } from '@hono/node-server';
import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { enforcer as forFastify } from 'keycloak-enforcer/fastify';
import { enforcer as forFetch } from 'keycloak-enforcer/fetch';
import { enforcer as forHono } from 'keycloak-enforcer/hono';
import { enforcer as forKoa } from 'keycloak-enforcer/koa';
import Koa from 'koa';
import { listen } from './http.js';
import { frameworks, report } from './shop.js';

/** What a handler answers: what reached it, and which of the routes it is. */
export function told(authorization, body, route) {
  const { principal, permissions, tenant } = authorization ?? {};
  return { principal, permissions, tenant, body, route };
}

const HANDLED = { 'x-handled': 'yes' };
const jsonIn = async (request) => JSON.parse((await request.text()) || 'null') ?? undefined;

/** Node's own Request and Response stay in place for the other tests. */
export const listenFetch = (handler) => listen(getRequestListener(handler, { overrideGlobalObjects: false }));

export async function listenFastify(app) {
  await app.ready();
  return listen(app.routing);
}

/** What koa-mount does to a request. */
export const koaMount = (prefix, middleware) => async (ctx, next) => {
  const { path } = ctx;
  if (path !== prefix && !path.startsWith(`${prefix}/`)) return next();
  Object.assign(ctx, { mountPath: prefix, path: path.slice(prefix.length) || '/' });
  await middleware(ctx, () => {
    ctx.path = path;
    return next();
  });
};

/** For the hosts that have no router: `/a/:id` as a handler of its own would match it. */
function routeOf(routes, url) {
  const { pathname } = new URL(url, 'http://localhost');
  return routes.find((route) => new RegExp(`^${route.replace(/:\w+/g, '[^/]+')}$`).test(pathname));
}

const onConnect =
  ({ create, parsers }) =>
  (keycloak, { mount = '/', json = 'after', guards, routes = [] } = {}) => {
    const app = create();
    if (json === 'before') app.use(parsers.json());
    for (const { path, permissions, options } of guards ?? []) app.use(path, keycloak.enforcer(permissions, options));
    if (!guards) app.use(mount, keycloak.enforcer());
    if (json === 'after') app.use(parsers.json());
    const answer = (res, route) => res.end(JSON.stringify({ route }));
    if (app.all) for (const route of routes) app.all(route, (_req, res) => answer(res, route));
    app.use((req, res) => {
      const route = !app.all && routes.length > 0 && routeOf(routes, req.url);
      return route ? answer(res, route) : report(req, res);
    });
    app.use((_error, _req, res, _next) => res.writeHead(400).end());
    return listen(app);
  };

function onFastify(keycloak, { mount = '/', guards, routes = [], router } = {}) {
  const guard = forFastify({ keycloak });
  const app = Fastify({ routerOptions: router });
  const answer = (route) => (request, reply) =>
    reply.headers(HANDLED).send(told(request.authorization, request.body, route));
  const scope = async (scope) => {
    if (!guards) await scope.register(guard);
    for (const { path, permissions, options } of guards ?? [])
      scope.all(path, { preHandler: guard.require(permissions, options) }, answer());
    for (const route of routes) scope.all(decodeURI(route), answer(route));
    scope.setNotFoundHandler(answer());
  };
  return listenFastify(app.register(scope, mount === '/' ? {} : { prefix: mount }));
}

function onKoa(keycloak, { mount = '/', json = 'after', guards, routes = [], router: settings } = {}) {
  const guard = forKoa({ keycloak });
  const [app, router] = [new Koa(), new Router(settings)];
  const answer = (route) => (ctx) => {
    ctx.set(HANDLED);
    ctx.body = told(ctx.state.authorization, ctx.request.body, route);
  };
  if (json === 'before') app.use(bodyParser());
  if (!guards) app.use(mount === '/' ? guard : koaMount(mount, guard));
  if (json === 'after') app.use(bodyParser());
  for (const { path, permissions, options } of guards ?? []) router.all(path, guard.require(permissions, options));
  for (const route of routes) router.all(route, answer(route));
  return listen(app.use(router.routes()).use(answer()).callback());
}

function onHono(keycloak, { mount = '/', json = 'after', guards, routes = [], router } = {}) {
  const guard = forHono({ keycloak });
  const app = new Hono(router).basePath(mount);
  const answer = (route) => async (c) => c.json(told(c.get('authorization'), await jsonIn(c.req), route), 200, HANDLED);
  if (json === 'before') app.use((c, next) => jsonIn(c.req).then(next));
  if (!guards) app.use(guard);
  for (const { path, permissions, options } of guards ?? []) app.use(path, guard.require(permissions, options));
  for (const route of routes) app.all(decodeURI(route), answer(route));
  return listenFetch(app.all('*', answer()).fetch);
}

function onFetch(keycloak, { guards, routes = [] } = {}) {
  const guard = forFetch({ keycloak });
  const answer = async (request) =>
    Response.json(told(request.authorization, await jsonIn(request), routeOf(routes, request.url)), {
      headers: HANDLED,
    });
  if (!guards) return listenFetch(guard(answer));
  const handlers = new Map(guards.map((each) => [each.path, guard.require(each.permissions, each.options)(answer)]));
  return listenFetch((request, ...rest) => handlers.get(new URL(request.url).pathname)(request, ...rest));
}

/** `serve(keycloak, app)`, by host. `app` is as in test/fixtures/cases, with `routes` and the `router`'s options. */
export const entries = { Fastify: onFastify, Koa: onKoa, Hono: onHono, fetch: onFetch };

export const hosts = {
  ...Object.fromEntries(Object.entries(frameworks).map(([name, framework]) => [name, onConnect(framework)])),
  ...entries,
};
