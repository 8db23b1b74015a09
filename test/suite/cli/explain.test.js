import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { startRealm } from '../../support/realm.js';
import { ORDERS, startApp } from '../../support/shop.js';
import { cli, fileWith } from './run-cli.js';

const claims = (pushed) => ({ 'claim-information-point': { claims: pushed } });
const PATHS = [
  ORDERS,
  { path: '/*', name: 'Admin' },
  { path: '/health', 'enforcement-mode': 'DISABLED' },
  { path: '/api/*', name: 'Api' },
  { path: '/documents/{id}', name: 'Documents', scopes: ['view'] },
  { path: '/gone', name: 'Gone' },
  { path: '/transfers', name: 'Transfers', ...claims({ amount: "{request.body['/amount']}" }) },
  { path: '/payouts', name: 'Payouts', ...claims({ risk: "{request.header['x-risk']}" }) },
];

let realm;
let reader;
beforeAll(async () => {
  realm = await startRealm();
  reader = await realm.token('reader');
});
afterEach(() => {
  realm.relay.state = 'up';
  vi.unstubAllEnvs();
});
afterAll(() => realm.close());

const configWith = (enforcer, extra) => realm.config({ 'policy-enforcer': { paths: PATHS, ...enforcer }, ...extra });
const explain = (args, { enforcer, extra, ...streams } = {}) =>
  cli(['explain', ...args, '--config', fileWith(configWith(enforcer, extra))], streams);
const stepsOf = async (args, options) => (await explain([...args, '--json'], { input: reader, ...options })).json;

test('prints each step of a denial', async () => {
  const noAccount = [
    'The client lacks the rights to evaluate policies.',
    'Give it the role view-authorization under Clients > the client > Service account roles,',
    'or set KEYCLOAK_ADMIN_USER and KEYCLOAK_ADMIN_PASSWORD (of the realm master), or KEYCLOAK_ADMIN_TOKEN.',
  ];
  expect(await explain(['post', '/orders/%37', '--token', reader])).toMatchObject({
    code: 1,
    stderr: '',
    stdout: `POST /orders/%37

+  Path      /orders/7
             written as /orders/%37
+  Rule      /orders/*, in the file (ENFORCING)
             beats /*, in the file
+  Token     reader, issued to shop-spa
             roles: user
+  Resource  Orders
+  Scopes    edit
-  Claims    none pushed
x  Keycloak  denied Orders
   Policies  not known
${noAccount.map((line) => `             ${line}`).join('\n')}
x  Status    403 Forbidden (permission-denied)
             Keycloak did not grant "edit" on "Orders".
`,
  });
});

test('says when a refusal is not enforced', async () => {
  const options = { enforcer: { 'report-only': true }, input: reader };
  const { code, stdout } = await explain(['DELETE', '/orders/7'], options);
  expect(code).toBe(1);
  expect(stdout).toContain('would be 403 Forbidden (permission-denied), but is not enforced');
  expect(await stepsOf(['DELETE', '/orders/7'], options)).toMatchObject({ outcome: 'denied', enforced: false });
  expect(await stepsOf(['DELETE', '/orders/7'])).toMatchObject({ outcome: 'denied', enforced: true });
});

test('explain and check take a list of files', async () => {
  const files = [fileWith(realm.config()), fileWith({ paths: [ORDERS] }, 'rules.json')];
  const flags = files.flatMap((file) => ['--config', file]);
  const { json } = await cli(['explain', 'GET', '/orders/7', '--json', ...flags], { input: reader });
  expect(json).toMatchObject({ status: 200, rule: { path: '/orders/*', source: 'file' } });
  for (const named of [files, flags])
    expect((await cli(['check', '--json', ...named])).json).toMatchObject({
      ok: true,
      rules: expect.arrayContaining([expect.objectContaining({ path: '/orders/*', source: 'file' })]),
    });
});

test('gives a grant as JSON', async () => {
  const { code, json } = await explain(['POST', '/transfers', '--body', '{"amount":250}', '--json'], { input: reader });
  expect(code).toBe(0);
  expect(json).toMatchObject({
    readings: ['/transfers'],
    rule: { path: '/transfers', source: 'file', mode: 'ENFORCING' },
    beaten: [{ path: '/*', source: 'file' }],
    token: { state: 'valid', name: 'reader', client: 'shop-spa', isRpt: false },
    permissions: [{ resource: 'Transfers', scopes: [], granted: true, grantedScopes: ['create'] }],
    claims: { amount: ['250'] },
    source: 'server',
    outcome: 'granted',
    status: 200,
  });
});

describe('agrees with a running application, and marks the step that refused', () => {
  const json = { 'content-type': 'application/json' };
  test.each([
    ['GET', '/orders/7', {}, undefined],
    ['GET', '/health', { token: undefined }, undefined],
    ['GET', '/payouts', { headers: { 'x-risk': 'low' } }, undefined],
    ['GET', '/payouts', { headers: { 'x-risk': 'high' } }, 'Keycloak'],
    ['GET', '//orders/7', {}, 'Keycloak'],
    ['GET', '/orders/7', { token: undefined }, 'Token'],
    ['GET', '/orders/7', { token: 'not.a.token' }, 'Token'],
    ['GET', '/health/../orders', {}, 'Path'],
    ['PUT', '/orders/7', {}, 'Rule'],
    ['GET', '/gone', {}, 'Resource'],
    ['POST', '/transfers', { body: '{"amount":5000}', headers: json }, 'Keycloak'],
    ['POST', '/transfers', { body: '{"amount":', headers: json }, 'Claims'],
    ['POST', '/transfers', { body: `{"amount":1,"pad":"${'x'.repeat(99)}"}`, headers: json }, 'Claims'],
    ['POST', '/transfers', { body: 'amount=1', headers: { 'content-type': 'text/plain' } }, 'Claims'],
  ])('%$: %s %s', async (method, path, options, refusing) => {
    const enforcer = { 'unlisted-methods': 'deny', 'max-body-bytes': 100 };
    const request = { token: reader, method, ...options };
    const app = await startApp(configWith(enforcer));
    const status = await app.status(path, undefined, request);
    const args = [
      ...(request.token ? ['--token', request.token] : ['--no-token']),
      ...(request.body ? ['--body', request.body] : []),
      ...Object.entries(request.headers ?? {}).flatMap(([name, value]) => ['--header', `${name}: ${value}`]),
    ];
    const { code, stdout } = await explain([method, path, ...args], { enforcer });
    expect(stdout).toMatch(new RegExp(`Status +${status} .*\\(${app.decisions[0].code}\\)`));
    expect(stdout.match(/(?<=^x {2})\w+/gm)).toEqual(refusing ? [refusing, 'Status'] : null);
    expect(code).toBe(refusing ? 1 : 0);
  });
});

test("names the server's URIs that win and lose", async () => {
  expect(await stepsOf(['GET', '/api/settings'], { enforcer: { paths: [] } })).toMatchObject({
    rule: { path: '/api/settings', source: 'server' },
    beaten: [{ path: '/api/*', source: 'server', resource: 'Api' }],
    status: 403,
  });
  expect((await stepsOf(['GET', '/api/settings'])).beaten).toEqual([
    { path: '/*', source: 'file' },
    { path: '/api/settings', source: 'server', resource: 'Api Settings' },
  ]);
  expect(await stepsOf(['GET', '/documents/1'])).toMatchObject({
    beaten: [{ path: '/*' }],
    permissions: [{ resource: 'Document 1', uri: '/documents/1', granted: true }],
  });
});

test('tells a scope that is granted from one that is not, and from one that does not exist', async () => {
  const paths = [{ ...ORDERS, methods: [{ method: 'GET', scopes: ['view', 'edit', 'create'] }] }];
  const { stdout } = await explain(['GET', '/orders/7'], { input: reader, enforcer: { paths } });
  expect(stdout).toMatch(/Scopes +view and edit and create\n +"Orders" has no scope "create"/);
  expect(stdout).toContain('granted only view on Orders');
});

test('under UMA, hides the ticket and tells whether it is worth redeeming', async () => {
  const enforcer = { 'user-managed-access': {} };
  const own = await stepsOf(['GET', '/documents/1'], { enforcer });
  expect(own).toMatchObject({ status: 401, hasTicket: true, redemption: { outcome: 'granted' } });
  expect(own.headers['www-authenticate']).toMatch(/^UMA .*ticket="\[hidden\]"$/);
  const { stdout } = await explain(['GET', '/documents/2'], { input: reader, enforcer });
  expect(stdout).toMatch(/x {2}Ticket +redeeming it would be refused/);

  const input = await realm.rpt(reader, 'Document 1#view');
  const withRpt = await stepsOf(['GET', '/documents/1'], { enforcer, input });
  expect(withRpt).toMatchObject({ status: 200, source: 'token', token: { isRpt: true } });
});

test('an outage is not a denial', async () => {
  realm.relay.state = 'down';
  const { code, stdout } = await explain(['GET', '/orders/7'], { input: reader });
  expect(code).toBe(3);
  expect(stdout).toMatch(/Keycloak +could not decide/);
  expect(stdout).toContain('503 Service Unavailable (server-unreachable)');
});

test('follows token-header, context-path and the origins of enable-cors', async () => {
  const options = { enforcer: { 'context-path': '/v1' }, extra: { 'token-header': 'x-token', 'enable-cors': true } };
  expect(await stepsOf(['GET', '/v1/orders/7'], options)).toMatchObject({ readings: ['/orders/7'], status: 200 });
  const outside = await explain(['GET', '/orders/7'], { ...options, input: reader });
  expect(outside.stdout).toContain('outside "context-path"');
  const input = await realm.token('reader', 'shop-api');
  const foreign = await stepsOf(['GET', '/v1/orders/7', '-H', 'Origin: https://a.example'], { ...options, input });
  expect(foreign.code).toBe('origin-not-allowed');
});

test('takes the token in the forms that people have it in', async () => {
  for (const input of [
    `\uFEFF${reader}\r\n`,
    `Bearer ${reader}`,
    `"${reader}"\n`,
    JSON.stringify({ access_token: reader }),
  ])
    expect((await stepsOf(['GET', '/orders/7', '--token', '-'], { input })).status).toBe(200);
  expect((await stepsOf(['GET', '/orders/7', '-H', `Authorization: Bearer ${reader}`], { input: '' })).status).toBe(
    200,
  );
  expect((await stepsOf(['GET', '/orders/7'], { input: '' })).code).toBe('no-token');
});

test('gives placeholders the whole request, and runs a provider named by --provider', async () => {
  const provider = fileWith(
    `export const geo = { name: 'geo', create: () => ({ resolve: (request) => ({ from: request.remoteAddr }) }) };`,
    'geo.mjs',
  );
  const pushed = { q: "{request.parameter['q']}", form: "{request.parameter['f']}", secure: '{request.secure}' };
  const paths = [{ path: '/echo/*', name: 'Echo', 'claim-information-point': { claims: pushed, geo: {} } }];
  const body = `@${fileWith('f=2', 'body.txt')}`;
  const args = ['POST', 'https://shop.example/echo/é?q=a b#top', '--body', body, '--ip', '192.0.2.7'];
  expect(await stepsOf([...args, '--provider', provider], { enforcer: { paths } })).toMatchObject({
    path: '/echo/%C3%A9',
    claims: { q: ['a b'], form: ['2'], secure: ['true'], from: ['192.0.2.7'] },
    status: 200,
  });
});

test('never prints a token or a secret that a claim holds', async () => {
  vi.stubEnv('PARTNER_API_KEY', 'from-the-environment');
  const pushed = {
    a: 'is {keycloak.access_token}.',
    b: "{request.header['authorization']}",
    c: "{request.cookie['sid']}",
    d: "{request.header['x-api-key']}",
    e: 'shop-api-secret',
    f: 'with ${env.PARTNER_API_KEY}',
    g: "{request.parameter['client_secret']}",
    h: "{request.body['/password']}",
    i: '{request.body}',
    password: 'pw',
    plain: "{keycloak.access_token['/preferred_username']}",
  };
  const enforcer = { paths: [{ path: '/echo/*', name: 'Echo', ...claims(pushed) }] };
  const args = ['GET', '/echo/x?client_secret=in-the-query', '-H', 'Cookie: sid=a-cookie', '-H', 'X-Api-Key: a-header'];
  args.push('--body', '{"password":"in-the-body"}');
  const hidden = ['[hidden]'];
  expect((await stepsOf(args, { enforcer })).claims).toEqual({
    ...Object.fromEntries(['b', 'c', 'd', 'e', 'g', 'h', 'i', 'password'].map((name) => [name, hidden])),
    a: ['is [hidden].'],
    f: ['with [hidden]'],
    plain: ['reader'],
  });
  // A ticket has no room for the token twice.
  const inTicket = { 'user-managed-access': {}, paths: [{ ...enforcer.paths[0], ...claims({ ...pushed, b: '' }) }] };
  for (const settings of [enforcer, inTicket]) {
    const { stdout, stderr } = await explain(args, { enforcer: settings, input: reader });
    expect(stdout.includes('ticket="[hidden]"')).toBe(settings === inTicket);
    expect(stdout).toContain('plain = "reader"');
    expect(stdout + stderr).not.toMatch(/eyJ|a-cookie|a-header|api-secret|from-the-env|in-the-/);
  }
});
