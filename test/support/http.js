import { once } from 'node:events';
import { createServer, request } from 'node:http';

/** Serves `handler` on a free loopback port. */
export async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    server,
    url: `http://127.0.0.1:${server.address().port}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Sends `path` exactly as written, which fetch() would not. `token` is a bearer; `json` and `form` are bodies. */
export async function send(base, path, { token, json, form, body, method, headers } = {}) {
  const payload = body ?? (form ? String(new URLSearchParams(form)) : JSON.stringify(json));
  const { hostname, port } = new URL(base);
  const outgoing = request({
    hostname,
    port,
    path,
    method: method ?? (payload === undefined ? 'GET' : 'POST'),
    agent: false,
    signal: AbortSignal.timeout(45_000),
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(form && { 'content-type': 'application/x-www-form-urlencoded' }),
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...(payload !== undefined && !headers?.['transfer-encoding'] && { 'content-length': Buffer.byteLength(payload) }),
      ...headers,
    },
  });
  const [response] = await once(outgoing.end(payload), 'response');
  // A server that refuses early may reset the connection while the body is still being sent.
  outgoing.on('error', () => {});
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, text, json: parseJson(text) };
}
