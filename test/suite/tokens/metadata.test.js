// Protected resource metadata (RFC 9728), read by the MCP SDK.
import { discoverOAuthProtectedResourceMetadata, UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createApp } from '../../../examples/mcp/app.js';
import { hosts } from '../../support/hosts.js';
import { listen, send } from '../../support/http.js';
import { startRealm } from '../../support/realm.js';
import { startApp, watchedKeycloak } from '../../support/shop.js';
import { UserAgent } from '../../support/user-agent.js';

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
const NAMED = `resource_metadata="https://api.example${WELL_KNOWN}/v1"`;
let realm;

beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm.close());

const published = (more, resource = 'https://api.example/v1') =>
  realm.config({ 'resource-metadata': { resource }, ...more });

test.each(Object.keys(hosts))('%s publishes it, and names it whatever host the request gives', async (host) => {
  const { url, close } = await hosts[host](watchedKeycloak(published()).keycloak);
  onTestFinished(close);
  const expected = { resource: 'https://api.example/v1', authorization_servers: [realm.issuer] };
  expect(await discoverOAuthProtectedResourceMetadata(`${url}/v1`)).toMatchObject(expected);
  const headers = { host: 'evil.example' };
  expect((await send(url, WELL_KNOWN, { headers, token: 'junk' })).json).toMatchObject(expected);
  for (const token of [undefined, 'junk'])
    expect((await send(url, '/orders/7', { headers, token })).headers['www-authenticate']).toContain(NAMED);
  expect((await send(url, `${WELL_KNOWN}/other`)).status).toBe(401);
  expect((await send(url, WELL_KNOWN, { method: 'POST' })).status).toBe(401);
});

test('without the key, the path is guarded like any other', async () => {
  expect(await (await startApp(realm.config())).status(WELL_KNOWN)).toBe(401);
});

test("a UMA challenge and DPoP's name it too", async () => {
  const uma = await startApp(published({ 'policy-enforcer': { 'user-managed-access': {} } }));
  expect((await uma.request('/orders/7')).headers['www-authenticate']).toMatch(/^UMA .*",resource_metadata="https:/);
  const dpop = await startApp(published({ dpop: 'required' }));
  expect((await dpop.request('/orders/7')).headers['www-authenticate']).toContain(NAMED);
  expect((await dpop.request(WELL_KNOWN)).json.dpop_bound_access_tokens_required).toBe(true);
});

test('tenants that are picked by their issuer are all listed', async () => {
  const tenants = { north: published(), south: published({ realm: 'south' }) };
  const app = await startApp(undefined, { options: { tenants } });
  expect((await app.request(WELL_KNOWN)).json.authorization_servers).toEqual([
    realm.issuer,
    `${realm.relay.url}/realms/south`,
  ]);
  expect((await app.request('/orders/7')).headers['www-authenticate']).toContain(NAMED);
});

/** An MCP client that knows only the server's address and its own client id. */
async function connect(address, username) {
  const kept = {};
  const authProvider = {
    redirectUrl: 'http://127.0.0.1/callback',
    clientMetadata: {},
    clientInformation: () => ({ client_id: 'shop-spa' }),
    tokens: () => kept.tokens,
    saveTokens: (tokens) => Object.assign(kept, { tokens }),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: (verifier) => Object.assign(kept, { verifier }),
    async redirectToAuthorization(url) {
      kept.code = (await new UserAgent().callbackOf(url, username)).searchParams.get('code');
    },
  };
  const transport = () => new StreamableHTTPClientTransport(new URL(address), { authProvider });
  const [client, first] = [new Client({ name: 'test', version: '1' }), transport()];
  await expect(client.connect(first)).rejects.toThrow(UnauthorizedError);
  await first.finishAuth(kept.code);
  await client.connect(transport());
  onTestFinished(() => client.close());
  return client;
}

test('an MCP client finds the login by itself, and gets the tools that its user may use', async () => {
  const { url, server, close } = await listen();
  onTestFinished(close);
  server.on('request', createApp(watchedKeycloak(published({ 'verify-token-audience': true }, `${url}/mcp`)).keycloak));
  const [reader, admin] = [await connect(`${url}/mcp`, 'reader'), await connect(`${url}/mcp`, 'admin')];
  const remove = { name: 'delete_order', arguments: { id: '7' } };
  expect((await reader.listTools()).tools.map(({ name }) => name)).toEqual(['view_order']);
  expect(await reader.callTool(remove)).toMatchObject({ isError: true });
  expect((await admin.callTool(remove)).content[0].text).toBe('Order 7 is deleted.');
});
