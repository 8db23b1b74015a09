import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KeycloakError } from 'keycloak-enforcer';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { listen } from '../../support/http.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { account, all, audienceMapper, grantsSeen, instances, printed, rejection } from './support.js';

const { KEYCLOAK_HTTPS_URL: httpsUrl, KEYCLOAK_CERTIFICATES: certificates } = process.env;
const AWKWARD_SECRET = 'a b+c%2F:d&e=f/0123456789-0123456789-0123456789-0123456789-0123456789';
const keys = {
  rsa: generateKeyPairSync('rsa', { modulusLength: 2048 }),
  ec: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  ed: generateKeyPairSync('ed25519'),
};
const pemOf = ({ privateKey }, options) => privateKey.export({ type: 'pkcs8', format: 'pem', ...options });
const jwkOf = (key, more) => ({ ...key.export({ format: 'jwk' }), ...more });

/** It may read Open, and nobody may read Closed. */
const resourceServer = (clientId, settings) => ({
  clientId,
  serviceAccountsEnabled: true,
  authorizationServicesEnabled: true,
  directAccessGrantsEnabled: true,
  protocolMappers: [audienceMapper(clientId)],
  authorizationSettings: {
    allowRemoteResourceManagement: true,
    resources: [{ name: 'Open' }, { name: 'Closed' }],
    policies: [
      { name: 'Reader', type: 'user', config: { users: '["reader"]' } },
      { name: 'Open', type: 'resource', config: { resources: '["Open"]', applyPolicies: '["Reader"]' } },
    ],
  },
  ...settings,
});

const publishedKeys = [
  jwkOf(keys.rsa.publicKey, { kid: 'rsa', alg: 'PS256', use: 'sig' }),
  jwkOf(keys.ec.publicKey, { kid: 'ec', alg: 'ES256', use: 'sig' }),
  jwkOf(keys.ed.publicKey, { kid: 'ed', alg: 'EdDSA', use: 'sig' }),
];

let realm;
const folder = mkdtempSync(join(tmpdir(), 'keys-'));
const open = instances();

beforeAll(async () => {
  realm = await startRealm({
    realm: 'credentials',
    enabled: true,
    users: [account('reader')],
    clients: [
      resourceServer('secret', { secret: AWKWARD_SECRET }),
      resourceServer('secret-jwt', { clientAuthenticatorType: 'client-secret-jwt', secret: AWKWARD_SECRET }),
      resourceServer('one-key', {
        clientAuthenticatorType: 'client-jwt',
        attributes: {
          'jwt.credential.public.key': keys.rsa.publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
        },
      }),
      resourceServer('key-set', {
        clientAuthenticatorType: 'client-jwt',
        attributes: { 'use.jwks.string': 'true', 'jwks.string': JSON.stringify({ keys: publishedKeys }) },
      }),
      resourceServer('certificate', {
        clientAuthenticatorType: 'client-x509',
        attributes: { 'x509.subjectdn': 'CN=client', 'x509.casubjectdn': 'CN=ca' },
      }),
    ],
  });
});
afterAll(async () => {
  rmSync(folder, { recursive: true });
  await realm.close();
});

function file(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

async function exportedConfig(clientId) {
  const [{ id }] = await realm.admin('GET', `/clients?clientId=${clientId}`);
  const config = await realm.admin('GET', `/clients/${id}/installation/providers/keycloak-oidc-keycloak-json`);
  return { ...config, 'auth-server-url': realm.relay.url };
}

/** Makes every kind of call that carries the client's credentials. */
async function expectEveryCallToWork(config) {
  const keycloak = open({ ...config, 'online-introspection': true });
  const { client } = keycloak;
  expect(claimsOf(await client.tokens().accessToken()).azp).toBe(config.resource);
  expect(await all(client.protection.resources.find({ name: 'Open' }))).toHaveLength(1);

  const user = client.createTokens({ grant: 'password', username: 'reader', password: 'reader' });
  const token = await user.accessToken();
  expect(await keycloak.authorize({ token, permissions: 'Open' })).toMatchObject({ outcome: 'granted' });
  expect(await keycloak.authorize({ token, permissions: 'Closed' })).toMatchObject({ outcome: 'denied' });

  await user.revoke();
  const afterwards = open({ ...config, 'online-introspection': true });
  expect(await afterwards.authorize({ token, permissions: 'Open' })).toMatchObject({ outcome: 'unauthenticated' });
}

const basic = ({ headers }) => /^Basic /.test(headers.authorization);
const posted = ({ body, headers }) => body.includes('client_secret=') && !headers.authorization;
const asserted = ({ body, headers }) =>
  /client_assertion=/.test(body) && !/secret=/.test(body) && !headers.authorization;
const encrypted = pemOf(keys.rsa, { cipher: 'aes-256-cbc', passphrase: 'unlock' });

test.each([
  ['a secret in the header', 'secret', { secret: AWKWARD_SECRET }, basic],
  ['a secret in the form', 'secret', { secret: AWKWARD_SECRET, method: 'post' }, posted],
  ['a secret from a function', 'secret', { secret: async () => AWKWARD_SECRET }, basic],
  ['secret-jwt', 'secret-jwt', { 'secret-jwt': { secret: async () => AWKWARD_SECRET, algorithm: 'HS512' } }, asserted],
  ['PKCS #1 text', 'one-key', { jwt: { key: pemOf(keys.rsa, { type: 'pkcs1' }) } }, asserted],
  ['an encrypted PEM file', 'one-key', { jwt: { key: file('a.pem', encrypted), passphrase: 'unlock' } }, asserted],
  ['an RSA JWK', 'key-set', { jwt: { key: jwkOf(keys.rsa.privateKey, { kid: 'rsa', alg: 'PS256' }) } }, asserted],
  ['an EC PEM buffer', 'key-set', { jwt: { key: Buffer.from(pemOf(keys.ec)), 'key-id': 'ec' } }, asserted],
  [
    'an Ed25519 JWK file',
    'key-set',
    { jwt: { key: file('ed.json', JSON.stringify(jwkOf(keys.ed.privateKey, { kid: 'ed' }))) } },
    asserted,
  ],
])('%s serves every call', async (_name, resource, credentials, isSentSo) => {
  realm.relay.calls.length = 0;
  await expectEveryCallToWork(realm.config({ resource, credentials }));
  const posts = realm.relay.calls.filter(({ method }) => method === 'POST');
  expect(new Set(posts.map(({ url }) => url.split('/').pop()))).toEqual(new Set(['token', 'introspect', 'revoke']));
  expect(grantsSeen(realm.relay).some((form) => form.grant_type.endsWith('uma-ticket'))).toBe(true);
  expect(posts.filter((call) => !isSentSo(call))).toEqual([]);
});

test('the exported secret-jwt form works as it is', async () => {
  await expectEveryCallToWork(await exportedConfig('secret-jwt'));
});

test('the exported jwt form says what to fill in, and then works', async () => {
  const config = await exportedConfig('one-key');
  expect(() => open(config).client).toThrow(/client-keystore-file" still holds Keycloak's placeholder.*keytool/);
  config.credentials.jwt['client-keystore-file'] = 'exported.pem';
  file('exported.pem', pemOf(keys.rsa));
  const { client } = open(file('keycloak.json', JSON.stringify(config)));
  expect(claimsOf(await client.tokens().accessToken()).azp).toBe('one-key');
});

test.each([
  ['secret', { secret: 'wrong-hush' }],
  ['secret', { secret: 'wrong-hush', method: 'post' }],
  ['secret-jwt', { 'secret-jwt': { secret: 'wrong-hush' } }],
  ['key-set', { jwt: { key: pemOf(generateKeyPairSync('ec', { namedCurve: 'P-256' })), 'key-id': 'ec' } }],
])('wrong credentials of %s are an error that holds none of them', async (resource, credentials) => {
  const error = await rejection(open(realm.config({ resource, credentials })).client.tokens().accessToken());
  expect(error).toBeInstanceOf(KeycloakError);
  expect(error).toMatchObject({ code: 'client-rejected', status: expect.any(Number), cause: expect.any(Error) });
  expect(error.error).toMatch(/^(invalid|unauthorized)_client$/);
  expect(printed(error)).not.toMatch(/hush|eyJ/);
  // The fault is the application's, so its caller must not be told that their token is bad.
  const token = await realm.token('reader', 'secret');
  const keycloak = open(realm.config({ resource, credentials }));
  expect(await keycloak.authorize({ token, permissions: 'Open' })).toMatchObject({ outcome: 'unavailable' });
});

test('a secret function that fails leaves the enforcer undecided, and a rotated secret is used at once', async () => {
  const token = await realm.token('reader', 'secret');
  let current = 'the-old-one';
  const secret = async () => current ?? Promise.reject(new Error('sealed'));
  const keycloak = open(realm.config({ resource: 'secret', credentials: { secret } }));
  const ask = () => keycloak.client.createTokens({}).accessToken();
  await expect(ask()).rejects.toMatchObject({ code: 'client-rejected' });
  current = AWKWARD_SECRET;
  expect(claimsOf(await ask()).azp).toBe('secret');
  current = undefined;
  await expect(ask()).rejects.toMatchObject({ code: 'secret-unavailable', cause: { message: 'sealed' } });
  expect(await keycloak.authorize({ token, permissions: 'Open' })).toMatchObject({ outcome: 'unavailable' });
});

/** A forward proxy for `target` alone. `seen` holds the method of each request. */
async function startProxy(target) {
  const { host, hostname, port } = new URL(target);
  const proxy = { seen: [], headers: [] };
  const record = (req) => proxy.seen.push(req.method) && proxy.headers.push(req.headers);
  const { server, url, close } = await listen((req, res) => {
    record(req);
    const { method, headers } = req;
    const onward = request({ hostname, port, method, headers, path: req.url.replace(target, ''), agent: false });
    req.pipe(onward).on('response', (answer) => answer.pipe(res.writeHead(answer.statusCode, answer.headers)));
  });
  server.on('connect', (req, socket) => {
    record(req);
    if (req.url !== host) return socket.destroy();
    const onward = connect(port, hostname, () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
    for (const end of [socket, onward])
      end.on('error', () => {}).on('close', () => socket.destroy() && onward.destroy());
    socket.pipe(onward).pipe(socket);
  });
  onTestFinished(close);
  return Object.assign(proxy, { url });
}

test('a proxy carries the calls of its own instance only', async () => {
  const proxy = await startProxy(realm.relay.url);
  const config = realm.config({ resource: 'secret', credentials: { secret: AWKWARD_SECRET } });
  await open(config).client.tokens().accessToken();
  expect(proxy.seen).toEqual([]);
  await expectEveryCallToWork({ ...config, 'proxy-url': proxy.url.replace('//', '//gate:pass@') });
  expect(proxy.headers[0]['proxy-authorization']).toBe(`Basic ${btoa('gate:pass')}`);
});

describe('over HTTPS', () => {
  const it = (name, run) =>
    test(name, ({ skip }) => {
      skip(!httpsUrl, 'needs the server that `npm run test:keycloak` starts, and openssl');
      return run();
    });
  const at = (name) => join(certificates, name);
  const tlsOf = (name) => ({ certificate: at(`${name}.pem`), key: at(`${name}.key`) });
  const config = (resource, credentials, extra) =>
    realm.config({
      'auth-server-url': httpsUrl,
      'ssl-required': 'all',
      truststore: at('ca.pem'),
      resource,
      credentials,
      ...extra,
    });
  const tokenOf = (settings) => open(settings).client.tokens().accessToken();

  it('a private authority is trusted by the instance that names it, and by no other', async () => {
    await expectEveryCallToWork(config('secret', { secret: AWKWARD_SECRET }));
    const error = await rejection(tokenOf(config('secret', { secret: AWKWARD_SECRET }, { truststore: undefined })));
    expect(error).toMatchObject({ code: 'server-unreachable', cause: { code: expect.stringMatching(/VERIFY|CERT/) } });
  });

  it('mutual TLS serves every call', () => expectEveryCallToWork(config('certificate', { tls: tlsOf('client') })));

  it('mutual TLS works through a proxy', async () => {
    const proxy = await startProxy(httpsUrl);
    await expectEveryCallToWork(config('certificate', { tls: tlsOf('client') }, { 'proxy-url': proxy.url }));
    expect(new Set(proxy.seen)).toEqual(new Set(['CONNECT']));
  });

  it("another subject's certificate is refused", async () => {
    await expect(tokenOf(config('certificate', { tls: tlsOf('stranger') }))).rejects.toMatchObject({
      code: 'client-rejected',
    });
  });

  it('a certificate can accompany a secret', async () => {
    const token = await tokenOf(config('secret', { secret: AWKWARD_SECRET, tls: tlsOf('stranger') }));
    expect(claimsOf(token).azp).toBe('secret');
  });

  it('faults of the certificate show at set-up', () => {
    const mixed = { certificate: at('client.pem'), key: at('stranger.key') };
    expect(() => open(config('certificate', { tls: mixed })).client).toThrow('is not the key of the certificate');
    const plain = realm.config({ credentials: { tls: tlsOf('client') } });
    expect(() => open(plain).client).toThrow('needs HTTPS');
  });

  it("the fetch wrapper trusts the authority, and does not show the client's certificate", async () => {
    const [cert, key, ca] = ['server.pem', 'server.key', 'ca.pem'].map((name) => readFileSync(at(name)));
    const service = createServer({ cert, key, ca, requestCert: true, rejectUnauthorized: false }, (req, res) =>
      res.end(JSON.stringify({ azp: claimsOf(req.headers.authorization).azp, peer: req.socket.getPeerCertificate() })),
    ).listen(0, '127.0.0.1');
    await once(service, 'listening');
    onTestFinished(() => service.close().closeAllConnections());
    const origins = `https://127.0.0.1:${service.address().port}`;
    const call = open(config('certificate', { tls: tlsOf('client') })).client.serviceFetch({ origins });
    expect(await (await call('/')).json()).toEqual({ azp: 'certificate', peer: {} });
  });
});
