import { ConfigError } from 'keycloak-enforcer';
import { expect, test } from 'vitest';
import { fakeServer, serve } from './support.js';

async function setUp(respond = () => ({})) {
  const [server, service, other] = await Promise.all([
    fakeServer(),
    serve(respond),
    serve((_call, res) => void res.writeHead(401).end()),
  ]);
  return { server, service, other, call: server.client.serviceFetch({ origins: service.url }) };
}
const tokensSeen = ({ calls }) => calls.map(({ headers }) => headers.authorization);
const refuse = (_call, res) => void res.writeHead(401).end();

test('other origins are refused before a token is asked for', async () => {
  const { server, service, other, call } = await setUp();
  const { host } = new URL(other.url);
  const inputs = [
    other.url,
    `//${host}/`,
    `/\\${host}`,
    `${service.url}@${host}/`,
    new Request(other.url),
    `blob:${service.url}/a`,
  ];
  for (const input of inputs) await expect(call(input)).rejects.toMatchObject({ code: 'origin-not-allowed' });
  expect([server.calls, service.calls, other.calls]).toEqual([[], [], []]);
});

test.each([
  [undefined],
  [[]],
  ['*'],
  ['https://*.example.com'],
  ['https://example.com/api'],
  ['https://a:b@example.com'],
])('the origins %j are a set-up error', async (origins) => {
  const { client } = await fakeServer();
  expect(() => client.serviceFetch({ origins })).toThrow(ConfigError);
});

test('a redirect keeps the token inside the origin, and drops it outside', async () => {
  const { server, service, other, call } = await setUp(
    ({ url }, res) => void res.writeHead(307, { location: url === '/first' ? '/second' : other.url }).end(),
  );
  expect((await call('/first')).status).toBe(401);
  expect(tokensSeen(service)).toEqual(['Bearer token-1', 'Bearer token-1']);
  expect(tokensSeen(other)).toEqual([undefined]);
  expect(server.forms).toHaveLength(1);
});

test('bytes, forms, headers and Request objects pass as they do in fetch', async () => {
  const { service, call } = await setUp(({ body }, res) => void res.end(body));
  const bytes = new Uint8Array([0, 255, 128]);
  const request = new Request(service.url, { method: 'PUT', body: bytes, headers: { 'x-a': '1', authorization: 'x' } });
  expect(new Uint8Array(await (await call(request)).arrayBuffer())).toEqual(bytes);
  expect(service.calls[0]).toMatchObject({ method: 'PUT', headers: { 'x-a': '1', authorization: 'Bearer token-1' } });
  const body = new FormData();
  body.set('field', 'value');
  expect(await (await call('/', { method: 'POST', body })).text()).toContain('name="field"');
});

test('a service that refuses every token causes one retry, not a grant for each call', async () => {
  const { server, service, call } = await setUp(refuse);
  for (const body of ['a', 'b', 'c']) expect((await call('/', { method: 'POST', body })).status).toBe(401);
  expect(service.calls.map(({ body }) => String(body))).toEqual(['a', 'a', 'b', 'c']);
  expect(server.forms).toHaveLength(2);
});

test('a stream is not sent twice, but the next call has a new token', async () => {
  const { service, call } = await setUp(refuse);
  expect((await call('/', { method: 'POST', body: new Blob(['a']).stream(), duplex: 'half' })).status).toBe(401);
  await call('/');
  expect(tokensSeen(service)).toEqual(['Bearer token-1', 'Bearer token-2']);
});

test('an abort ends the wait for a token', async () => {
  const { server, service, call } = await setUp();
  const controller = new AbortController();
  server.respond = () => controller.abort();
  await expect(call('/', { signal: controller.signal })).rejects.toMatchObject({ name: 'AbortError' });
  expect(service.calls).toEqual([]);
});

test("callerFetch never falls back on the service's token", async () => {
  const { server, service } = await setUp();
  const call = server.client.callerFetch({ origins: service.url });
  for (const init of [undefined, {}, { token: '' }, { token: 'Bearer hush' }])
    await expect(call('/', init)).rejects.toMatchObject({
      code: 'invalid-argument',
      message: expect.not.stringContaining('hush'),
    });
  expect([server.calls, service.calls]).toEqual([[], []]);
});
