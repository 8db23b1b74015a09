import { generateKeyPairSync } from 'node:crypto';
import { KeycloakError } from 'keycloak-enforcer';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adminClient } from '../../../scripts/keycloak-admin.mjs';
import { claimsOf, startRealm, UMA_GRANT } from '../../support/realm.js';
import { account, instances, printed, rejection } from './support.js';

const open = instances();
const metadata = { grant_types: ['client_credentials', UMA_GRANT], response_types: [] };
let realm;
let initialToken;
let issueToken;

beforeAll(async () => {
  const spa = { clientId: 'shop-spa', publicClient: true, directAccessGrantsEnabled: true };
  realm = await startRealm({ realm: 'registration', enabled: true, users: [account('reader')], clients: [spa] });
  // An initial token works only at the address that issued it.
  const admin = adminClient(realm.relay.url);
  issueToken = async (count) =>
    (await admin('POST', `/${realm.name}/clients-initial-access`, { count, expiration: 900 })).token;
  initialToken = await issueToken(100);
});
afterAll(() => realm.close());

const start = (extra) => open({ realm: realm.name, 'auth-server-url': realm.relay.url, ...extra }).client.registration;
const register = (more, options) => start().register({ initialToken, metadata: { ...metadata, ...more }, ...options });
const clientsNamed = async (name) => (await realm.admin('GET', '/clients')).filter((client) => client.name === name);

test('a client is registered, read, updated, restored after a restart and deleted', async () => {
  let kept;
  const save = async (saved) => {
    kept = JSON.stringify(saved);
  };
  const client = await register({ client_name: 'first', client_uri: 'https://acme.example' }, { save });
  const [before] = await clientsNamed('first');
  expect(before).toMatchObject({ clientId: client.clientId, secret: client.clientSecret });
  expect(await client.read()).toMatchObject({ client_name: 'first' });

  const old = JSON.parse(kept);
  await Promise.all([
    client.update({ client_name: 'second' }),
    client.update({ redirect_uris: ['https://acme.example/a'] }),
  ]);
  const restored = await start().restore(JSON.parse(kept), { save });
  expect(restored.clientId).toBe(client.clientId);
  expect(restored.metadata).toMatchObject({
    client_uri: 'https://acme.example',
    redirect_uris: ['https://acme.example/a'],
  });
  const [after] = await clientsNamed('second');
  expect(after).toMatchObject({ secret: before.secret, authorizationServicesEnabled: true });
  for (const scopes of ['defaultClientScopes', 'optionalClientScopes'])
    expect(new Set(after[scopes])).toEqual(new Set(before[scopes]));
  await expect(start().restore(old)).rejects.toMatchObject({ status: 401, error: 'invalid_token' });

  await restored.delete();
  expect([kept, await clientsNamed('second')]).toEqual([undefined, []]);
});

test('a registered client becomes a tenant, and an update keeps its resources', async () => {
  const client = await register();
  const keycloak = open(undefined, { tenants: { fresh: client.config({ 'bearer-only': true }) } });
  const { protection } = await keycloak.clientFor('fresh');
  const { id: resource } = await protection.resources.create({
    name: 'Vault',
    scopes: ['open'],
    ownerManagedAccess: true,
  });
  const token = await realm.token('reader');
  const ask = async () => (await keycloak.authorize({ token, tenant: 'fresh', permissions: 'Vault:open' })).outcome;
  expect(await ask()).toBe('denied');
  await client.update({ client_name: 'renamed' });
  await protection.shares.grant({ resource, scope: 'open', requesterName: 'reader' });
  expect(await ask()).toBe('granted');
});

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const jwkOf = (key) => ({ ...key.export({ format: 'jwk' }), kid: 'one', alg: 'ES256', use: 'sig' });

test.each([
  ['client_secret_post', {}],
  ['client_secret_jwt', { token_endpoint_auth_signing_alg: 'HS512' }],
  ['private_key_jwt', { jwks: { keys: [jwkOf(publicKey)] } }, { credentials: { jwt: { key: jwkOf(privateKey) } } }],
])('config() works for %s, also after an update', async (method, more, extra = undefined) => {
  const client = await register({ token_endpoint_auth_method: method, ...more });
  if (extra) expect(() => client.config()).toThrow('Pass it as { credentials }');
  await client.update({ client_name: method });
  expect(claimsOf(await open(client.config(extra)).client.tokens().accessToken()).azp).toBe(client.clientId);
});

test('config() marks a public client', async () => {
  const client = await register({ token_endpoint_auth_method: 'none', grant_types: ['authorization_code'] });
  expect(client.config()).toMatchObject({ 'public-client': true });
  expect(client.config()).not.toHaveProperty('credentials');
});

test('a client that could not be saved is deleted', async () => {
  const save = () => Promise.reject(new Error('disk full'));
  await expect(register({ client_name: 'unsaved' }, { save })).rejects.toMatchObject({
    code: 'registration-not-saved',
    cause: { message: 'disk full' },
  });
  expect(await clientsNamed('unsaved')).toEqual([]);
});

test('a new token that could not be saved is offered again', async () => {
  let kept;
  let broken = false;
  const save = (saved) => {
    if (broken) throw new Error('disk full');
    kept = saved;
  };
  const client = await register({}, { save });
  broken = true;
  await expect(client.update({ client_name: 'kept' })).rejects.toMatchObject({ code: 'registration-not-saved' });
  broken = false;
  await client.read();
  expect((await start().restore(kept)).metadata.client_name).toBe('kept');
});

test('refusals are of the error family, and nothing printed holds a token', async () => {
  const single = await issueToken(1);
  const client = await register({}, { initialToken: single });
  expect(printed({ ...client }) + JSON.stringify(client)).not.toMatch(new RegExp(`eyJ|${client.clientSecret}`));
  const usedUp = await rejection(register({}, { initialToken: single }));
  expect(usedUp).toBeInstanceOf(KeycloakError);
  expect(usedUp).toMatchObject({ status: 401, error: 'invalid_token', cause: expect.any(Error) });
  expect(printed(usedUp)).not.toContain('eyJ');
  await expect(register({}, { initialToken: undefined })).rejects.toMatchObject({ status: 403 });
  await expect(register({ client_id: 'mine' })).rejects.toMatchObject({ error: 'invalid_client_metadata' });
});

test("a saved URI leads only to this realm, and to Keycloak's internal address", async () => {
  const { saved, clientId } = await register();
  const uris = [
    saved.uri.replace(realm.relay.url, realm.serverUrl),
    saved.uri.replace(realm.name, `${realm.name}-2`),
    `${saved.uri}/../..`,
  ];
  for (const uri of uris) await expect(start().restore({ ...saved, uri })).rejects.toThrow('does not belong to');
  const issuer = `${realm.serverUrl}/realms/${realm.name}`;
  const restored = await start({ issuer }).restore({ ...saved, uri: uris[0] });
  expect(restored.clientId).toBe(clientId);
});
