// The entry for fetch handlers on the runtime's own server, asked over a socket so that no client cleans the path.
import { connect } from 'node:net';
import { enforcer } from 'keycloak-enforcer/fetch';
import { startDevServer } from 'keycloak-enforcer/testing';

const { Bun, Deno } = globalThis;
const dev = await startDevServer();
const token = await dev.tokenFor('reader');
const claims = { country: "{request.body['/country']}", address: '{request.remoteAddr}' };
const paths = [
  { path: '/health', 'enforcement-mode': 'DISABLED' },
  { path: '/admin/*', name: 'Admin' },
  { path: '/downloads', name: 'Downloads', 'claim-information-point': { claims } },
];
const guard = enforcer({ config: { ...dev.config, 'policy-enforcer': { paths } } });

async function handler(request) {
  const address = request.authorization.permissions[0]?.claims?.address ?? '';
  return new Response(`${new URL(request.url).pathname} ${address} ${await request.text()}`);
}

async function ask(port, path, body = '') {
  const socket = connect(port, '127.0.0.1');
  const headers = `Authorization: Bearer ${token}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`;
  socket.write(`POST ${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n${headers}\r\n\r\n${body}`);
  const [head, text] = Buffer.concat(await socket.toArray())
    .toString()
    .split('\r\n\r\n');
  const status = head.split(' ')[1];
  return status === '200' ? `200 ${text.trim()}` : status;
}

const address = { port: 0, hostname: '127.0.0.1' };
const port = Bun
  ? Bun.serve({ ...address, fetch: guard(handler) }).port
  : Deno.serve({ ...address, onListen() {} }, guard(handler)).addr.port;
const answers = {
  admin: await ask(port, '/admin/users'),
  dots: await ask(port, '/admin/../health'),
  bodies: [await ask(port, '/downloads', '{"country":"DE"}'), await ask(port, '/downloads', '{"country":"XX"}')],
};
if (Bun) {
  const routes = {
    '/admin/*': guard(handler),
    '/staff/*': guard.require('Admin')(handler),
    '/orders/:id': guard.require('Orders:view')(handler),
  };
  const { port } = Bun.serve({ ...address, routes, error: () => new Response('', { status: 500 }) });
  answers.routes = await Promise.all(
    ['/admin/../health', '/staff/../health', '/orders/7'].map((path) => ask(port, path)),
  );
}
console.log(JSON.stringify(answers));
process.exit();
