import { setTimeout as sleep } from 'node:timers/promises';
import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { checkConfig } from 'keycloak-enforcer';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { localConfig, startLocal, withRights } from '../../support/local.js';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { addResource, callsDuring, ORDERS, startApp } from '../../support/shop.js';
import { guard } from '../../support/wire-realm.js';

const SOON = { timeout: 50_000, interval: 50 };
const SELDOM = { refresh: 600_000, 'max-age': 900_000 };
const isAdminCall = ({ url }) => url.startsWith('/admin/');
const isQuestion = ({ body }) => body.includes('uma-ticket');

let realm;
beforeAll(async () => {
  const representation = withRights({ ...acmeRealm(), adminEventsEnabled: true }, ['view-events']);
  const pushed = (pattern) => ({ targetClaim: 'text', pattern, targetContextAttributes: true });
  guard(representation, 'Nested', 'regex', pushed('(a+)+b'));
  guard(representation, 'Ahead', 'regex', pushed('(?!admin)\\w+'));
  guard(representation, 'Fetched', 'role', { roles: [{ id: 'user' }], fetchRoles: true });
  addResource(representation, { name: 'Managed', ownerManagedAccess: true }, 'Role user');
  const settings = addResource(representation, { name: 'Typed', type: 'note' });
  settings.resources.push({ name: 'Patterned', type: 'n_te' }, { name: 'Underscored', type: 'my_note' });
  for (const type of ['note', 'my_note'])
    settings.policies.push({
      name: type,
      type: 'resource',
      config: { defaultResourceType: type, applyPolicies: '["Role user"]' },
    });
  representation.clients.push({ ...clientOf(acmeRealm()), clientId: 'bare-api' });
  realm = await startRealm(representation);
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm?.close());

/** An instance that has synced, and a token of reader's that Keycloak has accepted. */
async function proved(settings = SELDOM, more = {}) {
  const local = await startLocal(realm, settings, more);
  const login = await realm.login('reader');
  const ask = (permissions, claims) => local.keycloak.authorize({ token: login.access_token, permissions, claims });
  const outcome = async (...question) => {
    const decision = await ask(...question);
    return `${decision.outcome} by ${decision.source}`;
  };
  expect(await outcome('Catalog')).toBe('granted by server');
  return { ...local, login, ask, outcome };
}

const failAdminCalls = (fault) => {
  realm.relay.state = (_req, res, forward, call) => (isAdminCall(call) ? fault(res) : forward());
};

class Collector extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

/** Registers an SDK for one test. The result reads the counters, by name and by source or reason. */
function watchCounters() {
  const collector = new Collector();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [collector] }));
  onTestFinished(() => metrics.disable());
  return async () => {
    const counts = {};
    for (const { descriptor, dataPoints } of (await collector.collect()).resourceMetrics.scopeMetrics[0].metrics)
      for (const { attributes, value } of /decisions|local/.test(descriptor.name) ? dataPoints : []) {
        const by = attributes['keycloak_enforcer.source'] ?? attributes['keycloak_enforcer.reason'] ?? '';
        const key = `${descriptor.name.split('.').at(-1)} ${by}`.trim();
        counts[key] = (counts[key] ?? 0) + value;
      }
    return counts;
  };
}

test('after its first question, a token is served in process by every way of asking', async () => {
  const mount = (app, keycloak) => {
    app.get('/route', keycloak.enforcer('Transfers', { claims: (req) => ({ amount: req.query.amount }) }));
    app.use('/orders', keycloak.enforcer());
    app.get('/orders/menu', async ({ authorization }, res) =>
      res.json([await authorization.check('Admin'), await authorization.filter(['Admin', 'Api', 'Orders:edit'])]),
    );
  };
  const app = await startApp(localConfig(realm, SELDOM, { paths: [ORDERS] }), { mount });
  await app.keycloak.ready();
  const token = await realm.token('reader');
  expect(await app.status('/route?amount=1', token)).toBe(200);
  await app.status('/orders/menu', token);

  const calls = await callsDuring(realm, async () => {
    expect(await app.status('/orders/1', token)).toBe(200);
    expect(await app.status('/orders/1', token, { method: 'DELETE' })).toBe(403);
    expect(await app.status('/route?amount=1000', token)).toBe(403);
    expect((await app.request('/route?amount=999', { token })).json.permissions).toEqual([
      { rsid: expect.any(String), rsname: 'Transfers', scopes: ['create'], claims: { amount: ['999'] } },
    ]);
    expect((await app.request('/orders/menu', { token })).json).toEqual([false, ['Api']]);
  });
  expect(calls).toEqual([]);
  expect(app.decisions.map(({ source }) => source)).toEqual(['server', ...Array(10).fill('local')]);
  expect(app.warnings).toEqual([]);
});

test('a decision tells which policies decided it, and a log of it does not', async () => {
  const { ask } = await proved();
  const decision = await ask('Transfers', { amount: 5000 });
  const [{ name, effect, policies }] = decision.verdicts[0].permissions;
  expect([name, effect]).toEqual(['Transfers access permission', 'deny']);
  expect(policies.map((policy) => `${policy.name}: ${policy.effect}`).sort()).toEqual([
    'Amount under 1000: deny',
    'Role user: permit',
  ]);
  expect(JSON.stringify(decision)).not.toMatch(/Amount under|5000/);
});

test('what cannot be exact is left to Keycloak', async () => {
  const { outcome } = await proved();
  for (const resource of ['Ahead', 'Fetched', 'Managed', 'Patterned'])
    expect([resource, await outcome(resource, { text: 'user' })]).toEqual([resource, 'granted by server']);
  for (const resource of ['Typed', 'Underscored']) expect(await outcome(resource)).toBe('granted by local');
  expect(await outcome('Nested', { text: 'a'.repeat(200) })).toBe('denied by local');
  expect(await outcome('Catalog', { text: 'a'.repeat(16_000) })).toBe('invalid-request by undefined');
});

test('a user policy is decided in process once the subject is known to be a user', async () => {
  const { keycloak, outcome } = await proved();
  expect([await outcome('Document 1'), await outcome('Document 2')]).toEqual(['granted by local', 'denied by local']);
  const token = await realm.token('admin');
  const ask = () => keycloak.authorize({ token, permissions: 'Document 1' });
  await expect.poll(ask, SOON).toMatchObject({ outcome: 'denied', source: 'local' });
});

test('off makes no call to the Admin API, and shadow lets Keycloak decide', async () => {
  expect((await callsDuring(realm, () => proved({ mode: 'off' }))).filter(isAdminCall)).toEqual([]);
  const { outcome } = await proved({ ...SELDOM, mode: 'shadow' });
  expect([await outcome('Api'), await outcome('Api')]).toEqual(['granted by server', 'granted by cache']);
});

test.each([
  ['on', { 'decisions local': 2, 'decisions server': 2, 'fallbacks session-unproved': 1, comparisons: 1 }],
  ['shadow', { 'decisions server': 4, comparisons: 3 }],
])('in mode %s, decisions, fall-backs and comparisons are counted', async (mode, expected) => {
  const counters = watchCounters();
  const { ask } = await proved({ ...SELDOM, mode });
  for (const resource of ['Api', 'Admin', 'Fetched']) await ask(resource);
  expect(await counters()).toEqual({ ...expected, 'fallbacks role-policy': 1, mismatches: 0 });
});

test('a session is proved anew in each lifespan, so a logout counts', async () => {
  const { outcome, login } = await proved(SELDOM, { 'decision-cache': { lifespan: 1500 } });
  await realm.logout(login);
  await sleep(1500);
  expect(await outcome('Api')).toBe('unauthenticated by undefined');
});

test.each([{}, { resource: 'Api' }, { subject: true }])('invalidate(%j) counts at once', async (which) => {
  const { keycloak, outcome, ask } = await proved();
  const { principal } = await ask('Api');
  await keycloak.invalidate(which.subject ? { subject: principal.subject } : which);
  expect(await outcome('Api')).toBe('granted by server');
  expect(await outcome('Api', { new: 'claim' })).toBe('granted by server');
  if (which.resource) expect(await outcome('Pages')).toBe('granted by local');
  else await expect.poll(() => outcome('Api'), SOON).toBe('granted by local');
});

test('while the Admin API hangs, no decision waits, and past max-age Keycloak decides', async () => {
  const { outcome } = await proved({ refresh: 100, 'max-age': 2000 });
  failAdminCalls(() => {});
  await expect.poll(() => outcome('Api'), SOON).toBe('granted by server');
  expect(await outcome('Admin')).toBe('denied by server');
});

test('without the rights there is one warning, and Keycloak decides', async () => {
  const { keycloak, warnings } = await startLocal(
    { config: (more) => realm.config({ ...more, resource: 'bare-api' }) },
    { refresh: 20 },
  );
  const token = await realm.token('reader');
  for (const permissions of ['Catalog', 'Api'])
    expect(await keycloak.authorize({ token, permissions })).toMatchObject({ granted: true, source: 'server' });
  await sleep(100);
  expect(warnings).toEqual([expect.stringMatching(/local-evaluation-rights.*view-authorization and view-realm/)]);
});

test('a round in which admin events show no change is one call', async () => {
  const { outcome } = await proved({ refresh: 50, 'max-age': 600_000 });
  const during = await callsDuring(realm, () => sleep(300));
  expect(new Set(during.map(({ url }) => url.split(/[/?]/)[4]))).toEqual(new Set(['admin-events']));
  const { _id } = await realm.protection('POST', '/resource_set', { name: 'Fresh', type: 'note' });
  await expect.poll(() => outcome(_id), SOON).toBe('granted by local');
  await realm.protection('PUT', `/resource_set/${_id}`, { name: 'Fresh' });
  await expect.poll(() => outcome(_id), SOON).toBe('denied by local');
});

test('check tells what is decided in process and why the rest is not, and offline it makes no call', async () => {
  const config = localConfig(realm, {}, { paths: [ORDERS] });
  const { local, steps } = await checkConfig(config);
  expect(
    Object.fromEntries(local.filter(({ inProcess }) => !inProcess).map(({ name, reason }) => [name, reason])),
  ).toEqual({
    Ahead: 'regex-policy',
    Fetched: 'role-policy',
    Managed: 'shared-resource',
    Patterned: 'ambiguous-type',
  });
  expect(steps.map(({ detail }) => detail).join('\n')).toMatch(
    /in process: .*"Orders".*to Keycloak: "Fetched" .*stored roles/s,
  );
  expect(await callsDuring(realm, () => checkConfig(config, { offline: true }))).toEqual([]);
  const bare = await checkConfig({ ...config, resource: 'bare-api' });
  expect(bare.findings.map(({ code }) => code)).toContain('local-evaluation-rights');
});

describe('when Keycloak answers otherwise', () => {
  const denyAll = (_req, res, forward, call) =>
    isQuestion(call) ? res.writeHead(403).end('{"error":"access_denied"}') : forward();

  test('it is reported, and nothing is decided in process until a sync agrees', async () => {
    const { keycloak, outcome, warnings } = await proved({ refresh: 100, 'max-age': 600_000 });
    realm.relay.state = denyAll;
    expect((await keycloak.authorize({ token: await realm.token('editor'), permissions: 'Api' })).granted).toBe(false);
    expect(warnings).toEqual([expect.stringMatching(/local-evaluation-mismatch.*"Api"/)]);
    // The question is put again after each sync.
    const before = realm.relay.calls.length;
    await vi.waitUntil(() => realm.relay.calls.slice(before).some(isQuestion), SOON);
    expect(await outcome('Pages')).toBe('denied by server');
    realm.relay.state = 'up';
    await expect.poll(() => outcome('Library'), SOON).toBe('granted by local');
  });

  test('shadow reports it too', async () => {
    const counters = watchCounters();
    const { outcome, warnings } = await proved({ ...SELDOM, mode: 'shadow' });
    realm.relay.state = denyAll;
    expect(await outcome('Api')).toBe('denied by server');
    expect(warnings).toEqual([expect.stringContaining('local-evaluation-mismatch')]);
    expect(await counters()).toMatchObject({ comparisons: 2, mismatches: 1 });
  });
});
