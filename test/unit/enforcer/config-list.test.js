import { generateKeyPairSync } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkConfig, Keycloak } from 'keycloak-enforcer';
import { afterAll, expect, test } from 'vitest';
import { enforcerPlace, loadConfig, partWith } from '../../../src/config/config.ts';

const folder = mkdtempSync(join(tmpdir(), 'config-list-'));
afterAll(() => rmSync(folder, { recursive: true }));

function file(name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

const REALM = { realm: 'acme', 'auth-server-url': 'https://sso.example.com', resource: 'shop-api' };
const oidc = file('oidc.json', { ...REALM, credentials: { secret: 's' } });
const rules = file('rules/policy-enforcer.json', {
  credentials: {},
  realm: 'acme',
  'trust-rpt': false,
  paths: [{ path: '/a' }],
});

test('files and objects make one configuration, in any order', () => {
  const sources = [
    oidc,
    pathToFileURL(rules),
    { 'policy-enforcer': { 'trust-rpt': 'false', paths: [{ path: '/b' }] } },
  ];
  for (const list of [sources, sources.toReversed()]) {
    const { client, enforcer } = loadConfig(list);
    expect(client).toMatchObject({ ...REALM, credentials: { secret: 's' } });
    expect(enforcer['trust-rpt']).toBe(false);
    expect(enforcer.paths.map(({ path }) => path).sort()).toEqual(['/a', '/b']);
  }
});

test('tenants and checkConfig take a list', async () => {
  const keycloak = new Keycloak({ tenants: { shop: [oidc, rules] } });
  expect((await keycloak.clientFor('shop')).tokens).toBeTypeOf('function');
  await keycloak.close();
  expect(JSON.stringify(await checkConfig([oidc, rules], { offline: true }))).toContain('policy-enforcer.json');
});

test("WildFly's provider-url names the server and the realm", () => {
  const source = { 'client-id': 'shop-api', 'provider-url': 'https://sso.example.com/realms/acme' };
  expect(loadConfig([source, rules]).client).toMatchObject(REALM);
});

test.each([
  [[], /is an empty list/],
  [[oidc, undefined], /^The configuration\[1\] must be an object/],
  [[oidc, [rules]], /^The configuration\[1\] must be an object/],
  [
    [oidc, { secret: 'other' }],
    /^The configuration\[1\]: "credentials" has another value in \S+oidc\.json\. Keep it in one of the two\.$/,
  ],
  [[rules, oidc, { 'trust-rpt': true }], /"trust-rpt" has another value in \S+policy-enforcer\.json/],
  [[oidc, rules, file('bad.json', { paths: [{ path: '/b', scopes: 1 }] })], /^\S+bad\.json: "paths\[0\]\.scopes/],
  [[oidc, file('typo.json', { pahts: [] })], /^\S+typo\.json: "pahts" is not read.*paths/],
  [[oidc, file('key.json', { 'realm-public-key': 'x' })], /^\S+key\.json: "realm-public-key" is not a public key/],
  [[rules, { resource: 'a' }], /policy-enforcer\.json and The configuration\[1\]: "auth-server-url" is missing/],
])('a faulty list is refused, with the right file: %#', (list, message) => {
  expect(() => new Keycloak({}, list).enforcer()).toThrow(message);
});

test('an entry of paths is found in its own file', () => {
  const config = loadConfig([{ ...REALM, 'policy-enforcer': { paths: [{ path: '/b' }] } }, rules]);
  expect(enforcerPlace(config, 'name', config.enforcer.paths[1])).toEqual({
    origin: rules,
    path: ['paths', 0, 'name'],
  });
});

test('a relative path starts from the file that has it', async () => {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  file('secrets/client.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }));
  file('modules/region.mjs', 'export default { name: "region", create: () => ({ resolve: () => ({}) }) };');
  const credentials = { jwt: { key: 'client.pem' } };
  const secrets = file('secrets/client.json', { credentials });
  const modules = file('modules/providers.json', { providers: [{ name: './region.mjs' }] });
  const named = file('named/clients.json', { clients: { billing: { resource: 'billing', credentials } } });
  const list = [REALM, secrets, modules, named];
  expect(partWith(loadConfig(list), 'providers').directory).toBe(dirname(modules));
  const keycloak = new Keycloak({}, list);
  await expect(async () => keycloak.client.tokens('billing').accessToken()).rejects.toThrow(
    join(folder, 'named', 'client.pem'),
  );
  await keycloak.close();
});
