// What comes from the connection and not from a route: upgrades, preflights, proxies and HTTP/2.
import { once } from 'node:events';
import http2 from 'node:http2';
import { connect } from 'node:net';
import express from 'express';
import Fastify from 'fastify';
import { ConfigError } from 'keycloak-enforcer';
import { enforcer as forFastify } from 'keycloak-enforcer/fastify';
import { enforcer as forKoa } from 'keycloak-enforcer/koa';
import Koa from 'koa';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { listenFastify } from '../../support/hosts.js';
import { listen, send } from '../../support/http.js';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { watchedKeycloak } from '../../support/shop.js';

const LISTED = 'https://app.example';
const CORS = { 'enable-cors': true };
let realm;
let token;

beforeAll(async () => {
  const acme = acmeRealm();
  clientOf(acme, 'shop-spa').webOrigins = [LISTED];
  realm = await startRealm(acme);
  token = await realm.token('reader');
});
afterAll(() => realm.close());

const keycloakOf = (top) => watchedKeycloak(realm.config(top)).keycloak;
const ok = (_req, res) => res.end();

async function open(serving) {
  const served = await serving;
  onTestFinished(served.close);
  return served;
}

describe('an upgrade', () => {
  async function serve(keycloak, ...guard) {
    const sockets = new WebSocketServer({ noServer: true });
    const handler = vi.fn((req, socket, head) =>
      sockets.handleUpgrade(req, socket, head, (ws) => ws.close(1000, req.authorization.principal.name)),
    );
    const { url, server } = await open(listen(ok));
    server.on('upgrade', keycloak.upgrade(handler, ...guard));
    const begin = (path, headers = `Authorization: Bearer ${token}\r\n`) => {
      const socket = connect({ port: server.address().port, host: '127.0.0.1', allowHalfOpen: true });
      onTestFinished(() => socket.destroy());
      socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n${headers}\r\n`);
      return socket;
    };
    const greeted = async (path, options) => String((await once(new WebSocket(url + path, options), 'close'))[1]);
    return { server, handler, begin, greeted };
  }

  test('is decided by its path, with the token in a header or the query', async () => {
    const { greeted } = await serve(keycloakOf({ 'token-query-parameter': 'access_token', ...CORS }));
    expect(await greeted('/orders', { headers: { authorization: `Bearer ${token}` } })).toBe('reader');
    expect(await greeted(`/orders?access_token=${token}`, { origin: LISTED })).toBe('reader');
    await expect(greeted(`/orders?access_token=${token}`, { origin: 'https://else.example' })).rejects.toThrow('403');
    await expect(greeted(`/admin/x?access_token=${token}`)).rejects.toThrow('403');
  });

  test('that is refused gets its answer, and its socket is closed though the caller keeps it open', async () => {
    const { server, handler, begin } = await serve(keycloakOf(), 'Admin');
    const closed = once(server, 'connection').then(([socket]) => once(socket, 'close'));
    const answers = await Promise.all(
      [begin('/orders', ''), begin('/orders')].map(async (socket) => {
        let text = '';
        await once(
          socket.on('data', (chunk) => (text += chunk)),
          'end',
        );
        return text;
      }),
    );
    await closed;
    expect(answers[0]).toMatch(/^HTTP\/1.1 401 Unauthorized\r\n.*www-authenticate: Bearer.*"code":"no-token"}$/s);
    expect(answers[1]).toMatch(/^HTTP\/1.1 403 Forbidden\r\n/);
    expect(handler).not.toHaveBeenCalled();
  });

  test.each(['resetAndDestroy', 'end'])('whose caller hangs up by %s() does not reach the handler', async (how) => {
    const keycloak = keycloakOf();
    const hangUp = async ({ socket }) => {
      const gone = new Promise((resolve) => socket.on('end', resolve).on('close', resolve));
      caller[how]();
      await gone;
      return 'Catalog';
    };
    const { server, handler, begin } = await serve(keycloak, hangUp);
    const caller = begin('/');
    const [[socket], [decision]] = await Promise.all([once(server, 'connection'), once(keycloak, 'decision')]);
    await vi.waitFor(() => expect(socket.destroyed).toBe(true));
    expect([decision.granted, handler.mock.calls]).toEqual([true, []]);
  });

  test('needs a handler, and does not take missing permissions for the path', () => {
    expect(() => keycloakOf().upgrade('Orders')).toThrow(ConfigError);
    expect(() => keycloakOf().upgrade(ok, undefined)).toThrow(ConfigError);
  });
});

describe('enable-cors', () => {
  const trusting = {
    Express: (keycloak, trust) => listen(express().set('trust proxy', trust).use(keycloak.enforcer(), ok)),
    Fastify: (keycloak, trustProxy) =>
      listenFastify(
        Fastify({ trustProxy })
          .register(forFastify({ keycloak }))
          .get('/*', async () => 'ok'),
      ),
    Koa: (keycloak, proxy) =>
      listen(
        new Koa({ proxy })
          .use(forKoa({ keycloak }))
          .use((ctx) => Object.assign(ctx, { body: 'ok' }))
          .callback(),
      ),
  };

  test.each(Object.keys(trusting))('knows the own origin behind a proxy that %s trusts', async (host) => {
    const keycloak = keycloakOf(CORS);
    const status = async (trust, origin) => {
      const { url } = await open(trusting[host](keycloak, trust));
      const headers = { origin, 'x-forwarded-host': 'shop.example:443', 'x-forwarded-proto': 'https' };
      return (await send(url, '/catalog', { token, headers })).status;
    };
    expect(await status(true, 'https://shop.example')).toBe(200);
    expect(await status(true, 'http://shop.example')).toBe(403);
    expect(await status(false, 'https://shop.example')).toBe(403);
  });

  test('knows the own origin over HTTP/2', async () => {
    const guard = keycloakOf(CORS).enforcer();
    const server = http2.createServer((req, res) => guard(req, res, () => res.end())).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `http://127.0.0.1:${server.address().port}`;
    const session = http2.connect(url);
    onTestFinished(() => {
      session.destroy();
      server.close();
    });
    const status = async (origin) => {
      const stream = session.request({ ':path': '/catalog', authorization: `Bearer ${token}`, origin });
      return (await once(stream.resume(), 'response'))[0][':status'];
    };
    expect([await status(url), await status('https://else.example')]).toEqual([200, 403]);
  });

  test.each([
    [CORS, 204, LISTED],
    [{}, 200, undefined],
  ])('with %j, middleware() leaves a preflight at %i where only routes have guards', async (top, ...expected) => {
    const keycloak = keycloakOf(top);
    const app = express().use(keycloak.middleware()).get('/orders', keycloak.enforcer('Orders:view'), ok);
    const headers = { origin: LISTED, 'access-control-request-method': 'GET' };
    const answer = await send((await open(listen(app))).url, '/orders', { method: 'OPTIONS', headers });
    expect([answer.status, answer.headers['access-control-allow-origin']]).toEqual(expected);
  });
});
