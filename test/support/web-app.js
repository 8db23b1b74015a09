import express from 'express';
import session from 'express-session';
import { Keycloak } from 'keycloak-enforcer';
import { onTestFinished, vi } from 'vitest';
import { listen } from './http.js';

export const COOKIE_SECRET = 'a test secret of at least 32 characters';

/** Tells what a guard left on the request. */
export function describeCaller(req, res) {
  const { principal, tenant, accessToken } = req.authorization ?? {};
  const grant = req.kauth?.grant;
  res.json({
    user: principal?.name,
    roles: principal?.roles,
    tenant,
    accessToken,
    grantToken: grant?.access_token.token,
    refreshToken: grant?.refresh_token?.token,
    idToken: grant?.id_token?.token,
    permissions: req.permissions,
    sessionId: req.sessionID,
    session: req.session,
  });
}

function defaultRoutes(app, keycloak) {
  app.use(keycloak.middleware());
  app.get('/open', describeCaller);
  app.get('/maybe', keycloak.checkSso(), describeCaller);
  app.get('/leave', (req, res) => keycloak.logout(req, res).then(() => res.send('left')));
  app.use('/orders', keycloak.enforcer('Orders:view'));
  app.use(keycloak.protect(), describeCaller);
}

/**
 * Serves an application until the test ends. `mode` is 'store', 'cookies' or 'bearer'.
 * `events` and `warnings` collect what the instance tells.
 */
export async function startApp(
  config,
  { mode = 'bearer', routes = defaultRoutes, framework = express, ...options } = {},
) {
  const app = framework();
  const warnings = [];
  const store = mode === 'store' ? (options.store ?? new session.MemoryStore()) : undefined;
  if (store) app.use(session({ store, secret: 'session secret', resave: false, saveUninitialized: false }));
  const logger = { debug() {}, warn: (message) => warnings.push(message) };
  const cookies = mode === 'cookies' ? { secret: COOKIE_SECRET } : undefined;
  const keycloak = new Keycloak({ store, cookies, logger, ...options }, config);
  const events = { decision: [], login: [], refresh: [], logout: [] };
  for (const [name, list] of Object.entries(events)) keycloak.on(name, (event) => list.push(event));
  routes(app, keycloak);
  const { url, close } = await listen(app);
  onTestFinished(() => {
    close();
    return keycloak.close();
  });
  return { url, keycloak, store, events, warnings };
}

/** Runs `work` with this process's clock ahead. */
export async function later(seconds, work) {
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + seconds * 1000);
  try {
    return await work();
  } finally {
    clock.mockRestore();
  }
}

/** Runs `work` while the relay is in that state. */
export async function during(relay, state, work) {
  relay.state = state;
  try {
    return await work();
  } finally {
    relay.state = 'up';
  }
}

/** The calls that pass the relay while `work` runs. */
export async function callsDuring(relay, work) {
  const before = relay.calls.length;
  await work();
  return relay.calls.slice(before);
}
