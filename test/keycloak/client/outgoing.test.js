import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { KeycloakError } from 'keycloak-enforcer';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { listen, send } from '../../support/http.js';
import { acmeRealm, claimsOf, clientOf, startRealm, UMA_GRANT } from '../../support/realm.js';
import { audienceMapper, grantsSeen, instances, printed, rejection } from './support.js';

const PARTNER = 'https://partner.example';
const partnerKeys = generateKeyPairSync('rsa', { modulusLength: 2048 });
const reader = { grant: 'password', username: 'reader', password: 'reader' };
const open = instances();
let realm;
let service;

beforeAll(async () => {
  const acme = acmeRealm();
  Object.assign(clientOf(acme), {
    attributes: {
      'standard.token.exchange.enabled': 'true',
      'oauth2.jwt.authorization.grant.enabled': 'true',
      'oauth2.jwt.authorization.grant.idp': 'partner',
    },
    protocolMappers: [audienceMapper('other-api')],
  });
  acme.users.find(({ username }) => username === 'editor').federatedIdentities = [
    { identityProvider: 'partner', userId: 'partner-editor', userName: 'editor' },
  ];
  const partner = {
    alias: 'partner',
    providerId: 'jwt-authorization-grant',
    enabled: true,
    config: {
      issuer: PARTNER,
      useJwksUrl: 'false',
      publicKeySignatureVerifier: partnerKeys.publicKey.export({ type: 'spki', format: 'pem' }),
      jwtAuthorizationGrantEnabled: 'true',
    },
  };
  realm = await startRealm({ ...acme, revokeRefreshToken: true, identityProviders: [partner] });
  // Like any API that asks Keycloak, it refuses a revoked token.
  service = await listen(async (req, res) => {
    const token = req.headers.authorization.slice('Bearer '.length);
    const form = { token, client_id: 'other-api', client_secret: 'other-api-secret' };
    const { json } = await realm.call('/protocol/openid-connect/token/introspect', { form });
    res.writeHead(json.active || req.url === '/lenient' ? 200 : 401).end(JSON.stringify({ token, ...claimsOf(token) }));
  });
});
beforeEach(() => {
  realm.relay.calls.length = 0;
});
afterEach(() => {
  vi.useRealTimers();
  realm.relay.state = 'up';
});
afterAll(() => {
  service.close();
  return realm.close();
});

const clientWith = (extra) => open(realm.config(extra)).client;
const grantTypes = () => grantsSeen(realm.relay).map((form) => form.grant_type);
/** Moves this process's clock only; tokens live 900 s. */
const secondsLater = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);

test('concurrent callers share one client credentials grant', async () => {
  const client = clientWith();
  expect(realm.relay.calls).toEqual([]);
  const tokens = new Set(await Promise.all(Array.from({ length: 50 }, () => client.tokens().accessToken())));
  expect([...tokens].map((token) => claimsOf(token).preferred_username)).toEqual(['service-account-shop-api']);
  expect(grantTypes()).toEqual(['client_credentials']);
  const { expiresAt, accessToken } = await client.tokens().tokenSet();
  expect(Math.abs(expiresAt - claimsOf(accessToken).exp * 1000)).toBeLessThan(30_000);
});

test('a token is renewed ahead of its expiry, without a wait', async () => {
  const tokens = clientWith().tokens();
  const first = await tokens.accessToken();
  secondsLater(880);
  expect(await tokens.accessToken()).toBe(first);
  await expect.poll(() => tokens.accessToken(), { timeout: 20_000 }).not.toBe(first);
  expect(grantTypes()).toHaveLength(2);
});

test('a password is sent once, and again only when the session has ended', async () => {
  const tokens = clientWith().createTokens({ ...reader, scope: ['openid', 'phone'] });
  const first = await tokens.tokenSet();
  expect(first.scope.split(' ')).toContain('phone');
  expect(claimsOf(first.idToken).preferred_username).toBe('reader');
  tokens.discard(first.accessToken);
  const second = await tokens.tokenSet();
  expect(claimsOf(second.accessToken).sid).toBe(claimsOf(first.accessToken).sid);

  await realm.logout({ refresh_token: second.refreshToken }, 'shop-api');
  secondsLater(10);
  tokens.discard(second.accessToken);
  expect(claimsOf(await tokens.accessToken()).sid).not.toBe(claimsOf(first.accessToken).sid);
  expect(grantTypes()).toEqual(['password', 'refresh_token', 'refresh_token', 'password']);
});

test('a refresh token that works once is replaced by its successor, which can be saved', async () => {
  const { refresh_token: token } = await realm.login('reader', 'shop-api', 'email');
  const saved = [];
  const tokens = clientWith().createTokens({ grant: 'refresh', token, onRenew: (set) => saved.push(set.refreshToken) });
  await tokens.accessToken();
  secondsLater(900);
  expect(claimsOf(await tokens.accessToken()).preferred_username).toBe('reader');
  expect(grantsSeen(realm.relay).map((form) => form.refresh_token)).toEqual([token, saved[0]]);
  const restarted = clientWith().createTokens({ grant: 'refresh', token: saved[1] });
  expect(claimsOf(await restarted.accessToken()).preferred_username).toBe('reader');
});

test('token exchange as a grant', async () => {
  const options = { grant: 'token-exchange', token: () => realm.token('reader'), audience: 'other-api' };
  const claims = claimsOf(await clientWith().createTokens(options).accessToken());
  expect(claims).toMatchObject({ azp: 'shop-api', aud: 'other-api', preferred_username: 'reader' });
});

test('the JWT bearer grant asks for a new assertion each time', async () => {
  const token = () =>
    new SignJWT({ iss: PARTNER, sub: 'partner-editor', aud: realm.issuer, jti: randomUUID() })
      .setProtectedHeader({ alg: 'RS256' })
      .setIssuedAt()
      .setExpirationTime('2m')
      .sign(partnerKeys.privateKey);
  const tokens = clientWith().createTokens({ grant: 'jwt-bearer', token });
  const first = await tokens.accessToken();
  tokens.discard(first);
  const second = await tokens.accessToken();
  expect(second).not.toBe(first);
  expect(claimsOf(second).preferred_username).toBe('editor');
});

test('any other grant goes by its parameters', async () => {
  const parameters = { subject_token: () => realm.token('reader'), permission: ['Catalog', 'Orders#view'] };
  const rpt = await clientWith().createTokens({ grant: UMA_GRANT, audience: 'shop-api', parameters }).accessToken();
  const { permissions } = claimsOf(rpt).authorization;
  expect(permissions.map(({ rsname }) => rsname).sort()).toEqual(['Catalog', 'Orders']);
});

test('named clients have their own identity, grant and server', async () => {
  const other = { resource: 'other-api', credentials: { secret: 'other-api-secret' } };
  const direct = `${realm.serverUrl}/realms/${realm.name}`;
  const client = clientWith({
    clients: {
      own: {},
      other,
      robot: { ...reader, resource: 'shop-spa' },
      server: { ...other, 'auth-server-url': realm.serverUrl },
      provider: { ...other, issuer: direct },
      endpoint: { ...other, 'token-endpoint': `${direct}/protocol/openid-connect/token` },
    },
  });
  const claims = async (name) => claimsOf(await client.tokens(name).accessToken());
  expect(await claims('own')).toMatchObject({ azp: 'shop-api', iss: realm.issuer });
  expect(await claims('other')).toMatchObject({ azp: 'other-api', iss: realm.issuer });
  expect(await claims('robot')).toMatchObject({ azp: 'shop-spa', preferred_username: 'reader' });
  expect(realm.relay.calls.at(-1).headers.authorization).toBeUndefined();
  for (const name of ['server', 'provider', 'endpoint'])
    expect(await claims(name)).toMatchObject({ azp: 'other-api', iss: direct });
  expect(claimsOf(await client.createTokens({ ...reader, client: 'other' }).accessToken()).azp).toBe('other-api');
  expect(client.tokens('other')).toBe(client.tokens('other'));
});

test('revoke() ends both tokens, and the next call starts anew', async () => {
  const tokens = clientWith().createTokens(reader);
  const { accessToken, refreshToken } = await tokens.tokenSet();
  const statusOf = async (token) =>
    (await fetch(service.url, { headers: { authorization: `Bearer ${token}` } })).status;
  expect(await statusOf(accessToken)).toBe(200);
  await tokens.revoke();
  expect(await statusOf(accessToken)).toBe(401);
  await expect(
    clientWith().createTokens({ grant: 'refresh', token: refreshToken }).accessToken(),
  ).rejects.toMatchObject({
    status: 400,
    error: 'invalid_grant',
  });
  expect(await statusOf(await tokens.accessToken())).toBe(200);
});

test('a refusal has the status, the error and a cause, and no secret', async () => {
  const error = await rejection(
    clientWith()
      .createTokens({ ...reader, password: 'hush-hush' })
      .accessToken(),
  );
  expect(error).toBeInstanceOf(KeycloakError);
  expect(error).toMatchObject({ code: 'request-rejected', status: 400, error: 'invalid_grant' });
  expect(error.cause).toBeInstanceOf(Error);
  expect(printed(error)).not.toMatch(/hush|shop-api-secret/);
});

test("serviceFetch sends the service's token, and replaces one that was revoked elsewhere", async () => {
  const call = clientWith().serviceFetch({ origins: service.url });
  const first = await (await call('/orders')).json();
  expect(first.preferred_username).toBe('service-account-shop-api');
  await clientWith().revoke(first.token);
  const answers = await Promise.all([1, 2, 3].map(() => call('/orders', { method: 'POST', body: '{}' })));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200]);
  expect(grantTypes()).toEqual(['client_credentials', 'client_credentials']);
});

test("callerFetch passes the caller's token on as it is", async () => {
  const token = await realm.token('reader');
  const answer = await clientWith().callerFetch({ origins: service.url })('/lenient', { token });
  expect((await answer.json()).token).toBe(token);
  expect(realm.relay.calls).toEqual([]);
});

test('callerFetch exchanges once for each caller', async () => {
  const call = clientWith().callerFetch({ origins: service.url, audience: 'other-api' });
  const tokens = { reader: await realm.token('reader'), editor: await realm.token('editor') };
  const names = ['reader', 'editor', 'reader', 'editor'];
  const ask = async (name) => (await call('/orders', { token: tokens[name] })).json();
  const seen = [...(await Promise.all(names.map(ask))), await ask('reader')];
  expect(seen.map((claims) => claims.preferred_username)).toEqual([...names, 'reader']);
  expect(seen[0]).toMatchObject({ aud: 'other-api', azp: 'shop-api' });
  expect(grantTypes()).toHaveLength(2);
});

test("the http claim provider sends a named client's token", async () => {
  const clients = { robot: { ...reader, username: 'editor', password: 'editor' } };
  const http = { url: service.url, client: 'robot', claims: { asker: '/preferred_username' } };
  const paths = [{ path: '/echo/*', name: 'Echo', 'claim-information-point': { http } }];
  const guard = open(realm.config({ clients, 'policy-enforcer': { paths } })).enforcer();
  const app = await listen((req, res) => guard(req, res, () => res.end(JSON.stringify(req.authorization.permissions))));
  onTestFinished(app.close);
  const { json } = await send(app.url, '/echo/a', { token: await realm.token('reader') });
  expect(json).toMatchObject([{ rsname: 'Echo', claims: { asker: ['editor'] } }]);
});

test('an exchanged token is not kept past the token that bought it', async () => {
  const client = clientWith();
  const token = await realm.token('reader', 'short-lived');
  await client.exchange(token);
  await vi.waitFor(() => expect(client.exchange(token)).rejects.toMatchObject({ status: 400 }), {
    timeout: 20_000,
    interval: 250,
  });
});

test('a token that is not meant for this client is not exchanged', async () => {
  const call = clientWith().callerFetch({ origins: service.url, audience: 'other-api' });
  const error = await rejection(call('/orders', { token: await realm.token('reader', 'no-audience') }));
  expect(error).toMatchObject({ status: 403, error: 'access_denied' });
  expect(printed(error)).not.toContain('eyJ');
});
