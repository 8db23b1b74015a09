import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { fakeServer, serve } from './support.js';

afterEach(() => vi.unstubAllEnvs());

/** It leads to loopback only. `ports` are those that it was asked for. */
async function startProxy() {
  const ports = new Set();
  const server = createServer().on('connect', (req, socket) => {
    const port = req.url.split(':')[1];
    ports.add(port);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(socket, connect(port, '127.0.0.1'), socket, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { host: `127.0.0.1:${server.address().port}`, ports };
}

function setVariables(variables) {
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
  for (const [name, value] of Object.entries({ NODE_USE_ENV_PROXY: '1', ...variables })) vi.stubEnv(name, value);
}

test.each([
  [{ HTTP_PROXY: 'http://@' }, [true, true]],
  [{ http_proxy: '@' }, [true, true]],
  [{ HTTP_PROXY: 'http://@', no_proxy: 'example.com, 127.0.0.1' }, [false, false]],
  [{ HTTP_PROXY: 'http://@', NO_PROXY: 'example.com,*' }, [false, false]],
  [{ HTTP_PROXY: 'http://@', NODE_USE_ENV_PROXY: '0' }, [false, false]],
  [{ HTTPS_PROXY: 'http://@' }, [false, false]],
])('with %j, the server and a wrapped service are called through the proxy: %j', async (variables, expected) => {
  const [proxy, service] = await Promise.all([startProxy(), serve(() => ({}))]);
  setVariables(JSON.parse(JSON.stringify(variables).replace('@', proxy.host)));
  const server = await fakeServer();
  expect((await server.client.serviceFetch({ origins: service.url })('/')).status).toBe(200);
  expect([server, service].map(({ url }) => proxy.ports.has(new URL(url).port))).toEqual(expected);
});

test('"proxy-url" wins over the variables', async () => {
  const [named, other] = await Promise.all([startProxy(), startProxy()]);
  setVariables({ HTTP_PROXY: other.host, NO_PROXY: '127.0.0.1' });
  await (await fakeServer({ 'proxy-url': `http://${named.host}` })).client.tokens().accessToken();
  expect([named.ports.size, other.ports.size]).toEqual([1, 0]);
});

test('a variable that is no URL is a set-up error that does not repeat it', async () => {
  setVariables({ HTTPS_PROXY: 'ftp://a:hush@127.0.0.1' });
  await expect(fakeServer()).rejects.toThrow(/^The variable HTTPS_PROXY must be a URL such as http:\/\/proxy:3128\.$/);
});
