import { expect, test, vi } from 'vitest';
import { instanceOf } from '../../../src/instance.ts';
import { watchedKeycloak } from '../../support/shop.js';
import { fakeServer, serve } from './support.js';

const other = (secret) => ({ other: { resource: 'other', credentials: { secret, method: 'post' } } });

async function setUp() {
  const server = await fakeServer({ clients: other('old') });
  const { config } = server;
  const { keycloak } = watchedKeycloak(undefined, { tenants: { a: config, b: config }, maxTenants: 1 });
  return { server, config, keycloak, client: await keycloak.clientFor('a') };
}

test.each([
  ['renewal', ({ keycloak }) => keycloak.tenants.renew('a')],
  ['renewal with a configuration', ({ keycloak, config }) => keycloak.tenants.renew('a', config)],
  ['eviction', ({ keycloak }) => keycloak.clientFor('b')],
])('each kind of token client, and its wrapper, outlasts a %s', async (_, change) => {
  const setting = await setUp();
  const { client, keycloak } = setting;
  const { url: origins } = await serve(({ headers }) => headers.authorization);
  const kinds = [undefined, 'other', client.createTokens({ client: 'other' }), client.createTokens({})];
  const wrappers = kinds.map((tokens) => client.serviceFetch({ origins, tokens }));
  wrappers.push(client.callerFetch({ origins, client: 'other', audience: 'x' }));
  await change(setting);
  for (const [index, call] of wrappers.entries())
    expect(await (await call('/', { token: 'caller' })).json()).toBe(`Bearer token-${index + 1}`);
  expect(await keycloak.clientFor('a')).toBe(client);
});

test('a refresh token goes on with a rotated secret, and never to another server', async () => {
  const { server, config, keycloak, client } = await setUp();
  server.respond = () => server.issue({ refresh_token: 'r' });
  const tokens = client.tokens('other');
  await tokens.accessToken();
  await keycloak.tenants.renew('a', { ...config, clients: other('new') });
  tokens.discard('token-1');
  await tokens.accessToken();
  expect(server.forms[1]).toMatchObject({ refresh_token: 'r', client_secret: 'new' });
  const elsewhere = await fakeServer({ clients: other('new') });
  await keycloak.tenants.renew('a', elsewhere.config);
  await tokens.accessToken();
  expect(elsewhere.forms).toMatchObject([{ grant_type: 'client_credentials' }]);
});

test('a kept client stops while its tenant is disabled, and for good once it is removed or closed', async () => {
  const { keycloak, client } = await setUp();
  const [tokens, evicting] = [client.tokens('other'), (await keycloak.clientFor('b')).tokens()];
  await keycloak.tenants.disable('a');
  await expect(tokens.accessToken()).rejects.toMatchObject({ code: 'tenant-disabled' });
  keycloak.tenants.enable('a');
  expect(await tokens.accessToken()).toBe('token-1');
  await keycloak.clientFor('a');
  await keycloak.tenants.remove('a');
  await expect(tokens.accessToken()).rejects.toMatchObject({ code: 'closed' });
  await keycloak.close();
  await expect(evicting.accessToken()).rejects.toMatchObject({ code: 'closed' });
});

test.each([
  ['exchange()', (client, token) => () => client.exchange(token)],
  [
    'a token client',
    (client, token) =>
      (
        (tokens) => () =>
          tokens.tokenSet()
      )(client.createTokens({ grant: 'token-exchange', token })),
  ],
])('%s asks again after invalidate(), and refuses after a logout, even one during the call', async (_, make) => {
  const { server, keycloak, client } = await setUp();
  const claims = { sub: 'ann', sid: 's', iat: 1, exp: 2 ** 32 };
  const exchange = make(client, `e30.${Buffer.from(JSON.stringify(claims)).toString('base64url')}.x`);
  await exchange();
  await keycloak.invalidate({ subject: 'bob' });
  expect((await exchange()).accessToken).toBe('token-1');
  await keycloak.invalidate({ subject: 'ann' });
  expect((await exchange()).accessToken).not.toBe('token-1');
  await keycloak.invalidate();
  const { state } = instanceOf(keycloak).registry.get('a');
  server.respond = () => state.announce({ type: 'logout', by: 'session', id: 's', at: Date.now() }).then(server.issue);
  await expect(exchange()).rejects.toMatchObject({ code: 'token-revoked' });
  const asked = server.forms.length;
  await expect(exchange()).rejects.toMatchObject({ code: 'token-revoked' });
  expect(server.forms).toHaveLength(asked);
});

test('revoke() ends the refresh token though the access token cannot be revoked', async () => {
  const { server, client } = await setUp();
  server.respond = ({ body }, res) =>
    String(body).includes('token=token-') ? void res.writeHead(400).end() : server.issue({ refresh_token: 'r' });
  await client.tokens().accessToken();
  await expect(client.tokens().revoke()).rejects.toMatchObject({ status: 400 });
  await client.tokens().accessToken();
  expect(server.forms.slice(2)).toEqual([{ token: 'r' }, { grant_type: 'client_credentials' }]);
});

test('close() ends a decision that waits for the server, and warns of nothing', async () => {
  const server = await fakeServer();
  const { keycloak, warnings } = watchedKeycloak(server.config);
  server.respond = () => {};
  const parts = [{ alg: 'RS256' }, { iss: `${server.url}/realms/fake` }];
  const token = `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.AAAA`;
  const deciding = keycloak.authorize({ token, permissions: 'Orders' });
  await vi.waitFor(() => expect(server.calls.at(-1)?.url).toMatch(/keys$/), 5000);
  await keycloak.close();
  expect([(await deciding).code, warnings]).toEqual(['closed', []]);
});
