import { request } from 'node:http';
import { listen } from './http.js';

export const faults = {
  down: (req) => req.socket.destroy(),
  hang: () => {},
  html: (_req, res) => res.writeHead(200, { 'content-type': 'text/html' }).end('<h1>Maintenance</h1>'),
  error: (_req, res) => res.writeHead(502).end('Bad gateway'),
  endless(_req, res) {
    res.writeHead(200, { 'content-type': 'application/json' }).write('[');
    const timer = setInterval(() => res.write(' '.repeat(256 * 1024)), 2);
    res.on('close', () => clearInterval(timer));
  },
};

/**
 * Stands between the enforcer and the server. `calls` records what passed, as `{ method, url, headers, body }`.
 * `state` is 'up', the name of a fault, or a function `(req, res, forward, call)`.
 */
export async function startRelay(target) {
  const { hostname, port } = new URL(target);
  const relay = { state: 'up', calls: [] };
  const listening = await listen(async (req, res) => {
    const chunks = await req.toArray().catch(() => undefined);
    if (!chunks) return;
    const { method, url, headers } = req;
    const call = { method, url, headers, body: Buffer.concat(chunks).toString() };
    relay.calls.push(call);
    const forward = () =>
      request({ hostname, port, method, path: url, headers, agent: false })
        .on('response', (answer) => {
          const { connection: _, ...passedOn } = answer.headers;
          answer.on('error', () => res.destroy()).pipe(res.writeHead(answer.statusCode, passedOn));
        })
        .on('error', () => res.destroy())
        .end(Buffer.concat(chunks));
    if (relay.state === 'up') forward();
    else (faults[relay.state] ?? relay.state)(req, res, forward, call);
  });
  return Object.assign(relay, listening);
}
