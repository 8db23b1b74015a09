import { fork } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { adminClient, importRealm } from '../scripts/keycloak-admin.mjs';

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export const megabytes = (bytes) => Number((bytes / 1e6).toFixed(1));

/** Needs node's --expose-gc. */
export function settledHeap() {
  for (let round = 0; round < 3; round++) globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Runs `work(index)` for each index below `count`, `width` at a time. */
export async function inParallel(count, width, work) {
  let next = 0;
  const worker = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, worker));
}

/** Starts a script in a process of its own. `ask(message)` sends one message and resolves to the reply. */
export function startChild(script, ...args) {
  const child = fork(new URL(script, import.meta.url), args, { execArgv: ['--expose-gc'] });
  const died = once(child, 'exit').then(() => Promise.reject(new Error(`${script} ${args[0]} ended`)));
  died.catch(() => {});
  const ask = async (message) => {
    child.send(message);
    return (await Promise.race([once(child, 'message'), died]))[0];
  };
  return { ask, stop: () => child.kill() };
}

export function requireKeycloakUrl() {
  const url = process.env.KEYCLOAK_URL;
  if (!url) throw new Error('Set KEYCLOAK_URL, or run this through `npm run bench`.');
  return url;
}

export const exampleRealm = () =>
  JSON.parse(readFileSync(new URL('../examples/acme-realm.json', import.meta.url), 'utf8'));

/** The example realm on the real Keycloak, under a name of its own and changed by `adjust`. */
export async function benchRealm(name, adjust = () => {}) {
  const server = requireKeycloakUrl();
  const realm = exampleRealm();
  Object.assign(realm, {
    realm: name,
    accessTokenLifespan: 7200,
    ssoSessionIdleTimeout: 7200,
    passwordPolicy: 'hashAlgorithm(pbkdf2-sha256) and hashIterations(1)',
  });
  adjust(realm);
  const admin = adminClient(server);
  await importRealm(admin, realm);
  const issuer = `${server}/realms/${name}`;
  const grant = async (fields, token, headers = token && { authorization: `Bearer ${token}` }) => {
    const response = await fetch(`${issuer}/protocol/openid-connect/token`, {
      method: 'POST',
      headers,
      body: new URLSearchParams(fields),
    });
    if (!response.ok) throw new Error(`Keycloak answered ${response.status} ${await response.text()}`);
    return (await response.json()).access_token;
  };
  return {
    issuer,
    config: {
      realm: name,
      'auth-server-url': server,
      resource: 'shop-api',
      credentials: { secret: 'shop-api-secret' },
      'bearer-only': true,
    },
    grant,
    login: (headers) =>
      grant(
        { grant_type: 'password', client_id: 'shop-spa', username: 'reader', password: 'reader' },
        undefined,
        headers,
      ),
    remove: () => admin('DELETE', `/${name}`),
  };
}

/** Counts this process's outgoing HTTP calls, whichever client makes them. */
export function countCalls() {
  const counter = { calls: 0 };
  for (const channel of ['undici:request:create', 'http.client.request.start'])
    subscribe(channel, () => counter.calls++);
  return counter;
}

/** Gives the example realm's shop-api that many more resources, "Item 0" and so on, and permissions over them. */
export function addItems(realm, items, permissions) {
  const { resources, policies } = realm.clients.find(({ clientId }) => clientId === 'shop-api').authorizationSettings;
  const names = Array.from({ length: items }, (_, index) => `Item ${index}`);
  const each = items / permissions;
  resources.push(...names.map((name) => ({ name, scopes: [{ name: 'view' }] })));
  for (let index = 0; index < permissions; index++) {
    const config = {
      resources: JSON.stringify(names.slice(index * each, (index + 1) * each)),
      applyPolicies: JSON.stringify([index % 2 ? 'Role admin' : 'Role user', 'Country not embargoed']),
    };
    policies.push({ name: `Items ${index}`, type: 'resource', config });
  }
  return names;
}

/** A guard's `req.authorization`, without HTTP. */
export function passGuard(guard, token, url = '/') {
  const req = { method: 'GET', url, headers: { authorization: `Bearer ${token}` } };
  return new Promise((resolve, reject) => {
    const res = { setHeader() {}, getHeader() {}, end: (body) => reject(new Error(body)) };
    guard(req, res, () => resolve(req.authorization));
  });
}
