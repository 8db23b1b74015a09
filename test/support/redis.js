// Debian's redis-server on loopback, and the clients that applications bring.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from '../../scripts/keycloak-process.mjs';

const cli = async (port, ...args) =>
  (await promisify(execFile)('redis-cli', ['-p', String(port), ...args], { maxBuffer: 2 ** 26 })).stdout.trim();

async function until(check, what) {
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(25))
    if (await check().catch(() => false)) return;
  throw new Error(`${what} did not start.`);
}

/** It saves only when told to with `cli('save')`, so `stop` and `start` lose everything since. */
export async function startRedis(flags = []) {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-redis-'));
  let child;
  const kill = () => child.kill('SIGKILL');
  const redis = {
    port,
    cli: (...args) => cli(port, ...args),
    async start() {
      const args = ['--bind', '127.0.0.1', '--port', String(port), '--dir', dir, '--save', '', ...flags];
      child = spawn('redis-server', args, { stdio: 'ignore' });
      await once(child, 'spawn').catch(() => {
        throw new Error('redis-server is missing: install it to run the Redis tests.');
      });
      await until(async () => /PONG|NOAUTH/.test(await redis.cli('ping')), 'redis-server');
    },
    pause: (paused) => child.kill(paused ? 'SIGSTOP' : 'SIGCONT'),
    async stop() {
      if (child.exitCode === null && child.signalCode === null && kill()) await once(child, 'exit');
    },
    async close() {
      process.off('exit', kill);
      await redis.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  process.once('exit', kill);
  await redis.start();
  return redis;
}

/** Three masters. */
export async function startCluster() {
  const nodes = [];
  for (const slots of [
    ['0', '5460'],
    ['5461', '10922'],
    ['10923', '16383'],
  ]) {
    const bus = String(await freePort());
    const node = await startRedis(['--cluster-enabled', 'yes', '--cluster-port', bus]);
    await node.cli('cluster', 'addslotsrange', ...slots);
    await node.cli('cluster', 'set-config-epoch', String(nodes.length + 1));
    for (const other of nodes) await other.cli('cluster', 'meet', '127.0.0.1', String(node.port), bus);
    nodes.push(node);
  }
  const ready = () =>
    Promise.all(
      nodes.map((node) => until(async () => /cluster_state:ok/.test(await node.cli('cluster', 'info')), 'The cluster')),
    );
  await ready();
  return { port: nodes[0].port, nodes, ready, close: () => Promise.all(nodes.map((node) => node.close())) };
}

const host = '127.0.0.1';
const makers = {
  redis: async (port, options) => (await import('redis')).createClient({ socket: { host, port }, ...options }),
  'redis cluster': async (port) => (await import('redis')).createCluster({ rootNodes: [{ socket: { host, port } }] }),
  ioredis: async (port, options) => new (await import('ioredis')).Redis({ host, port, lazyConnect: true, ...options }),
  'ioredis cluster': async (port) => new (await import('ioredis')).Cluster([{ host, port }], { lazyConnect: true }),
};

export const CLIENTS = Object.keys(makers);

/** `connecting` resolves when the client is ready, which is never while Redis is down. */
export async function openClient(library, port, options) {
  const client = await makers[library](port, options);
  client.on('error', () => {});
  const connecting = client.connect().catch(() => {});
  const close = () => (client.destroy ? client.isOpen && client.destroy() : client.disconnect());
  return { client, connecting, close };
}

/** A network between clients and Redis. `delay` holds each answer back for that many ms. */
export async function startLink(target) {
  const pairs = new Set();
  const link = { delay: 0, refusing: false };
  const server = createServer((near) => {
    if (link.refusing) return near.destroy();
    const pair = { near, far: connect(target, host), silent: false, queue: Promise.resolve() };
    pairs.add(pair);
    near.on('data', (bytes) => pair.silent || pair.far.write(bytes));
    pair.far.on('data', (bytes) => {
      const due = link.delay && sleep(link.delay);
      pair.queue = pair.queue.then(() => due).then(() => pair.silent || near.write(bytes));
    });
    for (const socket of [near, pair.far])
      socket
        .setNoDelay()
        .on('error', () => {})
        .on('close', () => {
          near.destroy();
          pair.far.destroy();
          pairs.delete(pair);
        });
  }).listen(0, host);
  await once(server, 'listening');
  return Object.assign(link, {
    port: server.address().port,
    /** The connections that exist stay open and carry nothing, as after a firewall has forgotten them. */
    silence() {
      for (const pair of pairs) pair.silent = true;
    },
    cut() {
      link.refusing = true;
      for (const { near } of pairs) near.destroy();
    },
    close() {
      link.cut();
      server.close();
    },
  });
}
