import { generateKeyPairSync } from 'node:crypto';
import { checkConfig } from 'keycloak-enforcer';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { callsDuring, ORDERS, startApp } from '../../support/shop.js';
import { cli, fileWith } from './run-cli.js';

let realm;
beforeAll(async () => {
  const representation = acmeRealm();
  const server = (clientId, settings) => ({
    ...clientOf(representation, 'other-api'),
    clientId,
    secret: 'a-secret',
    authorizationSettings: { allowRemoteResourceManagement: true, resources: [], ...settings },
  });
  representation.clients.push(
    { clientId: 'no-service-account', secret: 'a-secret' },
    { clientId: 'no-authorization', secret: 'a-secret', serviceAccountsEnabled: true },
    server('no-remote-management', { allowRemoteResourceManagement: false }),
    server('empty'),
    server('old-default', {
      resources: [
        { name: 'Default Resource', uris: ['/*'] },
        { name: 'Relative', uris: ['reports'] },
        { name: 'Diary', uris: ['/diary'], owner: { name: 'reader' } },
      ],
    }),
  );
  realm = await startRealm(representation);
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm.close());

const configWith = (enforcer, extra) =>
  realm.config({ 'policy-enforcer': { 'unlisted-methods': 'deny', ...enforcer }, ...extra });
const check = (enforcer, extra) => checkConfig(configWith(enforcer, extra));
const asClient = (resource) => ({ resource, credentials: { secret: 'a-secret' } });
const summary = ({ findings }) => findings.map(({ severity, code }) => `${severity} ${code}`);
const failedSteps = ({ steps }) => steps.filter(({ status }) => status === 'failed').map(({ name }) => name);

test('a sound file passes every step, and prints its table', async () => {
  const transfers = {
    path: '/transfers',
    methods: [{ method: 'POST', scopes: ['create'] }],
    'claim-information-point': { claims: { amount: "{request.body['/amount']}" } },
  };
  const file = fileWith(
    configWith({ paths: [ORDERS, transfers, { path: '/health', 'enforcement-mode': 'DISABLED' }] }),
  );
  const { code, stdout, stderr } = await cli(['check', file, '--strict']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/^ok /gm)).toHaveLength(7);
  expect(stdout).toContain(`
PATH        METHOD  RESOURCE   SCOPES  CLAIMS  FROM
/orders/*   GET     Orders     view            file
/orders/*   POST    Orders     edit            file
/orders/*   DELETE  Orders     delete          file
/orders/*   *       (denied)                   file
/transfers  POST    Transfers  create  amount  file
/transfers  *       (denied)                   file
/health     *       (public)                   file

Found no errors and no warnings.`);
  expect(stdout).not.toContain('shop-api-secret');
});

test('offline, no call is made', async () => {
  const file = fileWith(configWith({ paths: [{ path: '/a', name: 'Nowhere' }] }));
  let result;
  const calls = await callsDuring(realm, async () => {
    result = await cli(['check', file, '--offline', '--json']);
  });
  expect(calls).toEqual([]);
  expect(result.code).toBe(0);
  expect(result.json.steps.map(({ status }) => status)).toEqual(['passed', ...Array(6).fill('skipped')]);
});

describe('the server', () => {
  const spki = generateKeyPairSync('rsa', { modulusLength: 2048 }).publicKey.export({ type: 'spki', format: 'pem' });

  test.each([
    ['a wrong realm', { realm: 'no-such-realm' }, 'server', 'realm-not-found', /"realm"/],
    ['another issuer', { issuer: 'https://sso.example/realms/acme' }, 'issuer', 'issuer-mismatch', /"issuer"/],
    [
      'a wrong secret',
      { credentials: { secret: 'not-the-secret' } },
      'credentials',
      'client-rejected',
      /a wrong secret.*Clients > the client > Credentials/,
    ],
    ['an unknown client', { resource: 'nobody' }, 'credentials', 'client-rejected', /an unknown client.*under Clients/],
    ['a public client', { resource: 'shop-spa' }, 'credentials', 'client-rejected', /a public client.*Settings/],
    ['a stale key', { 'realm-public-key': spki }, 'keys', 'wrong-key', /Remove "realm-public-key"/],
    [
      'no service account',
      asClient('no-service-account'),
      'authorization',
      'not-a-resource-server',
      /Authorization on/,
    ],
    ['authorization off', asClient('no-authorization'), 'authorization', 'not-a-resource-server', /Authorization on/],
    ['remote management off', asClient('no-remote-management'), 'authorization', 'remote-management-off', /Remote/],
    ['no credentials', { credentials: undefined }, 'file', 'invalid-config', /"secret"/],
  ])('%s is an error with its fix', async (_, extra, step, code, fix) => {
    const result = await cli(['check', fileWith(configWith({ paths: [ORDERS] }, extra)), '--json']);
    expect(result.code).toBe(1);
    expect(failedSteps(result.json)).toEqual([step]);
    expect(result.json.findings).toEqual([
      { severity: 'error', code, message: expect.any(String), fix: expect.stringMatching(fix) },
    ]);
    expect(result.stdout).not.toMatch(/not-the-secret|a-secret|shop-api-secret/);
  });

  test('an unset variable is named, with the place of the secret', async () => {
    const config = configWith({ paths: [ORDERS] }, { credentials: { secret: '${env.NO_SUCH_SECRET}' } });
    const { code, stdout } = await cli(['check', fileWith(config)]);
    expect(code).toBe(1);
    expect(stdout).toContain('NO_SUCH_SECRET, which is not set');
    expect(stdout).toContain('Clients > the client > Credentials');
  });

  test('says when to drop /auth, and when to add it', async () => {
    const { url } = realm.relay;
    const fixFor = async (base) => {
      const config = configWith({ paths: [ORDERS] }, { 'auth-server-url': base });
      return (await cli(['check', fileWith(config), '--json'])).json.findings.map(({ fix }) => fix);
    };
    expect(await fixFor(`${url}/auth`)).toEqual([`Drop /auth from "auth-server-url": the realm answers at ${url}.`]);
    expect(await fixFor(`${url}/other`)).toEqual(['Check "realm" and "auth-server-url".']);
    realm.relay.state = (req, res) =>
      req.url.startsWith('/auth/') ? res.end('{"issuer":"below /auth"}') : res.writeHead(404).end();
    expect(await fixFor(url)).toEqual([`Add /auth to "auth-server-url": the realm answers at ${url}/auth.`]);
  });

  test.each([
    ['down', 'server-unreachable'],
    ['html', 'unexpected-answer'],
    ['error', 'server-error'],
  ])('a server that is %s fails, and the table comes from the file', async (state, code) => {
    realm.relay.state = state;
    const report = await check({ paths: [ORDERS] });
    expect(summary(report)).toEqual([`error ${code}`]);
    expect(report.ok).toBe(false);
    expect(report.steps.at(-1).status).toBe('skipped');
    expect(report.rules).toHaveLength(4);
  });

  test("for another provider, and for the application's own tokens, only what applies is checked", async () => {
    const passed = async (config) =>
      (await checkConfig(config)).steps.flatMap(({ name, status }) => (status === 'passed' ? name : []));
    expect(await passed({ issuer: realm.issuer })).toEqual(['file', 'server', 'issuer', 'keys']);
    expect(await passed({ issuer: 'own', 'shared-secret': 'x'.repeat(32) })).toEqual(['file', 'keys']);
    expect(summary(await checkConfig({ issuer: `${realm.issuer}/` }))).toEqual(['error issuer-mismatch']);
  });

  test('a file without a policy enforcer needs no authorization', async () => {
    const report = await checkConfig(realm.config(asClient('no-authorization')));
    expect(report.ok).toBe(true);
    expect(summary(report)).toEqual(['warning not-a-resource-server']);
    const ofPublicClient = await checkConfig(realm.config({ resource: 'shop-spa', credentials: undefined }));
    expect(ofPublicClient.findings).toEqual([]);
  });
});

describe('resources and scopes', () => {
  const get = (...scopes) => [{ method: 'GET', scopes }];

  test.each([
    [{ path: '/a', name: 'orders' }, 'error resource-not-found', /Did you mean "Orders"\?/],
    [{ path: '/a', id: '0-0' }, 'error resource-not-found', /"name"/],
    [{ path: '/a', name: 'Orders', methods: get('veiw ') }, 'error scope-not-found', /add the scope/],
    [{ path: '/a', name: 'Orders', methods: get('view', 'create') }, 'error scope-not-found', /add the scope/],
    [{ path: '/orders/*', methods: get('View') }, 'error scope-not-found', /Did you mean "view"\?/],
    [{ path: '/messages', methods: get('view') }, 'error scope-not-found', /one of the resources/],
    [{ path: '/nowhere/*' }, 'error unmapped-path', /"name"/],
    [{ path: '/nowhere', 'enforcement-mode': 'PERMISSIVE' }, 'warning unmapped-path', /"name"/],
    [{ path: '/regions/{region}/{what}' }, 'warning unmapped-path', /"name"/],
  ])('%j', async (rule, expected, fix) => {
    const report = await check({ paths: [rule] });
    expect(summary(report)[0]).toBe(expected);
    expect(report.findings[0].fix).toMatch(fix);
    expect(failedSteps(report)).toEqual(expected.startsWith('error') ? ['resources'] : []);
  });

  test("a name never means a user's resource", async () => {
    const { findings } = await check({ paths: [{ path: '/diary', name: 'Diary' }] }, asClient('old-default'));
    expect(findings[0]).toMatchObject({ code: 'resource-not-found', fix: expect.stringContaining('A user owns') });
  });
});

describe('traps that only the server shows', () => {
  test('a rule hides more specific resources, unless loading is lazy', async () => {
    const paths = [{ path: '/api/*', name: 'Api' }];
    const { findings, ok } = await check({ paths });
    expect(ok).toBe(true);
    expect(findings).toMatchObject([{ code: 'shadowed-resource', fix: expect.stringContaining('lazy-load-paths') }]);
    expect(findings[0].message).toContain('/api/settings ("Api Settings")');
    expect(summary(await check({ paths, 'lazy-load-paths': true }))).not.toContain('warning shadowed-resource');
    expect((await cli(['check', fileWith(configWith({ paths })), '--strict'])).code).toBe(1);
  });

  test('an instance under a template is not hidden', async () => {
    expect((await check({ paths: [{ path: '/documents/{id}', name: 'Documents' }] })).findings).toEqual([]);
  });

  test("the server's URIs let a reader delete", async () => {
    const lax = { 'unlisted-methods': 'any-scope' };
    const { findings } = await check(lax);
    expect(findings.map(({ code, message }) => [code, /"(.*)"/.exec(message)[1]])).toEqual([
      ['unlisted-methods', 'Notes'],
      ['unlisted-methods', 'Orders'],
    ]);
    const app = await startApp(configWith(lax));
    expect(await app.status('/orders/7', await realm.token('reader'), { method: 'DELETE' })).toBe(200);
  });

  test('method-scopes get rows of their own, and what they leave is reported', async () => {
    const settings = { 'method-scopes': { GET: 'view', delete: 'delete' }, paths: [{ path: '/orders/*' }] };
    const { rules, findings } = await check(settings);
    expect(rules.map(({ method, permissions }) => `${method} ${permissions[0].scopes.toSorted()}`)).toEqual([
      'GET view',
      'DELETE delete',
      'OPTIONS ',
      '* delete,edit,view',
    ]);
    expect(findings).toEqual([]);
    const lax = await check({ ...settings, 'unlisted-methods': 'any-scope' });
    expect(lax.findings).toMatchObject([{ message: expect.stringContaining('for POST, PUT, PATCH on /orders/*') }]);
    const unfit = await check({ ...settings, paths: [{ path: '/notes/*' }] });
    expect(summary(unfit)).toEqual(['warning scope-not-found']);
  });

  test('http-method-as-scope on a resource without such scopes', async () => {
    const report = await check({ 'http-method-as-scope': true, paths: [{ path: '/notes/*' }, { path: '/orders/*' }] });
    expect(report.findings).toMatchObject([{ code: 'scope-not-found', message: expect.stringMatching(/^\/orders/) }]);
    expect(report.rules[0].permissions).toEqual([{ resource: 'Notes', scopes: ['{method}'], match: 'all' }]);
  });

  test('the default resource, an unusable URI, and no URI at all', async () => {
    expect(summary(await check({}, asClient('old-default')))).toEqual([
      'warning unusable-uri',
      'warning open-catch-all',
    ]);
    expect(summary(await check({}, asClient('empty')))).toEqual(['warning no-rules']);
  });
});

describe('ruleFor', () => {
  const paths = [
    ORDERS,
    { path: '/documents/{id}', name: 'Documents', scopes: ['view'] },
    { path: '/library/*', name: 'Books' },
    { path: '/api/*', 'enforcement-mode': 'DISABLED' },
    { path: '/gone', name: 'Gone' },
    { path: '/me', methods: [{ method: 'GET', 'scopes-enforcement-mode': 'DISABLED' }] },
  ];
  const targets =
    `/orders/7 /ORDERS/ /documents/1 /documents/9 /library/x /api/x /api/settings //api/x /gone /me /admin/x
    /messages /nowhere /pages/a.html /denied /orders/7?x=1`.split(/\s+/);

  test('names the rule, the instance and the scopes', async () => {
    const { ruleFor } = await check({ paths });
    expect(ruleFor('head', '/documents/1')).toEqual({
      path: '/documents/{id}',
      method: 'HEAD',
      source: 'file',
      access: 'permission',
      permissions: [{ resource: 'Document 1', scopes: ['view'], match: 'any' }],
      claims: [],
    });
    expect(ruleFor('GET', '/admin/x')).toBeUndefined();
    expect(() => ruleFor('GET', '/a/../b')).toThrow('dot segment');
  });

  test.each([
    ['rules', { paths, 'on-deny-redirect-to': '/denied' }],
    ['rules and lazy loading', { paths, 'lazy-load-paths': true }],
    ["the server's URIs", { paths: [paths[3]], 'http-method-as-scope': true }],
  ])('agrees with the running enforcer, under %s', async (_, enforcer) => {
    const { ruleFor } = await check(enforcer);
    const app = await startApp(configWith(enforcer));
    const token = await realm.token('admin');
    const accessOf = { 'public-path': 'public', 'token-suffices': 'token', 'unmapped-path': undefined };
    for (const path of targets)
      for (const method of ['GET', 'PUT']) {
        await app.status(path, token, { method });
        const { code, rule, resources, scopes } = app.decisions.at(-1);
        const access = code in accessOf ? accessOf[code] : code.startsWith('permission-') ? 'permission' : 'denied';
        const told = ruleFor(method, path);
        expect(told?.access, `${method} ${path}`).toBe(access);
        if (access !== 'permission') continue;
        expect(told.path).toBe(rule);
        expect(told.permissions.map(({ resource }) => resource)).toEqual(resources);
        expect([...new Set(told.permissions.flatMap((each) => each.scopes))]).toEqual(scopes);
      }
  });
});
