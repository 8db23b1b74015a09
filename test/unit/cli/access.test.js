// The test command, and the two files that it reads.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testAccess } from 'keycloak-enforcer/testing';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { buildFileSchemas } from '../../../scripts/file-schemas.mjs';
import { readSettings } from '../../../src/admin/settings.ts';
import { readTable } from '../../../src/cases/table.ts';
import { cli, fileWith, permission, policy, scratchFolder } from '../../suite/cli/run-cli.js';
import { ROOT } from '../../support/manual.js';
import { acmeRealm, clientOf } from '../../support/realm.js';

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const SHOP = `${ROOT}examples/shop/keycloak.json`;
const ACME = `${ROOT}examples/acme-realm.json`;
const USER = { roles: ['uma_authorization'] };

/** A folder as init leaves it, with `files` replaced. Its server does not exist. */
async function project(files = {}, ...flags) {
  const folder = scratchFolder();
  const config = join(folder, 'keycloak.json');
  await cli(['init', config, '--url', 'http://127.0.0.1:1', ...flags]);
  for (const [name, change] of Object.entries(files)) {
    const content = typeof change === 'function' ? change(readJson(join(folder, name))) : change;
    writeFileSync(
      join(folder, name),
      typeof content === 'string' || content.buffer ? content : JSON.stringify(content),
    );
  }
  return { folder, config, run: (...args) => cli(['test', ...args, '--config', config]) };
}

const withPolicies =
  (...more) =>
  (settings) => ({ ...settings, policies: [...settings.policies, ...more] });

test.each(['acme', 'master'])('what init writes for the realm %s passes, with no server or secret', async (realm) => {
  const { code, stdout, stderr } = await (await project({}, '--realm', realm)).run();
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('5 of 5 cases passed.\nThe cases reach every rule and permission.');
});

test('a failure names the row, the status and the policies, and the end what no case reached', async () => {
  const cases = [
    { as: USER, send: 'GET /orders/7', status: 200 },
    { as: { roles: [] }, send: 'GET /orders/7', status: 200, name: 'a guest' },
  ];
  const { run } = await project({
    'access.json': { cases },
    'authorization.json': (settings) => ({
      ...settings,
      resources: [...settings.resources, { name: 'A', uris: ['/a'] }],
    }),
  });
  expect(await run()).toMatchObject({
    code: 1,
    stdout: `ok   200 GET /orders/7 with the roles [uma_authorization]
FAIL Row 2: GET /orders/7 with the roles [] (a guest): expected 200, got 403 (permission-denied)
     Keycloak did not grant "view" on "Orders".
     permission "View orders" denies
       role policy "Users" denies

1 of 2 cases passed.
No case reached:
  rule /a
  permission "Change orders"
`,
  });
});

test('testAccess runs the users and policies of an export, with headers and bodies', async () => {
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  const cases = [
    { send: 'GET /health', status: 200 },
    { send: 'DELETE /orders/7', headers: { authorization: 'Bearer a.b.c' }, status: 401 },
    { as: 'reader', send: 'DELETE /orders/7', status: 403 },
    { as: 'admin', send: 'DELETE /orders/7', status: 200 },
    { as: { roles: ['editor'] }, send: 'POST /orders/7', status: 200 },
    { as: 'reader', send: 'POST /transfers', body: { amount: 5 }, status: 200 },
    { as: 'reader', send: 'POST /transfers', body: { amount: 5000 }, status: 403 },
    { as: 'reader', send: 'POST /transfers', body: 'a=1', headers: form, status: 403 },
  ];
  const report = await testAccess({ cases }, { config: SHOP, realm: ACME });
  expect(report).toMatchObject({ ok: true, failures: '', cases: { length: 8 } });
  expect(report.unreached.rules).toEqual(['/catalog/*', 'GET /orders/*']);
  expect(report.unreached.permissions).toContain('Orders view permission');
});

test('a case is a fresh login with its own claims, and needs no DPoP proof', async () => {
  const paths = [{ path: '/orders/*', name: 'Orders', 'acr-values': 'gold', 'max-age': 60 }];
  const config = {
    realm: 'acme',
    'auth-server-url': 'https://sso.example',
    resource: 'shop-api',
    dpop: 'required',
    'policy-enforcer': { paths },
  };
  const cases = [
    { as: 'reader', send: 'GET /orders/7', status: 401 },
    { as: 'reader', claims: { acr: 'gold' }, send: 'GET /orders/7', status: 200 },
    { as: 'reader', claims: { acr: 'gold', auth_time: 0 }, send: 'GET /orders/7', status: 401 },
  ];
  expect(await testAccess({ cases }, { config, realm: ACME })).toMatchObject({ ok: true, failures: '' });
});

test('under UMA a case redeems its ticket, unless it expects the 401', async () => {
  const cases = [
    { as: 'reader', send: 'GET /documents/1', status: 200 },
    { as: 'reader', send: 'GET /documents/2', status: 403 },
    { as: 'reader', send: 'GET /documents/1', status: 401 },
  ];
  const config = { resource: 'shop-api', 'policy-enforcer': { 'user-managed-access': {}, 'lazy-load-paths': true } };
  expect((await testAccess({ cases }, { config, realm: ACME })).failures).toBe('');
});

test('a refusal that report-only lets through does not pass for a 403', async () => {
  const waive = (config) => ({ ...config, 'policy-enforcer': { ...config['policy-enforcer'], 'report-only': true } });
  const { code, stdout } = await (await project({ 'keycloak.json': waive })).run();
  expect(code).toBe(1);
  expect(stdout).toMatch(/expected 403, got 200.*"report-only" let it through/s);
});

test('a policy that cannot be evaluated does not pass for a denial', async () => {
  const veto = permission('Veto', { scopes: ['view'], applyPolicies: ['Custom'] });
  const { run } = await project({
    'authorization.json': withPolicies(policy('Custom', 'my-provider', {}), veto),
    'access.json': { cases: [{ as: USER, send: 'GET /orders/7', status: 403 }] },
  });
  const { code, stdout } = await run();
  expect(code).toBe(1);
  expect(stdout).toMatch(/Keycloak might differ.*"Custom" cannot be evaluated here/s);
});

test('both files load as Windows saves them, with comments and trailing commas', async () => {
  const saved = (content) =>
    Buffer.from(`\ufeff// Mine\r\n${JSON.stringify(content).replace(/\]\}$/, ',],}')}\r\n`, 'utf16le');
  const { run } = await project({ 'authorization.json': saved, 'access.json': saved });
  expect((await run()).stdout).toContain('5 of 5 cases passed.');
});

describe('bad input is refused with its place', () => {
  const one = (row) => ({ cases: [{ send: 'GET /orders/7', status: 200, ...row }] });
  const aggregate = (name, member) => policy(name, 'aggregate', { applyPolicies: [member] });

  test.each([
    ['{ "cases": [', /access\.json, line 1, column 13/],
    [{ cases: [] }, /"cases" must hold at least one case/],
    [one({ send: '/orders/7' }), /"cases\[0\]\.send" must be a method and a path/],
    [one({ status: undefined }), /"cases\[0\]\.status" must be an HTTP status/],
    [one({ header: {} }), /"cases\[0\].*header.*"headers"/],
    [one({ as: { role: 'a' } }), /"cases\[0\]\.as/],
    [one({ as: '' }), /"cases\[0\]\.as/],
    [one({ as: 'reader' }), /"cases\[0\]\.as" names the user "reader".*--realm FILE/],
    [one({ as: USER, headers: { Authorization: 'Bearer a' } }), /which "as" sets/],
    [one({ headers: { a: 'b\nc: d' } }), /on one line/],
  ])('access.json: %j', async (content, message) => {
    const result = await (await project({ 'access.json': content })).run();
    expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  });

  test.each([
    ['a keycloak.json', { realm: 'acme' }, /is not an export.*"keycloak-enforcer export"/],
    ['a realm', acmeRealm(), /is not an export.*"authorizationSettings"/],
    [
      'a cycle',
      withPolicies(aggregate('A', 'B'), aggregate('B', 'A')),
      /"policies\[4\]" is on a cycle.*"A" -> "B" -> "A"/,
    ],
    ['a name twice', withPolicies(aggregate('Users', 'Administrators')), /"policies\[4\]" has the name "Users"/],
    ['a misspelt key', withPolicies(policy('A', 'role', { role: ['a'] })), /the key "role".*"roles"/],
    [
      'a list that is no string',
      withPolicies({ name: 'A', type: 'user', config: { users: ['a'] } }),
      /must be a string/,
    ],
    ['a lost scope', withPolicies(permission('A', { scopes: ['View'] })), /the scope "View".*Did you mean "view"/],
  ])('authorization.json: %s', async (_, content, message) => {
    const result = await (await project({ 'authorization.json': content })).run();
    expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  });

  test.each([
    ['nobody', /the user "nobody", whom the realm lacks/],
    [{ roles: ['nobody'] }, /the role "nobody", which the realm lacks/],
  ])('with --realm, as %j', async (as, message) => {
    const result = await cli(['test', fileWith(one({ as })), '--config', SHOP, '--realm', ACME]);
    expect(result).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  });
});

describe('the JSON Schemas', () => {
  const editorFor = (name) => {
    const { properties, ...schema } = readJson(`${ROOT}${name}.schema.json`);
    // zod reads no if/then, which only lists the keys of each type's `config`.
    if (properties.policies) delete properties.policies.items.allOf;
    return z.fromJSONSchema({ ...schema, properties });
  };

  test('are up to date, and shipped; "npm run schema" writes them', async () => {
    const { files, exports } = readJson(`${ROOT}package.json`);
    for (const [name, schema] of Object.entries(buildFileSchemas(await import('../../../src/internal.ts')))) {
      expect(readJson(ROOT + name)).toEqual(JSON.parse(JSON.stringify(schema)));
      expect([files.includes(name), exports[`./${name}`]]).toEqual([true, `./${name}`]);
    }
  });

  test("take what init writes and Keycloak's export, and flag what the validators do", async () => {
    const { folder } = await project();
    const readers = {
      authorization: (content) => readSettings(content, 'file', 'shop-api'),
      access: (content) => readTable(content, 'file', 'authorization'),
    };
    for (const [name, content, isValid] of [
      ['authorization', readJson(join(folder, 'authorization.json')), true],
      ['authorization', clientOf(acmeRealm()).authorizationSettings, true],
      ['authorization', { resources: [{ name: 'A', uris: '/a', scopes: ['view'] }] }, true],
      ['authorization', { resources: [{ name: 'A', urls: ['/a'] }] }, false],
      ['authorization', { policies: [{ name: 'A', type: 'role', logic: 'NOT' }] }, false],
      ['access', readJson(join(folder, 'access.json')), true],
      ['access', { cases: [{ as: { roles: 'a' }, send: 'GET /', status: '200' }] }, true],
      ['access', { cases: [{ send: 'GET /', expect: 200 }] }, false],
    ]) {
      expect(editorFor(name).safeParse(content).success, JSON.stringify(content)).toBe(isValid);
      const reading = expect(() => readers[name](content));
      (isValid ? reading.not : reading).toThrow();
    }
  });
});
