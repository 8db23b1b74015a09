// What explain tells of policies, and --user. Both need Keycloak's Admin API.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ADMINISTRATOR, cli, fileWith } from '../../suite/cli/run-cli.js';
import { ROOT } from '../../support/manual.js';
import { startRealm } from '../../support/realm.js';
import { ORDERS } from '../../support/shop.js';

const PATHS = [
  ORDERS,
  { path: '/health', 'enforcement-mode': 'DISABLED' },
  { path: '/documents/1', name: 'Document 1', scopes: ['view'] },
  {
    path: '/transfers',
    name: 'Transfers',
    'claim-information-point': { claims: { amount: "{request.body['/amount']}" } },
  },
];

/** In `plain` the service account has no rights, and in `entitled` the read-only ones. */
let plain;
let entitled;
beforeAll(async () => {
  const withRights = JSON.parse(readFileSync(`${ROOT}examples/acme-realm.json`, 'utf8'));
  [plain, entitled] = await Promise.all([startRealm(), startRealm(withRights)]);
});
afterAll(() => Promise.all([plain.close(), entitled.close()]));

function explain(realm, args, { env, enforcer } = {}) {
  const config = fileWith(realm.config({ 'policy-enforcer': { paths: PATHS, ...enforcer } }));
  return cli(['explain', ...args, '--config', config], { env });
}

test.each([
  ["the administrator's rights", () => plain, { env: ADMINISTRATOR }, 'evaluate'],
  ["the service account's rights", () => entitled, {}, 'evaluate'],
  ['the policies in process', () => entitled, { enforcer: { 'local-evaluation': { mode: 'on' } } }, 'process'],
])('names what decided, and no permission of another scope, by %s', async (_, realm, options, from) => {
  const token = await realm().token('reader');
  const { code, json } = await explain(realm(), ['DELETE', '/orders/7', '--token', token, '--json'], options);
  expect(code).toBe(1);
  expect(json).toMatchObject({ simulated: false, policies: { from, notes: [] } });
  expect(json.policies.permissions).toMatchObject([
    { name: 'Orders delete permission', effect: 'deny', policies: [{ name: 'Role admin', effect: 'deny' }] },
  ]);
});

test('--user says that it is a simulation, and shows each policy', async () => {
  const args = ['POST', '/transfers', '--body', '{"amount":5000}', '--user', 'reader'];
  const { code, stdout } = await explain(plain, args, { env: ADMINISTRATOR });
  expect(code).toBe(1);
  for (const line of [
    'This is a simulation',
    'permission "Transfers access permission" denies',
    'role policy "Role user" permits',
    'regex policy "Amount under 1000" denies',
  ])
    expect(stdout).toContain(line);
});

test.each([
  ['reader', ['GET', '/orders/7'], 200],
  ['reader', ['DELETE', '/orders/7'], 403],
  ['admin', ['DELETE', '/orders/7'], 200],
  ['outsider', ['GET', '/orders/7'], 403],
  ['outsider', ['GET', '/health'], 200],
  ['reader', ['GET', '/documents/1'], 200],
  ['editor', ['GET', '/documents/1'], 403],
  ['reader', ['POST', '/transfers', '--body', '{"amount":5}'], 200],
  ['reader', ['GET', '/nowhere'], 403],
])('--user %s gives for %j what a real token does', async (user, request, status) => {
  const ways = [
    ['--user', user],
    ['--token', await entitled.token(user)],
  ];
  const results = await Promise.all(ways.map((way) => explain(entitled, [...request, ...way, '--json'])));
  expect(results.map(({ json }) => json.status)).toEqual([status, status]);
});

test('--user shows what is not enforced, and what a ticket would give', async () => {
  const args = ['DELETE', '/orders/7', '--json', '--user'];
  const waived = await explain(entitled, [...args, 'reader'], { enforcer: { 'report-only': true } });
  expect(waived.json).toMatchObject({ simulated: true, outcome: 'denied', enforced: false });
  const redeemed = await explain(entitled, [...args, 'admin'], { enforcer: { 'user-managed-access': {} } });
  expect(redeemed.json).toMatchObject({ outcome: 'granted', hasTicket: false });
});

test.each([
  ['no rights', 'reader', {}, 3, /lacks the rights.*view-authorization.*KEYCLOAK_ADMIN_USER/s],
  ['a wrong password', 'reader', { KEYCLOAK_ADMIN_USER: 'nobody', KEYCLOAK_ADMIN_PASSWORD: 'hush' }, 3, /realm master/],
  ['an unknown user', 'nobody', ADMINISTRATOR, 2, /"nobody".*no such user/],
])('--user with %s gives no verdict', async (_, user, env, code, message) => {
  const result = await explain(plain, ['GET', '/orders/7', '--user', user], { env });
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
});
