import { generateKeyPairSync } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ConfigError, enforcer, Keycloak } from 'keycloak-enforcer';
import { afterAll, afterEach, describe, expect, test, vi } from 'vitest';
import { loadConfig } from '../../../src/config/config.ts';
import { watchedKeycloak } from '../../support/shop.js';

const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-'));
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

// Lazy loading keeps set-up from making a call.
const CLIENT = {
  realm: 'acme',
  'auth-server-url': 'http://127.0.0.1:8180',
  resource: 'api',
  credentials: { secret: 'top-secret' },
};
const POLICY = {
  'lazy-load-paths': true,
  paths: [{ path: '/café/*', methods: [{ method: 'GET', scopes: ['view'] }] }],
};
const STANDARD = { ...CLIENT, 'policy-enforcer': POLICY };

function file(content) {
  const path = join(folder, 'keycloak.json');
  writeFileSync(path, content);
  return path;
}

const settings = (source) => {
  const { client, enforcer } = loadConfig(source);
  return { client, enforcer };
};
const withPolicy = (policy) => ({ ...CLIENT, 'policy-enforcer': { 'lazy-load-paths': true, ...policy } });
const withPath = (entry) => withPolicy({ paths: [{ path: '/a', ...entry }] });
const withPoint = (point) => withPolicy({ 'claim-information-point': point });

describe('every form means the same', () => {
  const text = JSON.stringify(STANDARD, null, 2);
  const utf16 = Buffer.from(`\uFEFF${text}`, 'utf16le');

  test.each([
    [
      'as Keycloak exports it',
      { ...CLIENT, 'confidential-port': 0, 'policy-enforcer': { credentials: {}, ...POLICY } },
    ],
    ['flat', { ...CLIENT, ...POLICY, policyEnforcement: 'permissive', 'disable-trust-manager': false }],
    ["with the client's keys inside", { 'policy-enforcer': { ...CLIENT, ...POLICY } }],
    [
      "in keycloak-connect's spellings",
      {
        realm: 'acme',
        serverUrl: CLIENT['auth-server-url'],
        clientId: 'api',
        secret: 'top-secret',
        'policy-enforcer': POLICY,
      },
    ],
    [
      'as keycloak-authz.json',
      {
        client: {
          configurationUrl: 'http://127.0.0.1:8180/realms/acme/authz/uma_configuration',
          clientId: 'api',
          clientSecret: 'top-secret',
        },
        enforcer: POLICY,
      },
    ],
    [
      "beside other adapters' keys",
      { ...STANDARD, policyEnforcement: 'permissive', cookieKey: 'x', 'token-store': 'cookie' },
    ],
    [
      'with text for numbers and flags, any case, and nulls',
      {
        ...CLIENT,
        'bearer-only': 'False',
        'policy-enforcer': {
          'lazy-load-paths': 'true',
          'enforcement-mode': 'enforcing',
          'path-cache': { lifespan: '30000' },
          'user-managed-access': null,
          paths: [
            {
              path: '/café/*',
              name: null,
              methods: [{ method: 'get', scopes: 'view', 'scopes-enforcement-mode': 'all' }],
            },
          ],
        },
      },
    ],
  ])('%s', (_, config) => expect(settings(config)).toEqual(settings(STANDARD)));

  test.each([
    ['comments and trailing commas', `// shop\n${text.replace('"view"', '"view", /* more */')}`],
    ['a byte-order mark and CRLF', `\uFEFF${text.replaceAll('\n', '\r\n')}`],
    ['UTF-16LE', utf16],
    ['UTF-16BE', Buffer.from(utf16).swap16()],
    ['UTF-16 without a mark', utf16.subarray(2)],
  ])('a file with %s', (_, content) => expect(settings(file(content))).toEqual(settings(STANDARD)));
});

test('variables are filled in anywhere in a string, once', () => {
  vi.stubEnv('HOST', 'sso.example');
  vi.stubEnv('EMPTY', '');
  vi.stubEnv('SECRET', '$& ${env.HOST}');
  const { client, enforcer } = loadConfig({
    'auth-server-url': 'https://${env.HOST}:${env.EMPTY:8443}/auth',
    credentials: { secret: '${env.SECRET}' },
    'bearer-only': '${env.UNSET_FLAG:false}',
    'policy-enforcer': { 'on-deny-redirect-to': '${env.UNSET_PAGE:https://a.example:1/no}' },
  });
  expect(client).toMatchObject({
    'auth-server-url': 'https://sso.example:8443/auth',
    credentials: { secret: '$& ${env.HOST}' },
    'bearer-only': false,
  });
  expect(enforcer['on-deny-redirect-to']).toBe('https://a.example:1/no');
});

test('the defaults', () => {
  expect(loadConfig(CLIENT).enforcer).toMatchObject({
    'enforcement-mode': 'ENFORCING',
    'path-cache': { 'max-entries': 1000, lifespan: 30_000 },
    'decision-cache': { 'max-entries': 10_000, lifespan: 30_000, 'denial-lifespan': 2000, 'stale-if-error': 0 },
    'max-body-bytes': 1_048_576,
  });
  expect(loadConfig({ ...CLIENT, 'socket-timeout-millis': -1 }).client['socket-timeout-millis']).toBe(5000);
});

describe('an error names the file, the key and the fix, and never the secret', () => {
  const weakKey = generateKeyPairSync('rsa', { modulusLength: 1024 })
    .publicKey.export({ type: 'spki', format: 'der' })
    .toString('base64');

  test.each([
    [{ ...CLIENT, 'policy-enforcr': {} }, /"policy-enforcr" is not read. Did you mean "policy-enforcer"/],
    [{ ...CLIENT, policyEnforcer: {} }, /Did you mean "policy-enforcer"/],
    [{ ...STANDARD, paths: [] }, /"paths" has no effect here. Move it into "policy-enforcer"/],
    [{ ...CLIENT, ...POLICY, 'enforcment-mode': 'DISABLED' }, /Did you mean "enforcement-mode"/],
    [{ ...CLIENT, 'policy-enforcer': [] }, /"policy-enforcer" must be an object/],
    [withPolicy({ 'enforcment-mode': 'DISABLED' }), /unknown key "enforcment-mode". Did you mean "enforcement-mode"/],
    [
      withPolicy({ 'enforcement-mode': 'OFF' }),
      /"policy-enforcer.enforcement-mode" must be one of ENFORCING, PERMISSIVE, DISABLED/,
    ],
    [
      withPolicy({ 'decision-cache': { lifespan: '30s' } }),
      /"policy-enforcer.decision-cache.lifespan" must be a whole number/,
    ],
    [withPolicy({ 'trust-rpt': 'no' }), /"policy-enforcer.trust-rpt" must be true or false/],
    [withPolicy({ 'on-deny-redirect-to': '//elsewhere' }), /must be a path that starts with one \//],
    [withPolicy({ paths: [{ name: 'A' }] }), /"policy-enforcer.paths\[0\].path" must be a string/],
    [withPath({ method: [] }), /paths\[0\]" has the unknown key "method". Did you mean "methods"/],
    [withPath({ methods: [{ method: 'GET, POST' }] }), /methods\[0\].method" must be one HTTP method/],
    [withPath({ methods: [{ method: 'GTE' }] }), /methods\[0\].method" must be one HTTP method/],
    [withPath({ scopes: ['view,edit'] }), /scopes\[0\]" must be one scope/],
    [withPath({ path: 'a' }), /must start with \//],
    [withPath({ path: '/a/${env.UNSET_PART}/*' }), /paths\[0\].path" uses the variable UNSET_PART, which is not set/],
    ...['/a/*/b', '/a*/b', '/a/**', '/v{n}{m}', '/{id:\\d+}', '/a/:id/*.*', '/a/:id'].map((path) => [
      withPath({ path }),
      /Use an exact path, \{name\} for a parameter/,
    ]),
    [withPath({ path: '/{a}/{a}' }), /uses \{a\} twice/],
    [withPath({ path: '/a?b=1' }), /could never match/],
    [
      withPoint({ claims: { a: '{request.heder["a"]}' } }),
      /claims.a" is not usable: \{request.heder\} is not a placeholder. Did you mean "request.header"/,
    ],
    [withPoint({ claims: { a: "{request.header['a'" } }), /malformed/],
    [withPoint({ claims: { a: "{request.body['amount']}" } }), /"amount" is not a JSON pointer/],
    [withPoint({ claims: { 'kc.client.id': 'x' } }), /claims.kc.client.id" is reserved/],
    [withPoint({ claim: {} }), /not a registered claim provider. Did you mean "claims"/],
    [
      withPoint({ http: { url: "https://{request.header['host']}/x" } }),
      /http.url" is not usable: Its host must be fixed/,
    ],
    [withPoint({ http: { url: 'https://a.example{request.uri}' } }), /Its host must be fixed/],
    [withPoint({ http: { url: 'https://a.example', headers: { Host: 'b' } } }), /http.headers" must hold header names/],
    [withPoint({ http: { url: 'https://a.example', body: {} } }), /needs a "method"/],
    [{ ...STANDARD, realm: undefined }, /"realm" is missing/],
    [
      { ...STANDARD, 'auth-server-url': '${env.UNSET_URL}' },
      /"auth-server-url" is missing.*UNSET_URL, which is not set/s,
    ],
    [
      { ...STANDARD, 'auth-server-url': 'https://user:top-secret@sso.example' },
      /must have no query, fragment or password/,
    ],
    [{ ...STANDARD, 'auth-server-url': 'https://sso.example/realms/acme' }, /must end before \/realms/],
    [{ ...STANDARD, credentials: undefined }, /"credentials" is missing/],
    [{ ...STANDARD, credentials: 'top-secret' }, /"credentials" must be an object/],
    [{ ...STANDARD, 'ssl-required': 'all' }, /"ssl-required" is "all", but http:\/\/127.0.0.1:8180 is plain HTTP/],
    [{ ...STANDARD, 'realm-public-key': 'top-secret' }, /"realm-public-key" is not a public key/],
    [{ ...STANDARD, 'realm-public-key': weakKey }, /1024-bit RSA key/],
    [{ ...STANDARD, truststore: 'keycloak.json' }, /"truststore" must be PEM/],
    ['{\n  "credentials": { "secret": "top-secret" }\n  "realm": "acme"\n}', /line 3, column 3: comma expected/],
    ['{ "realm": "a", "realm": "b" }', /"realm" is given twice/],
    [Buffer.from('{"realm":"café"}', 'latin1'), /line 1, column 14: this is not UTF-8 text/],
    ['', /line 1, column 1: value expected/],
    ['[]', /must be an object/],
  ])('case %#', (content, message) => {
    const config = file(typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
    let error;
    try {
      enforcer({ config, logger: { debug() {}, warn() {} } });
    } catch (thrown) {
      error = thrown;
    }
    expect(error).toBeInstanceOf(ConfigError);
    expect(error.message).toMatch(message);
    expect(error.message).toContain(config);
    expect(error.message).not.toContain('top-secret');
  });
});

test('a missing realm throws when a guard is made, not in the constructor', () => {
  const keycloak = new Keycloak({}, {});
  expect(() => keycloak.enforcer('Orders')).toThrow(/"realm" is missing/);
});

test('plain HTTP to an outside address is warned of once, before any call', () => {
  const warningsFor = (url) => {
    const { keycloak, warnings } = watchedKeycloak({ ...STANDARD, 'auth-server-url': url });
    for (const permission of ['A', 'B']) keycloak.enforcer(permission);
    return warnings;
  };
  expect(warningsFor('http://sso.example')).toEqual([expect.stringContaining('plain HTTP')]);
  expect(warningsFor('http://localhost:8180')).toEqual([]);
});

test.each([
  [[undefined], /A permission must be/],
  [[[]], /list of permissions is empty/],
  [[''], /must name a resource/],
  [['a:b:c'], /second colon. Write \{ resource, scopes \}/],
  [[['a', undefined]], /A permission must be/],
  [['a:b,c'], /without "," or "#"/],
  [[{ resource: 'a', scope: 'b' }], /unknown option "scope". Did you mean "scopes"/],
  [['a', { claim: () => ({}) }], /unknown option "claim". Did you mean "claims"/],
  [['a', { claims: {} }], /must be a function/],
  [['a', { response_mode: 'rpt' }], /"response_mode" must be one of/],
  [['a', { resource_server_id: '' }], /must be a client id/],
])('the guard arguments %j throw at set-up', (args, message) => {
  expect(() => watchedKeycloak(STANDARD).keycloak.enforcer(...args)).toThrow(message);
});

test('a misspelt option and a missing file throw at set-up', () => {
  expect(() => enforcer({ confg: STANDARD })).toThrow(/Did you mean "config"/);
  expect(() => new Keycloak({ provider: [] }, STANDARD)).toThrow(/Did you mean "providers"/);
  expect(() => enforcer({ config: join(folder, 'absent.json') })).toThrow(/absent.json: there is no such file/);
});
