// Compiled as an ES module and as CommonJS, never run: each entry is typed for its host.
import Fastify from 'fastify';
import { Hono } from 'hono';
import { enforcer as forFastify } from 'keycloak-enforcer/fastify';
import { enforcer as forFetch } from 'keycloak-enforcer/fetch';
import { enforcer as forHono } from 'keycloak-enforcer/hono';
import { enforcer as forKoa } from 'keycloak-enforcer/koa';
import Koa from 'koa';

const guard = forFastify();
const { keycloak } = guard;

Fastify()
  .register(guard)
  .get('/', { preHandler: guard.require('Orders:view') }, async (request) => request.authorization?.permissions);
new Koa().use(forKoa({ keycloak })).use((context) => context.state.authorization?.permissions);
new Hono().use(forHono({ keycloak })).get('/', (c) => c.text(`${c.get('authorization').permissions.length}`));
forFetch({ keycloak })((request) => Response.json(request.authorization.permissions));

// @ts-expect-error A misspelt key does not compile.
forFetch({ config: { 'policy-enforcer': { pahts: [] } } });
