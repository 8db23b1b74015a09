// The policies in process among 10,000 resources and 2,000 permissions: one decision, and the sync.
// Keycloak takes minutes to import so many, so the embedded server serves them, in a process of its own.
import { once } from 'node:events';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { addItems, countCalls, exampleRealm, megabytes, settledHeap, startChild } from './support.js';

const HOUR = 3_600_000;
const ROUNDS = 15;
const DECISIONS = 10_000;

async function serve() {
  const { startDevServer } = await import('keycloak-enforcer/testing');
  const [{ items, permissions }] = await once(process, 'message');
  const realm = { ...exampleRealm(), adminEventsEnabled: true, accessTokenLifespan: 3600 };
  realm.users
    .find(({ serviceAccountClientId }) => serviceAccountClientId)
    .clientRoles['realm-management'].push('view-events');
  const names = addItems(realm, items, permissions);
  const server = await startDevServer({ realm });
  process.on('disconnect', () => process.exit());
  process.send({ config: server.config, token: await server.tokenFor('reader'), names });
}

async function start(size) {
  const server = startChild('policies.js', 'serve');
  return { ...(await server.ask(size)), stop: server.stop };
}

async function instanceFor({ config }, refresh = HOUR) {
  const { Keycloak } = await import('keycloak-enforcer');
  const settings = {
    'local-evaluation': { mode: 'on', refresh, 'max-age': 2 * HOUR },
    'decision-cache': { lifespan: HOUR },
    'path-cache': { lifespan: HOUR },
  };
  return new Keycloak({}, { ...config, 'policy-enforcer': settings });
}

async function measureSync(realm) {
  const refresh = 2000;
  const counter = countCalls();
  const heapBefore = settledHeap();
  const keycloak = await instanceFor(realm, refresh);
  const pauses = monitorEventLoopDelay({ resolution: 1 });
  const startedAt = performance.now();
  pauses.enable();
  await keycloak.ready();
  await sleep(5);
  pauses.disable();
  const first = { calls: counter.calls, seconds: Number(((performance.now() - startedAt) / 1000).toFixed(1)) };
  await sleep(refresh / 2);
  const before = counter.calls;
  await sleep(refresh * 3);
  const quiet = (counter.calls - before) / 3;
  const heap = megabytes(settledHeap() - heapBefore);
  await keycloak.close();
  console.table([
    { ...first, 'longest pause ms': Math.round(pauses.max / 1e6), 'calls in a quiet round': quiet, 'heap MB': heap },
  ]);
}

/** Resolves to a function that gives the CPU time of one decision, in µs. It goes round all the realm's items. */
async function decider(realm) {
  const { token, names } = realm;
  const keycloak = await instanceFor(realm);
  // The path enforcer lists the resources, so that no name has to be looked up.
  keycloak.enforcer();
  await keycloak.ready();
  await keycloak.authorize({ token, permissions: 'Catalog' });
  const measure = async () => {
    const before = process.cpuUsage();
    for (let index = 0; index < DECISIONS; index++) {
      const permissions = `${names[(index * 7) % names.length]}:view`;
      const { source } = await keycloak.authorize({ token, permissions, claims: { country: 'NZ', index } });
      if (source !== 'local') throw new Error(`The source was ${source}.`);
      if (index % 64 === 0) await nextTurn();
    }
    const { user, system } = process.cpuUsage(before);
    return (user + system) / DECISIONS;
  };
  return { measure, close: () => keycloak.close() };
}

async function measureDecisions(realms) {
  const deciders = await Promise.all(realms.map(decider));
  const best = realms.map(() => Infinity);
  for (let round = 0; round < ROUNDS; round++)
    for (const [at, { measure }] of deciders.entries()) best[at] = Math.min(best[at], await measure());
  await Promise.all(deciders.map(({ close }) => close()));
  console.table(realms.map(({ names }, at) => ({ resources: names.length, 'CPU µs': Number(best[at].toFixed(1)) })));
  const ratio = best[1] / best[0];
  console.log(`One decision among many: ${ratio.toFixed(2)} times; target 1.5: ${ratio <= 1.5 ? 'met' : 'MISSED'}`);
}

if (process.argv[2] === 'serve') await serve();
else {
  const realms = [await start({ items: 20, permissions: 4 }), await start({ items: 10_000, permissions: 2000 })];
  try {
    // First, so that loading the code is no part of the sync's pauses.
    await (await decider(realms[0])).close();
    await measureSync(realms[1]);
    await measureDecisions(realms);
  } finally {
    for (const { stop } of realms) stop();
  }
}
