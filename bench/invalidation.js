// How long invalidate() takes to reach every one of four processes, for each Redis client.
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { startInstance } from '../test/support/instance.js';
import { claimsOf, startRealm } from '../test/support/realm.js';
import { CLIENTS, startCluster, startRedis } from '../test/support/redis.js';
import { requireKeycloakUrl } from './support.js';

const INSTANCES = 4;
const ROUNDS = 100;
const TARGET_MS = 100;

/** From the order to one process until the last has dropped the subject's decisions, by the machine's one clock. */
async function measureOnce(instances, sender, token) {
  const { sub: subject } = claimsOf(token);
  for (const instance of instances)
    if ((await instance.status('/orders/1', token)) !== 200) throw new Error('The request was not granted.');
  await sleep(Math.random() * 20);
  const began = Date.now();
  await sender.call('invalidate', { subject });
  const times = await Promise.all(
    instances.map((instance) => instance.call('whenInvalidated', { since: began, subject })),
  );
  return Math.max(...times) - began;
}

async function measure(realm, library, port) {
  const config = realm.config({
    'policy-enforcer': { paths: [{ name: 'Orders', path: '/orders/*', scopes: ['view'] }] },
  });
  const redis = { library, port, options: { prefix: `${library}:` } };
  const instances = await Promise.all(Array.from({ length: INSTANCES }, () => startInstance(config, { redis })));
  try {
    const token = await realm.token('reader');
    const times = [];
    for (let round = 0; round < ROUNDS; round++)
      times.push(await measureOnce(instances, instances[round % INSTANCES], token));
    times.sort((a, b) => a - b);
    return {
      'median (ms)': times[ROUNDS / 2],
      'slowest (ms)': times.at(-1),
      [`over ${TARGET_MS} ms`]: times.filter((time) => time > TARGET_MS).length,
    };
  } finally {
    await Promise.all(instances.map((instance) => instance.close()));
  }
}

requireKeycloakUrl();
const [realm, single, cluster] = await Promise.all([startRealm(), startRedis(), startCluster()]);
const rows = {};
try {
  for (const library of CLIENTS)
    rows[library] = await measure(realm, library, (library.includes('cluster') ? cluster : single).port);
} finally {
  await Promise.all([realm.close(), single.close(), cluster.close()]);
}
console.log(
  `${ROUNDS} rounds, ${INSTANCES} processes, Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`,
);
console.table(rows);
