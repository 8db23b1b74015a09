import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startRealm } from '../../support/realm.js';
import { ORDERS, startApp } from '../../support/shop.js';

let realm;
let reader;

beforeAll(async () => {
  realm = await startRealm();
  reader = await realm.token('reader');
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm.close());

const ADMIN = { name: 'Admin', path: '/admin/*' };
const start = (settings, options) => startApp(realm.config({ 'policy-enforcer': settings }), options);
const last = ({ decisions }) => decisions.map(({ outcome, granted, enforced }) => [outcome, granted, enforced]).at(-1);

test('lets a valid token through what is denied or undecided, keeps the outcome, and warns at start', async () => {
  const lines = [];
  const logger = { debug: (line) => lines.push(line), warn: (line) => lines.push(line) };
  const app = await start({ 'report-only': true, paths: [ADMIN, ORDERS] }, { options: { logger } });
  expect(lines).toEqual([expect.stringContaining('[report-only]')]);
  expect([await app.status('/orders/1', reader), ...last(app)]).toEqual([200, 'granted', true, true]);
  for (const path of ['/admin/users', '/unmapped'])
    expect([await app.status(path, reader), ...last(app)]).toEqual([200, 'denied', false, false]);
  expect(lines.at(-1)).toMatch(/denied \(unmapped-path\), but let through/);
  realm.relay.state = 'error';
  const status = await app.status('/orders/1', reader, { method: 'DELETE' });
  expect([status, ...last(app)]).toEqual([200, 'unavailable', false, false]);
});

test('never lets through what lacks a login or is not a proper request', async () => {
  const claims = { 'claim-information-point': { claims: { a: "{request.parameter['a']}" } } };
  const app = await start({ 'report-only': true, paths: [ADMIN], ...claims });
  const login = await realm.login('reader');
  await realm.logout(login);
  const statuses = [
    await app.status('/admin/users'),
    await app.status('/admin/users', `${reader}x`),
    await app.status('/admin/users', login.access_token),
    await app.status('/admin/../users', reader),
    await app.status('/admin/users?a=1&a=2', reader),
  ];
  await app.keycloak.close();
  expect([...statuses, await app.status('/admin/users', reader)]).toEqual([401, 401, 401, 400, 400, 503]);
  expect(app.decisions.every(({ enforced }) => enforced)).toBe(true);
});

test('a path has the last word, and every reading of the path must be report-only', async () => {
  const some = await start({ paths: [{ ...ADMIN, path: '/*', 'report-only': true }, ADMIN] });
  const statuses = ['/other', '/admin/users', '/%61dmin/users'].map((path) => some.status(path, reader));
  expect(await Promise.all(statuses)).toEqual([200, 403, 403]);
  const most = await start({ 'report-only': true, paths: [{ ...ADMIN, 'report-only': false }] });
  expect([await most.status('/other', reader), await most.status('/admin/users', reader)]).toEqual([200, 403]);
});

test('route guards still enforce, and req.authorization stays truthful', async () => {
  const mount = (app, keycloak) => {
    app.use(keycloak.enforcer()).use('/admin/guarded', keycloak.enforcer('Admin'));
    app.use(async ({ authorization }, res) =>
      res.json([authorization.hasPermission('Admin'), await authorization.check('Admin')]),
    );
  };
  const app = await start({ 'report-only': true, paths: [ADMIN] }, { mount });
  expect(await app.status('/admin/guarded', reader)).toBe(403);
  expect((await app.request('/admin/users', { token: reader })).json).toEqual([false, false]);
});

test('where it is unknown whether a path is public, only a valid token passes', async () => {
  realm.relay.state = (_req, res, forward, { url }) =>
    url.includes('resource_set') ? res.writeHead(502).end() : forward();
  const app = await start({ 'report-only': true, paths: [{ path: '/*', 'enforcement-mode': 'DISABLED' }] });
  await app.keycloak.grantManager.createGrant({ access_token: reader });
  expect([await app.status('/admin/users', reader), await app.status('/admin/users')]).toEqual([200, 503]);
});
