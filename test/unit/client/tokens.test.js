import { inspect } from 'node:util';
import { KeycloakError } from 'keycloak-enforcer';
import { afterEach, expect, test, vi } from 'vitest';
import { fakeServer } from './support.js';

afterEach(() => vi.useRealTimers());
const secondsLater = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
const status = (code, body) => (_call, res) =>
  void res.writeHead(code, { 'content-type': 'application/json' }).end(body);
const user = { grant: 'password', username: 'a', password: 'hush' };

test('a token serves through an outage until it is about to expire, and no longer', async () => {
  const server = await fakeServer();
  const tokens = server.client.tokens();
  await tokens.accessToken();
  server.respond = status(503);
  secondsLater(280);
  expect(await tokens.accessToken()).toBe('token-1');
  secondsLater(16);
  await expect(tokens.accessToken()).rejects.toMatchObject({ code: 'server-error', status: 503 });
  for (let call = 0; call < 5; call++) await expect(tokens.accessToken()).rejects.toMatchObject({ status: 503 });
  expect(server.forms.length).toBeLessThanOrEqual(3);
  server.respond = () => server.issue();
  secondsLater(2);
  expect(await tokens.accessToken()).toBe('token-2');
});

test('a token without a lifetime is kept for under a minute', async () => {
  const server = await fakeServer();
  server.respond = () => server.issue({ expires_in: undefined });
  const tokens = server.client.tokens();
  expect(await tokens.tokenSet()).toMatchObject({ accessToken: 'token-1', expiresAt: undefined });
  expect(await tokens.accessToken()).toBe('token-1');
  secondsLater(60);
  expect(await tokens.accessToken()).toBe('token-2');
});

test('a refresh token outlasts an outage, and an answer that brings no new one', async () => {
  const server = await fakeServer();
  const tokens = server.client.createTokens(user);
  for (const respond of [
    () => server.issue({ refresh_token: 'r' }),
    status(502),
    () => server.issue(),
    () => server.issue(),
  ]) {
    server.respond = respond;
    await tokens.accessToken().catch(() => {});
    secondsLater(300);
  }
  expect(server.forms.map((form) => form.refresh_token)).toEqual([undefined, 'r', 'r', 'r']);
});

test('an onRenew that fails does not cost the token', async () => {
  const { client } = await fakeServer();
  const onRenew = () => Promise.reject(new Error('disk full'));
  expect(await client.createTokens({ onRenew }).accessToken()).toBe('token-1');
});

test('revoke() catches a renewal under way, and can be repeated after a failure', async () => {
  const server = await fakeServer();
  const tokens = server.client.tokens();
  server.respond = (call, res) => (call.url.endsWith('/token') ? server.issue() : status(503)(call, res));
  const renewal = tokens.accessToken();
  await expect(tokens.revoke()).rejects.toMatchObject({ status: 503 });
  server.respond = () => ({});
  await tokens.revoke();
  expect(server.forms.slice(1)).toEqual([{ token: await renewal }, { token: await renewal }]);
});

test.each([
  ['broken JSON', status(200, '{"access_token":hush}'), { code: 'unexpected-answer' }],
  ['no token type', () => ({ access_token: 'hush' }), { code: 'unexpected-answer' }],
  ['a line break', () => ({ access_token: 'hush\nx', token_type: 'bearer' }), { code: 'unexpected-answer' }],
  [
    'a bad ID token',
    () => ({ access_token: 'hush', token_type: 'bearer', id_token: 'hush' }),
    { code: 'unexpected-answer' },
  ],
  [
    'an echo',
    status(400, '{"error":"invalid_grant","error_description":"hush"}'),
    { status: 400, error: 'invalid_grant' },
  ],
  ['a page', (_call, res) => void res.writeHead(403).end('<p>hush'), { code: 'request-rejected', status: 403 }],
  ['a redirect', (_call, res) => void res.writeHead(307, { location: '/hush' }).end(), { status: 307 }],
  [
    'a challenge',
    (_call, res) => void res.writeHead(401, { 'www-authenticate': 'Basic realm="hush", error="invalid_client"' }).end(),
    { code: 'client-rejected', status: 401, error: 'invalid_client' },
  ],
  ['a dropped connection', (_call, res) => void res.destroy(), { code: 'server-unreachable' }],
])('an answer with %s becomes a KeycloakError that repeats nothing', async (_name, respond, expected) => {
  const server = await fakeServer();
  server.respond = respond;
  const error = await server.client
    .createTokens(user)
    .accessToken()
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(KeycloakError);
  expect(error).toMatchObject(expected);
  expect(inspect(error, { depth: null, showHidden: true })).not.toContain('hush');
  expect(server.forms).toHaveLength(1);
});

test("another issuer's token is not sent to this tenant's server", async () => {
  const { client, calls } = await fakeServer();
  const token = `e30.${Buffer.from('{"iss":"https://other.example","azp":"api"}').toString('base64url')}.x`;
  const user = client.protection.asUser(token);
  for (const call of [client.exchange(token), user.resources.get('a'), user.requestAccess({ resource: 'a' })])
    await expect(call).rejects.toMatchObject({ code: 'foreign-token' });
  expect(calls).toEqual([]);
});

test('close() ends the connections of named clients', async () => {
  const { client } = await fakeServer({ clients: { other: { resource: 'other', credentials: { secret: 'hush' } } } });
  await client.tokens('other').accessToken();
  await client.close();
  await expect(client.createTokens({ client: 'other' }).accessToken()).rejects.toMatchObject({ code: 'closed' });
});
