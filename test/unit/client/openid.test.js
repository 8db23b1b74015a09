import { expect, onTestFinished, test } from 'vitest';
import { Connection } from '../../../src/client/connection.ts';
import { openidClient, translateError } from '../../../src/client/openid.ts';
import { authorityOf } from '../../../src/config/authority.ts';
import { loadConfig } from '../../../src/config/config.ts';
import { Reporter } from '../../../src/reporter.ts';
import { serve } from './support.js';

async function connect(respond, adjust = () => {}) {
  const server = await serve((call, res) => {
    const { url } = server;
    const metadata = { issuer: url, jwks_uri: `${url}/keys`, token_endpoint: `${url}/token` };
    const aliases = { mtls_endpoint_aliases: { token_endpoint: `${url}/mtls` } };
    return respond(call, res, { ...metadata, ...aliases });
  });
  const config = loadConfig({ issuer: server.url, resource: 'api', credentials: { secret: 'hush' } });
  const connection = new Connection(config, authorityOf(config), new Reporter());
  adjust(config);
  onTestFinished(() => connection.transport.close());
  return { connection, calls: server.calls };
}

const working = ({ method }, _res, metadata) =>
  method === 'GET' ? metadata : { access_token: 'a', token_type: 'bearer' };

test('one configuration serves a connection, and a failed discovery is tried again', async () => {
  let up = false;
  const { connection } = await connect((_call, res, metadata) => (up ? metadata : void res.writeHead(503).end()));
  await expect(openidClient(connection)).rejects.toMatchObject({ status: 503 });
  up = true;
  await expect.poll(() => openidClient(connection).catch(() => undefined), { timeout: 20_000 }).toBeDefined();
  expect(await openidClient(connection)).toBe(await openidClient(connection));
});

test("a client with a certificate uses a provider's endpoints for mutual TLS", async () => {
  const { connection, calls } = await connect(working, ({ client }) => Object.assign(client.credentials, { tls: {} }));
  const { oidc, configuration } = await openidClient(connection);
  await oidc.clientCredentialsGrant(configuration);
  await connection.postForm({ purpose: 'test', endpoint: 'token_endpoint', fields: new URLSearchParams() });
  expect(calls.slice(1).map(({ url }) => url)).toEqual(['/mtls', '/mtls']);
});

test('a refused login and a missing endpoint become errors of the family', async () => {
  const { oidc, configuration } = await openidClient((await connect(working)).connection);
  const translated = (promise) => promise.catch((error) => translateError('login', error));
  const callback = new URL('https://app.example/?error=access_denied&error_description=hush');
  expect(await translated(oidc.authorizationCodeGrant(configuration, callback))).toMatchObject({
    code: 'request-rejected',
    error: 'access_denied',
    message: 'The login call was answered with access_denied.',
  });
  expect(await translated(oidc.tokenRevocation(configuration, 'a'))).toMatchObject({ code: 'endpoint-missing' });
});
