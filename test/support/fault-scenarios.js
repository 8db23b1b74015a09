// The faults, and an application under load to inflict them on. The tests judge them, and bench/recovery.js times them.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startKeycloak } from '../../scripts/keycloak-process.mjs';
import { listen } from './http.js';
import { startInstance } from './instance.js';
import { startLoad } from './load.js';
import { startRedis } from './redis.js';
import { faults } from './relay.js';

const answering = (status, body, headers) => (_req, res) =>
  res.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));

const lowRisk = answering(200, { risk: 'low' });

/** One instance on Redis, with a claim service. Grants last a moment only, so that every fault is met. */
export async function startScene(realm, extra = {}) {
  const scene = { realm, claimService: lowRisk, redis: await startRedis() };
  const service = await listen((req, res) => scene.claimService(req, res));
  const pushing = (claims) => ({ 'claim-information-point': { claims } });
  const paths = [
    { name: 'Orders', path: '/orders/*', scopes: ['view'] },
    { name: 'Admin', path: '/admin/*', ...pushing({ uri: '{request.uri}' }) },
    { name: 'Echo', path: '/echo/*', ...pushing({ uri: '{request.uri}' }) },
    { name: 'Transfers', path: '/transfers', ...pushing({ amount: "{request.body['/amount']}" }) },
    { name: 'Payouts', path: '/payouts', 'claim-information-point': { http: { url: service.url } } },
  ];
  const config = realm.config({
    'connection-pool-size': 8,
    'min-time-between-jwks-requests': 1,
    'policy-enforcer': { paths, 'decision-cache': { lifespan: 300 } },
    ...extra,
  });
  scene.instance = await startInstance(config, { redis: { library: 'redis', port: scene.redis.port } });
  await scene.instance.call('ready');
  scene.logIn = async () => {
    [scene.reader, scene.outsider] = await Promise.all([realm.token('reader'), realm.token('outsider')]);
  };
  await scene.logIn();

  // Repeated and new questions, to be granted and to be denied.
  const requests = [
    () => ({ path: '/orders/1', token: scene.reader, expected: 200 }),
    () => ({ path: `/echo/${randomUUID()}`, token: scene.reader, expected: 200 }),
    () => ({ path: '/orders/1', token: scene.outsider, expected: 403 }),
    () => ({ path: '/payouts', token: scene.reader, expected: 200 }),
    () => ({ path: `/admin/${randomUUID()}`, token: scene.reader, expected: 403 }),
    () => ({ path: '/transfers', token: scene.reader, json: { amount: 5 }, expected: 200 }),
  ];
  scene.startLoad = () => startLoad(scene.instance, (n) => requests[n % requests.length]());
  scene.close = () => Promise.all([scene.instance.close(), scene.redis.close(), service.close()]);
  return scene;
}

/** A Keycloak that keeps its data over `stop` and `start`. The database's URL, unlike its kind, needs no rebuild. */
export async function startRestartableKeycloak() {
  const data = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-data-'));
  const flags = ['--db=dev-mem', `--db-url=jdbc:h2:file:${join(data, 'keycloak')};NON_KEYWORDS=VALUE`];
  let server = await startKeycloak({ flags });
  return {
    url: server.url,
    stop: () => server.stop(),
    async start() {
      server = await startKeycloak({ flags, port: server.port });
    },
    async close() {
      await server.stop();
      rmSync(data, { recursive: true, force: true });
    },
  };
}

function throughRelay(state, code) {
  return {
    code,
    begin({ realm }) {
      realm.relay.state = state;
    },
    end({ realm }) {
      realm.relay.state = 'up';
    },
  };
}

function ofClaimService(handler) {
  return {
    code: 'claim-provider-failed',
    begin(scene) {
      scene.claimService = handler;
    },
    end(scene) {
      scene.claimService = lowRisk;
    },
  };
}

async function setSecret(realm, secret) {
  const [client] = await realm.admin('GET', '/clients?clientId=shop-api');
  await realm.admin('PUT', `/clients/${client.id}`, { ...client, secret });
}

/** Makes the realm sign with a new key. Resolves to a function that withdraws the older ones. */
export async function rotateKeys(realm) {
  const providerType = 'org.keycloak.keys.KeyProvider';
  const older = await realm.admin('GET', `/components?type=${providerType}`);
  const config = { priority: [String(Date.now())] };
  await realm.admin('POST', '/components', { name: randomUUID(), providerId: 'rsa-generated', providerType, config });
  const signing = older.filter(({ providerId }) => providerId === 'rsa-generated');
  return () => Promise.all(signing.map(({ id }) => realm.admin('DELETE', `/components/${id}`)));
}

const usedSockets = new WeakSet();

/** `code` is the refusal that the fault must cause. Without one, no request may notice it. */
export const scenarios = {
  'Keycloak drops every connection': throughRelay('down', 'server-unreachable'),
  'Keycloak hangs': throughRelay('hang', 'server-timeout'),
  'Keycloak is slow': throughRelay((_req, _res, forward) => setTimeout(forward, 150)),
  'Keycloak resets idle connections': throughRelay((req, _res, forward) => {
    if (usedSockets.has(req.socket)) return req.socket.resetAndDestroy();
    usedSockets.add(req.socket);
    forward();
  }),
  'Keycloak answers 429': throughRelay(answering(429, {}, { 'retry-after': '120' }), 'server-error'),
  'Keycloak answers 500': throughRelay(answering(500, { error: 'server_error' }), 'server-error'),
  'Keycloak answers 503': throughRelay(answering(503, [{ rsid: 'any' }]), 'server-error'),
  'Keycloak answers HTML': throughRelay('html', 'unexpected-answer'),
  'Keycloak answers other JSON': throughRelay(answering(200, { result: true }), 'unexpected-answer'),
  'Keycloak answers no HTTP': throughRelay((req) => req.socket.end('\0junk\r\n\r\n'), 'server-unreachable'),
  'Keycloak breaks off mid-answer': throughRelay(
    (req, res) => res.writeHead(200, { 'content-length': 100 }).write('[]', () => req.socket.destroy()),
    'server-unreachable',
  ),
  'the client secret is changed': {
    code: 'client-rejected',
    begin(scene) {
      scene.newSecret = randomUUID();
      return setSecret(scene.realm, scene.newSecret);
    },
    end: ({ instance, newSecret }) => instance.call('useSecret', newSecret),
  },
  'the claim service is down': ofClaimService(faults.down),
  'the claim service hangs': ofClaimService(faults.hang),
  'the claim service answers HTML': ofClaimService(faults.html),
  'Redis is restarted': { begin: ({ redis }) => redis.stop(), end: ({ redis }) => redis.start() },
  'Redis hangs': {
    begin: ({ redis }) => redis.pause(true),
    end: ({ redis }) => redis.pause(false),
  },
  'callers hang up mid-body': {
    begin(scene) {
      scene.hangingUp = setInterval(() => {
        const head = `POST /transfers HTTP/1.1\r\nHost: shop\r\nAuthorization: Bearer ${scene.reader}\r\n`;
        const socket = connect(new URL(scene.instance.url).port, '127.0.0.1').on('error', () => {});
        // What arrives is a complete document that would be granted.
        socket.write(`${head}Content-Type: application/json\r\nContent-Length: 100\r\n\r\n{"amount":1}`);
        setTimeout(() => socket.destroy(), 30);
      }, 10);
    },
    end: (scene) => clearInterval(scene.hangingUp),
  },
};
