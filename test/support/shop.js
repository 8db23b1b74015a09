// Applications for the enforcer's own tests.
import connect from 'connect';
import express5 from 'express';
import express4 from 'express4';
import { Keycloak } from 'keycloak-enforcer';
import { onTestFinished } from 'vitest';
import { listen, send } from './http.js';

/** A bare request listener that runs middleware in turn. */
function plain() {
  const stack = [];
  const app = (req, res) => {
    const from = (index) => {
      const [prefix, middleware] = stack[index];
      if (prefix !== '/' && !req.url.startsWith(prefix)) return from(index + 1);
      middleware(req, res, (error) => (error ? res.writeHead(error.status ?? 500).end() : from(index + 1)));
    };
    from(0);
  };
  return Object.assign(app, { use: (...args) => stack.push(args.length > 1 ? args : ['/', ...args]) });
}

export const frameworks = {
  'Express 5': { create: express5, parsers: express5 },
  'Express 4': { create: express4, parsers: express4 },
  Connect: { create: connect, parsers: express5 },
  'node:http': { create: plain, parsers: express5 },
};

/** A handler that tells what reached it. */
export function report(req, res) {
  const { principal, permissions, tenant } = req.authorization ?? {};
  res.setHeader('x-handled', 'yes');
  res.end(JSON.stringify({ principal, permissions, tenant, body: req.body }));
}

export const ORDERS = {
  name: 'Orders',
  path: '/orders/*',
  methods: [
    { method: 'GET', scopes: ['view'] },
    { method: 'POST', scopes: ['edit'] },
    { method: 'DELETE', scopes: ['delete'] },
  ],
};

/** An instance whose decisions and warnings are recorded, closed when the test ends. */
export function watchedKeycloak(config, options) {
  const decisions = [];
  const warnings = [];
  const logger = { debug() {}, warn: (message) => warnings.push(message) };
  const keycloak = new Keycloak({ logger, ...options }, config).on('decision', (decision) => decisions.push(decision));
  onTestFinished(() => keycloak.close());
  return { keycloak, decisions, warnings };
}

/** Serves an app for the length of the test. `mount(app, keycloak, parsers)` defaults to the path enforcer. */
export async function startApp(config, { options, framework = 'Express 5', mount } = {}) {
  const watched = watchedKeycloak(config, options);
  const { create, parsers } = frameworks[framework];
  const app = create();
  if (mount) mount(app, watched.keycloak, parsers);
  else app.use(watched.keycloak.enforcer());
  app.use(report);
  const { url, close } = await listen(app);
  onTestFinished(close);
  const request = (path, options) => send(url, path, options);
  const status = async (path, token, options) => (await request(path, { token, ...options })).status;
  return { ...watched, url, request, status };
}

/** The calls that reach the realm during `action`. */
export async function callsDuring(realm, action) {
  const before = realm.relay.calls.length;
  await action();
  return realm.relay.calls.slice(before);
}

/** Adds a resource with a permission that applies `policies` to the realm's shop-api. */
export function addResource(realm, resource, ...policies) {
  const settings = realm.clients.find(({ clientId }) => clientId === 'shop-api').authorizationSettings;
  settings.resources.push(resource);
  const config = { resources: JSON.stringify([resource.name]), applyPolicies: JSON.stringify(policies) };
  if (policies.length) settings.policies.push({ name: `${resource.name} permission`, type: 'resource', config });
  return settings;
}
