import { pbkdf2Sync } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startDevServer } from 'keycloak-enforcer/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { loadRealm } from '../../../src/dev-server/realm/load.ts';
import { send } from '../../support/http.js';
import { account } from '../../support/random-realm.js';
import { acmeRealm, clientOf, UMA_GRANT } from '../../support/realm.js';
import { guard, OIDC } from '../../support/wire-realm.js';

const folder = mkdtempSync(join(tmpdir(), 'realm-'));
afterAll(() => rmSync(folder, { recursive: true }));

function write(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

function changed(change) {
  const realm = acmeRealm();
  change(realm, clientOf(realm).authorizationSettings);
  return realm;
}

describe('a broken realm gets an error with the place and the cause', () => {
  test('in the JSON', () => {
    expect(() => loadRealm(write('cut.json', '{\n  "realm": "acme"\n  "enabled": true\n}'))).toThrow(
      /cut\.json, line 3, column 3: comma expected/,
    );
    expect(() => loadRealm(join(folder, 'absent.json'))).toThrow(/absent\.json: there is no such file/);
  });

  test.each([
    [(realm) => delete realm.realm, 'realm: expected the name of the realm. Is this a realm export?'],
    [(realm) => (realm.users[1].realmRoles = 'user'), 'users[1].realmRoles: expected array, received string.'],
    [(realm) => (realm.accessTokenLifespan = '5m'), 'accessTokenLifespan: expected a whole number.'],
    [(realm) => (realm.users[1].username = 'READER'), 'users[1]: an earlier entry has the same username.'],
    [(realm) => (realm.users[0].groups = ['/x']), 'users[0] ("reader"): the realm has no group "/x".'],
    [(realm) => (realm.users[0].clientRoles = { x: ['y'] }), 'users[0] ("reader"): the realm has no client "x".'],
    [
      (realm) => (realm.roles.realm[0].composites = { realm: ['x'] }),
      'roles.realm[0].composites: the realm has no role "x".',
    ],
    [
      (_, settings) =>
        settings.policies.unshift({ name: 'Old', type: 'js', config: { code: 'if (x) $evaluation.grant();' } }),
      'clients[0].authorizationSettings.policies[0] ("Old"), config.code: inline code is not run',
    ],
    [
      (_, settings) => settings.policies.unshift({ name: 'Role user', type: 'time' }),
      'clients[0].authorizationSettings.policies[1] ("Role user"): an earlier policy of another type has the same name.',
    ],
    [
      (_, settings) => (settings.policies[0].logic = 'NOT'),
      'clients[0].authorizationSettings.policies[0].logic: expected one of',
    ],
    [
      (_, settings) => (settings.policies[3].config.users = '["x"]'),
      'clients[0].authorizationSettings.policies[3] ("Only reader"): the realm has no user "x".',
    ],
    [
      (_, settings) => settings.resources.shift(),
      'clients[0].authorizationSettings.policies[9] ("Catalog access permission"), config.resources: the resource server has no "Catalog".',
    ],
    [
      (_, settings) => (settings.resources[0].owner = { name: 'x' }),
      'clients[0].authorizationSettings.resources[0] ("Catalog"): the realm has no user "x" to own it.',
    ],
  ])('%#: %s', (change, message) => {
    const file = write('broken.json', JSON.stringify(changed(change)));
    expect(() => loadRealm(file)).toThrow(`${file}: ${message}`);
  });
});

test.each([
  ['a byte-order mark', (text) => `\uFEFF${text}`],
  ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ['comments and a trailing comma', (text) => `// The shop\n${text.slice(0, -1)},}`],
  ['nulls, and booleans in quotes', (text) => text.replace('"enabled":true', '"enabled":"true","groups":null')],
  ['the export of a whole server', (text) => `[{"realm":"master"},${text}]`],
])('a file with %s', (_, spell) => {
  const { realm, ignored } = loadRealm(write('spelt.json', spell(JSON.stringify(acmeRealm()))));
  expect([realm.settings.enabled, ignored]).toEqual([true, []]);
  expect(realm.clients.get('shop-api').store.resources.flatMap(({ uris }) => uris)).toContain('/api/café/*');
});

test('of a key that is given twice the last counts, and the loss is listed', () => {
  const { realm, ignored } = loadRealm(write('twice.json', '{"realm":"first",\n"realm":"last"}'));
  expect([realm.name, ignored]).toEqual([
    'last',
    ['line 2, column 1: the earlier value of "realm", which is given twice.'],
  ]);
});

test('the users of an export to a folder are read from the files beside it', () => {
  const { users, ...realm } = acmeRealm();
  write('acme-users-0.json', JSON.stringify({ realm: 'acme', users: users.slice(0, 1) }));
  write('acme-users-1.json', JSON.stringify({ realm: 'acme', users: users.slice(1) }));
  const { usersByName } = loadRealm(write('acme-realm.json', JSON.stringify(realm))).realm;
  expect([...usersByName.keys()]).toEqual(expect.arrayContaining(users.map(({ username }) => username)));
});

test('the object that is given stays as it was', () => {
  const realm = acmeRealm();
  loadRealm(realm);
  expect(realm).toEqual(acmeRealm());
});

test('what is ignored is listed, with its place', () => {
  const realm = changed((each, settings) => {
    Object.assign(each, { identityProviders: [{ alias: 'github' }], bruteForceProtected: true, verifyEmail: false });
    each.users[0].credentials.push({ type: 'otp' });
    each.clients[2].protocolMappers.push({ name: 'pairwise', protocolMapper: 'oidc-sha256-pairwise-sub-mapper' });
    each.clients[3].attributes['backchannel.logout.url'] = 'https://app.example/logout';
    each.clients.push({ clientId: 'legacy', protocol: 'saml' });
    settings.policies[0].config.roles = '[{"id":"usr"}]';
    settings.policies[1].logik = 'NEGATIVE';
    guard(each, 'Old', 'drools');
    guard(each, 'Unplaced', 'script-a.js');
  });
  expect(loadRealm(realm).ignored).toEqual([
    'realm: the settings identityProviders, bruteForceProtected.',
    'clients[0].authorizationSettings.policies[1] ("Role editor"): the settings logik.',
    'clients[2] ("shop-spa"): the mapper "pairwise" of type oidc-sha256-pairwise-sub-mapper.',
    'clients[3] ("short-lived"): the settings backchannel.logout.url.',
    'clients[5] ("legacy"): the whole client, whose protocol is saml.',
    'users[0] ("reader"): credentials other than a password in clear or hashed with PBKDF2.',
    'clients[0].authorizationSettings.policies[0] ("Role user"): the role "usr", which the file does not declare.',
    'clients[0].authorizationSettings.policies: the policy "Old policy", which denies because the type "drools" is not supported.',
    'clients[0].authorizationSettings.policies: the policy "Unplaced policy", which denies because no folder of scripts is given for a.js.',
  ]);
});

describe('a served file', () => {
  const SCRIPTS = {
    'grants.js': 'if (typeof seen === "undefined") $evaluation.grant(); var seen = true;',
    'endless.js': '$evaluation.grant(); for (;;);',
    'java.js': 'try { Java.type("java.net.URL"); } catch (error) {} $evaluation.deny();',
    'provider.js': '$evaluation.getAuthorizationProvider();',
    'syntax.js': 'if (',
  };
  const DOUBTFUL = ['endless.js', 'java.js', 'provider.js', 'syntax.js', 'absent.js', '../outside.js'];
  let server;

  beforeAll(async () => {
    const realm = acmeRealm();
    for (const [name, source] of Object.entries(SCRIPTS)) write(name, source);
    guard(realm, 'grants.js', 'script-grants.js');
    guard(realm, 'Default', 'js', { code: '// by default, grants any permission\n$evaluation.grant();\n' });
    for (const name of DOUBTFUL) {
      guard(realm, name, `script-${name}`);
      clientOf(realm).authorizationSettings.policies.at(-2).logic = 'NEGATIVE';
    }
    const secretData = { salt: btoa('salt'), value: pbkdf2Sync('hashed', 'salt', 10, 64, 'sha512').toString('base64') };
    const credentialData = { algorithm: 'pbkdf2-sha512', hashIterations: 10 };
    const credentials = [
      { type: 'password', secretData: JSON.stringify(secretData), credentialData: JSON.stringify(credentialData) },
    ];
    realm.users.push(account('hashed', { credentials }));
    server = await startDevServer({ realm: write('served.json', JSON.stringify(realm)) });
  });
  afterAll(() => server?.close());

  const grant = async (form, token) => (await send(server.url, `/realms/acme${OIDC}/token`, { form, token })).status;
  const ask = async (permission) =>
    grant({ grant_type: UMA_GRANT, audience: 'shop-api', permission }, await server.tokenFor('reader'));

  test('runs the scripts beside it, each time in a new scope', async () => {
    expect([await ask('grants.js'), await ask('grants.js')]).toEqual([200, 200]);
  });

  test("grants by the older versions' Default Policy", async () => {
    expect(await ask('Default')).toBe(200);
  });

  test.each(DOUBTFUL)('%s denies, even under negative logic', async (name) => {
    expect(await ask(name)).toBe(403);
  });

  test('lists the scripts that it cannot load', () => {
    const causes = [/syntax\.js does not compile/, /absent\.js cannot be read/, /outside\.js is outside/];
    expect(server.ignored).toEqual(causes.map((cause) => expect.stringMatching(cause)));
  });

  test('checks a hashed password', async () => {
    const login = (password) => grant({ grant_type: 'password', client_id: 'shop-spa', username: 'hashed', password });
    expect([await login('hashed'), await login('other')]).toEqual([200, 400]);
  });
});
