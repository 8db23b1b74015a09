import { checkConfig } from 'keycloak-enforcer';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { fileWith } from '../../suite/cli/run-cli.js';
import { ORDERS } from '../../support/shop.js';

const CLIENT = { realm: 'acme', 'auth-server-url': 'https://sso.example', resource: 'api', secret: 'a-secret' };
const check = (enforcer, options) =>
  checkConfig({ ...CLIENT, 'policy-enforcer': enforcer }, { offline: true, ...options });

const open = (path) => ({ path, 'enforcement-mode': 'DISABLED' });
const named = (path, more) => ({ path, name: 'R', ...more });
const get = { method: 'GET', scopes: ['view'] };
const parameterClaim = (name) => ({ 'claim-information-point': { claims: { a: `{request.pathParameter${name}}` } } });
const denying = { 'unlisted-methods': 'deny' };

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['shadowed-rule', '/a is given twice for every method', { paths: [open('/a'), named('/a')] }],
  ['shadowed-rule', '/a/{x} and /a/{y} are one pattern', { paths: [named('/a/{x}'), named('/a/{y}')] }],
  ['shadowed-rule', 'twice for GET', { ...denying, paths: [named('/a', { methods: [get, get] })] }],
  ['shadowed-rule', 'decides paths such as /admin/status', { paths: [named('/admin/*'), open('/{shop}/status')] }],
  ['shadowed-rule', 'decides paths such as /files/x.pdf', { paths: [named('/*.pdf'), open('/files/*')] }],
  ['shadowed-rule', 'lists for GET, POST, DELETE', { ...denying, paths: [ORDERS, named('/orders/{id}')] }],
  ['shadowed-rule', '/denied is the deny page', { 'on-deny-redirect-to': '/denied?x', paths: [named('/denied')] }],
  ['unlisted-methods', 'PUT, PATCH on /orders/*', { paths: [ORDERS] }],
  ['unlisted-methods', 'whoever may read', { paths: [named('/a', { scopes: ['view', 'edit'] })] }],
  ['unlisted-methods', 'whoever may read', { paths: [named('/a', { scopes: ['view'], methods: [get] })] }],
  [
    'unlisted-methods',
    'anyone may call PUT, PATCH, DELETE',
    { paths: [{ ...open('/a'), methods: [{ method: 'POST', 'enforcement-mode': 'ENFORCING' }] }] },
  ],
  ['public-suffix', 'adding .css', { paths: [open('/*.css')] }],
  ['open-catch-all', '/* admits anyone', { paths: [open('/*'), named('/admin/*')] }],
  ['open-catch-all', '/{page} admits anyone', { paths: [open('/{page}')] }],
  [
    'open-catch-all',
    'admits any valid token',
    { ...denying, paths: [named('/*', { methods: [{ method: 'GET', 'scopes-enforcement-mode': 'DISABLED' }] })] },
  ],
  ['open-catch-all', 'is PERMISSIVE', { 'enforcement-mode': 'permissive' }],
  ['open-catch-all', 'is DISABLED', { 'enforcement-mode': 'DISABLED', paths: [ORDERS, open('/*.css')] }],
  ['context-path-repeated', '/v1 twice', { 'context-path': '/v1', paths: [named('/v1/a'), named('/v10')] }],
  ['unknown-path-parameter', '{id}', { paths: [named('/a/{key}', parameterClaim("['id']"))] }],
  ['unknown-path-parameter', '{id}', { paths: [named('/a/*', parameterClaim('["id"]'))] }],
])('%s: %s', async (code, message, enforcer) => {
  const { ok, findings } = await check(enforcer);
  expect(ok).toBe(true);
  expect(findings).toEqual([
    { severity: 'warning', code, message: expect.stringContaining(message), fix: expect.stringMatching(/\w.*\.$/) },
  ]);
});

test.each([
  ['unlisted methods that are denied', { ...denying, paths: [ORDERS] }],
  ['unlisted methods that need their own scope', { 'http-method-as-scope': true, paths: [ORDERS] }],
  ["unlisted methods that need a writer's scope", { paths: [named('/a', { scopes: ['edit'], methods: [get] })] }],
  ['rules within rules', { paths: [named('/*'), named('/a/*'), named('/a/{id}'), open('/a/b'), open('/assets/*')] }],
  ['an overlap that a third rule decides', { paths: [named('/a/*'), open('/{x}/b'), named('/a/b')] }],
  [
    'one pattern split by method',
    { ...denying, paths: ['GET', 'PUT'].map((method) => named('/a', { methods: [{ method }] })) },
  ],
  ['a parameter that the pattern has', { paths: [named('/a/{id}', parameterClaim("['id']"))] }],
])('no warning for %s', async (_, enforcer) => {
  expect((await check(enforcer)).findings).toEqual([]);
});

describe('the file', () => {
  test('each fault is a finding, and ruleFor does not pass for "uncovered"', async () => {
    const report = await check({ 'lazy-load-path': true, paths: [{ path: 'a' }] });
    expect(report).toMatchObject({ ok: false, rules: [] });
    expect(report.findings.map(({ fix }) => fix)).toEqual([
      'Correct the configuration there.',
      'Did you mean "lazy-load-paths"?',
    ]);
    expect(() => report.ruleFor('GET', '/a')).toThrow('must start with /');
  });

  test.each([
    ['{\n  "realm": "a"\n  "secret": "a-secret" }', 'line 3, column 3: comma expected.'],
    ['{ "policy-enforcer": {} }', '"realm" is missing.'],
    [{ ...CLIENT, 'claim-information-point': { claims: { a: '{request.nope}' } } }, 'is not a placeholder.'],
    [{ ...CLIENT, providers: [{ name: './none.js' }] }, 'cannot be loaded (ERR_MODULE_NOT_FOUND).'],
  ])('%j', async (content, message) => {
    const { ok, findings, steps } = await checkConfig(fileWith(content), { offline: true });
    expect({ ok, file: steps[0].status }).toEqual({ ok: false, file: 'failed' });
    expect(findings).toMatchObject([{ code: 'invalid-config', message: expect.stringContaining(message) }]);
    expect(JSON.stringify(findings)).not.toContain('a-secret');
  });

  test('offline, a secret whose variable is not set is only a warning', async () => {
    vi.stubEnv('UNSET_SECRET', undefined);
    const config = { ...CLIENT, secret: '${env.UNSET_SECRET}', 'policy-enforcer': { 'user-managed-access': {} } };
    expect(await checkConfig(config, { offline: true })).toMatchObject({
      ok: true,
      findings: [{ code: 'variable-not-set' }],
    });
    expect((await checkConfig({ ...config, secret: undefined }, { offline: true })).ok).toBe(false);
  });

  test('a custom provider validates its settings, and is not started', async () => {
    const validate = (value) => (value.zone ? { value } : { issues: [{ message: 'needs a zone' }] });
    const geo = { name: 'geo', init: vi.fn(), create: vi.fn(), configSchema: { '~standard': { validate } } };
    const using = (settings) => ({ paths: [named('/a', { 'claim-information-point': { geo: settings } })] });
    expect(await check(using({ zone: 1 }), { providers: [geo] })).toMatchObject({
      ok: true,
      rules: [{ claims: ['geo:*'] }],
    });
    expect((await check(using({}), { providers: [geo] })).findings[0].message).toContain('needs a zone');
    expect((await check(using({ zone: 1 }))).findings[0].message).toContain('not a registered claim provider');
    expect([...geo.init.mock.calls, ...geo.create.mock.calls]).toEqual([]);
  });

  test("offline, ruleFor knows the file's rules", async () => {
    const { ruleFor } = await check({ ...denying, 'context-path': '/v1', paths: [ORDERS, open('/health')] });
    expect(ruleFor('DELETE', '/v1/orders/7').permissions).toEqual([
      { resource: 'Orders', scopes: ['delete'], match: 'all' },
    ]);
    expect(ruleFor('PUT', '/v1/orders/7').access).toBe('denied');
    expect(ruleFor('GET', '/v1/health').access).toBe('public');
    // Express does not decode before it routes, so this is not the public path.
    expect(ruleFor('GET', '/v1/%68ealth')).toBeUndefined();
    expect(ruleFor('GET', '/health')).toBeUndefined();
  });
});

test.each([[{ ofline: true }], [{ offline: 'yes' }], [{ providers: [{}] }]])(
  'rejects the options %j',
  async (options) => {
    await expect(checkConfig(CLIENT, options)).rejects.toMatchObject({ code: 'invalid-config' });
  },
);
