import { generateKeyPairSync } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { ConfigError } from 'keycloak-enforcer';
import { afterAll, expect, test } from 'vitest';
import { claimsOf } from '../../support/realm.js';
import { clientOf, fakeServer } from './support.js';

const base = { realm: 'acme', 'auth-server-url': 'http://127.0.0.1:1', resource: 'api' };
const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
const encrypted = privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'right' });
const bare = pem.replace(/-----.*-----|\n/g, '');
const weak = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey.export({ format: 'jwk' });
const folder = mkdtempSync(join(tmpdir(), 'settings-'));
const keystore = join(folder, 'store.jks');
writeFileSync(keystore, Buffer.from('feedfeed0000000200000001', 'hex'));
afterAll(() => rmSync(folder, { recursive: true }));

function faultOf(extra) {
  try {
    clientOf({ ...base, ...extra });
  } catch (error) {
    return error;
  }
  return undefined;
}

test.each([
  [{ secrte: 'hush' }, 'Did you mean "secret"?'],
  [{ kerberos: { keytab: 'hush' } }, 'unknown key "kerberos". Use one of: secret,'],
  [{ secret: 7 }, '"credentials.secret" must be a string'],
  [{ secret: 'hush', method: 'query' }, 'must be one of basic, post'],
  [{ secret: 'hush', jwt: { key: pem } }, 'name the one to use in "provider"'],
  [{ secret: 'hush', provider: 'jwt' }, '"credentials.provider" is "jwt", which is missing'],
  [{ jwt: { 'client-keystore-file': keystore } }, 'Convert it: keytool'],
  [{ jwt: { key: 'missing.pem' } }, 'missing.pem, which cannot be read (ENOENT)'],
  [{ jwt: { key: bare } }, 'or PEM text'],
  [{ jwt: { key: publicKey.export({ format: 'jwk' }) } }, 'holds no private key'],
  [{ jwt: { key: encrypted } }, '"passphrase" is missing or wrong'],
  [{ jwt: { key: encrypted, passphrase: 'hush' } }, '"passphrase" is missing or wrong'],
  [{ jwt: { key: pem, algorithm: 'RS256' } }, 'does not suit the key. Use ES256'],
  [{ jwt: { key: weak } }, 'RSA of 2048 bits or more'],
  [{ tls: { certificate: '', key: pem } }, '"credentials.tls.certificate" is missing or empty'],
  [{ tls: { certificate: pem, key: pem } }, 'holds no certificate'],
])('bad credentials stop the set-up, case %#', (credentials, message) => {
  const error = faultOf({ credentials });
  expect(error).toBeInstanceOf(ConfigError);
  expect(error.message).toContain(message);
  expect(inspect(error)).not.toContain('hush');
  expect(inspect(error)).not.toContain(bare.slice(40, 60));
});

test('a Java truststore is refused with the way to convert it', () => {
  expect(faultOf({ truststore: keystore }).message).toMatch(/"truststore" must be PEM.*keytool/);
});

test.each([
  [{ secret: '${env.NOT_SET_ANYWHERE}', method: 'post' }],
  [{ 'secret-jwt': { secret: '${env.NOT_SET_ANYWHERE}', algorithm: 'HS256' } }],
  [{ jwt: { key: '${env.NOT_SET_ANYWHERE}', 'token-timeout': 10 } }],
])('an unset variable means no credentials, and is named when they are needed: %j', async (credentials) => {
  const tokens = clientOf({ ...base, credentials }).tokens();
  await expect(tokens.accessToken()).rejects.toThrow(/"credentials" is missing.*NOT_SET_ANYWHERE/s);
});

test('"provider" picks among kinds, and an assertion follows its settings', async () => {
  const jwt = { key: pem.replaceAll('\n', '\\n'), audience: 'urn:other', 'token-timeout': '10' };
  const server = await fakeServer({ credentials: { secret: 'hush', jwt, provider: 'jwt' } });
  await server.client.tokens().accessToken();
  const { iat, exp, ...claims } = claimsOf(server.forms[0].client_assertion);
  expect([exp - iat, claims]).toEqual([10, { iss: 'api', sub: 'api', aud: 'urn:other', jti: expect.any(String) }]);
  expect(server.calls.at(-1).headers.authorization).toBeUndefined();
});

test.each([
  ['gives nothing', () => undefined, 'must give a string'],
  ['never answers', () => new Promise(() => {}), 'took over 200 ms'],
])('a secret function that %s sends nothing', async (_name, secret, message) => {
  const credentials = { secret };
  const endpoints = { token_endpoint: 'http://127.0.0.1:1/token' };
  const client = clientOf({ issuer: 'urn:x', endpoints, resource: 'api', credentials, 'socket-timeout-millis': 200 });
  await expect(client.tokens().accessToken()).rejects.toMatchObject({
    code: 'secret-unavailable',
    message: expect.stringContaining(message),
  });
});

test.each([
  [{ grant: 'pasword' }, '"clients.a.grant" must be client-credentials,'],
  [{ grant: 'password', username: 'robot' }, '"clients.a.password" is missing'],
  [{ username: 'robot', password: 'hush' }, 'has no effect with the grant client-credentials'],
  [{ grant: 'refresh', token: '' }, '"clients.a.token" must'],
  [{ scopes: 'email' }, 'Did you mean "scope"?'],
  [{ resource: '' }, '"clients.a.resource" must not be empty'],
  [{ realm: 'other' }, 'own credentials never go to another realm'],
  [{ parameters: { client_secret: 'hush' } }, 'is set by "grant", "resource" or "credentials"'],
])('a bad named client stops the set-up: %j', (a, message) => {
  expect(faultOf({ clients: { a } }).message).toContain(message);
});

test('an unknown client throws at once', () => {
  const client = clientOf({ ...base, clients: { billing: {} } });
  expect(() => client.tokens('biling')).toThrow('Did you mean "billing"?');
  expect(() => client.tokens('constructor')).toThrow(ConfigError);
  expect(() => client.serviceFetch({ origins: 'http://127.0.0.1:1', tokens: 'nonesuch' })).toThrow(ConfigError);
});

test("a named client with an id of its own never borrows the application's secret", async () => {
  const { client, calls } = await fakeServer({
    clients: { other: { resource: 'other', credentials: { secret: '' } } },
  });
  await expect(client.tokens('other').accessToken()).rejects.toThrow('in "clients.other": "credentials" is missing');
  expect(calls).toEqual([]);
});
