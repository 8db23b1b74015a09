// Clients with settings that the store's own connection has to cope with.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Redis } from 'ioredis';
import { redisStore } from 'keycloak-enforcer/redis';
import { createClient, createSentinel } from 'redis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../scripts/keycloak-process.mjs';
import { instanceOf } from '../../../src/instance.ts';
import { claimsOf, startRealm } from '../../support/realm.js';
import { startRedis } from '../../support/redis.js';
import { watchedKeycloak } from '../../support/shop.js';
import { eventually, PATIENT } from './support.js';

const host = '127.0.0.1';
let realm;

beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm.close());

async function redisWith(...flags) {
  const redis = await startRedis(['--repl-diskless-sync-delay', '0', ...flags]);
  onTestFinished(redis.close);
  return redis;
}

async function startSentinel(master) {
  const [port, dir] = [await freePort(), mkdtempSync(join(tmpdir(), 'keycloak-enforcer-sentinel-'))];
  const settings = [
    `monitor main ${host} ${master.port} 1`,
    'down-after-milliseconds main 1000',
    'failover-timeout main 3000',
  ];
  const file = join(dir, 'sentinel.conf');
  writeFileSync(
    file,
    [`bind ${host}`, `port ${port}`, `dir ${dir}`, ...settings.map((line) => `sentinel ${line}`)].join('\n'),
  );
  const child = spawn('redis-server', [file, '--sentinel'], { stdio: 'ignore' });
  onTestFinished(async () => {
    if (child.kill('SIGKILL')) await once(child, 'exit');
    rmSync(dir, { recursive: true, force: true });
  });
  const cli = (...args) => promisify(execFile)('redis-cli', ['-p', String(port), ...args]);
  await eventually(async () => expect((await cli('sentinel', 'replicas', 'main')).stdout).toMatch(/link-status\nok/));
  return { host, port };
}

async function memberOn(client) {
  await client.on('error', () => {}).connect();
  onTestFinished(() => (client.destroy ? client.destroy() : client.disconnect()));
  const { keycloak } = watchedKeycloak(realm.config(), { sharedStore: redisStore(client, PATIENT) });
  await keycloak.ready();
  const { state } = instanceOf(keycloak).selector.defaultTenant();
  return {
    logOut: (token) =>
      state.announce({ type: 'logout', by: 'session', id: claimsOf(token).sid, at: Date.now() }).catch(() => {}),
    async outcome(token) {
      const decision = await keycloak.authorize({ token, permissions: 'Orders:view' });
      return decision.granted ? decision.source : decision.code;
    },
  };
}

async function expectSharing(from, to) {
  const token = await eventually(async () => {
    const fresh = await realm.token('reader');
    expect([await from.outcome(fresh), await to.outcome(fresh)]).toEqual(['server', 'cache']);
    return fresh;
  });
  await from.logOut(token);
  await eventually(async () => expect(await to.outcome(token)).toBe('token-revoked'));
}

test('Sentinel clients of both libraries share decisions and logouts through a fail-over', async () => {
  const master = await redisWith();
  const replica = await redisWith('--replicaof', host, String(master.port));
  await eventually(async () => expect(await replica.cli('info', 'replication')).toContain('master_link_status:up'));
  const sentinels = [await startSentinel(master)];
  const one = await memberOn(createSentinel({ name: 'main', sentinelRootNodes: sentinels }));
  const other = await memberOn(new Redis({ name: 'main', sentinels, lazyConnect: true }));
  await expectSharing(one, other);

  const meanwhile = await realm.token('reader');
  await master.stop();
  await one.logOut(meanwhile);
  expect(await other.outcome(await realm.token('reader'))).toBe('server');
  await eventually(async () => expect(await other.outcome(meanwhile)).toBe('token-revoked'));
  await expectSharing(other, one);
  await expectSharing(one, other);
}, 90_000);

test("a client's short time-outs do not break the store's connection", async () => {
  const redis = await redisWith();
  const { port } = redis;
  await memberOn(
    createClient({
      url: `redis://${host}:${port}`,
      pingInterval: 50,
      socket: { socketTimeout: 800 },
      commandOptions: { timeout: 800 },
    }),
  );
  await memberOn(new Redis({ host, port, lazyConnect: true, commandTimeout: 800, socketTimeout: 800 }));
  const waiting = async () => (await redis.cli('client', 'list')).match(/^id=\d+(?=.* cmd=(xread|eval) )/gm);
  await eventually(async () => expect(await waiting()).toHaveLength(2));
  const before = await waiting();
  await sleep(1500);
  expect(await waiting()).toEqual(before);
});
