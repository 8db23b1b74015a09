// The policies in process among 10,000 resources and 2,000 permissions: one decision, and the sync.
// Keycloak takes minutes to import so many, so the embedded server serves them, in a process of its own.
// With --real, the Keycloak at KEYCLOAK_URL does. --resources N sets another size.
import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { addItems, benchRealm, countCalls, exampleRealm, megabytes, settledHeap, startChild } from './support.js';

const HOUR = 3_600_000;
const ROUNDS = 10;
const DECISIONS = 10_000;
const RESOURCES_PER_PERMISSION = 5;

const { values: flags, positionals } = parseArgs({
  options: { real: { type: 'boolean' }, resources: { type: 'string', default: '10000' } },
  allowPositionals: true,
});

/** Gives the names of the items. */
function enlarge(realm, items) {
  Object.assign(realm, { adminEventsEnabled: true, accessTokenLifespan: 3600 });
  const { clientRoles } = realm.users.find(({ serviceAccountClientId }) => serviceAccountClientId);
  clientRoles['realm-management'].push('view-events');
  return addItems(realm, items, items / RESOURCES_PER_PERMISSION);
}

async function serve() {
  const { startDevServer } = await import('keycloak-enforcer/testing');
  const [items] = await once(process, 'message');
  const realm = exampleRealm();
  const names = enlarge(realm, items);
  const server = await startDevServer({ realm });
  process.on('disconnect', () => process.exit());
  process.send({ config: server.config, token: await server.tokenFor('reader'), names });
}

async function startEmbedded(items) {
  const server = startChild('policies.js', 'serve');
  return { ...(await server.ask(items)), stop: server.stop };
}

async function startReal(items) {
  let names;
  const { config, login, remove } = await benchRealm(`bench-policies-${items}`, (realm) => {
    names = enlarge(realm, items);
  });
  return { config: { ...config, 'socket-timeout-millis': 60_000 }, token: await login(), names, stop: remove };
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

/** The result stops it, and gives the longest pause by the clock, and the most that this process worked in one. */
function watchPauses() {
  const longest = { clock: 0, work: 0 };
  let last = { at: performance.now(), usage: process.cpuUsage() };
  const timer = setInterval(() => {
    const clock = performance.now() - last.at;
    const { user, system } = process.cpuUsage(last.usage);
    longest.clock = Math.max(longest.clock, clock);
    longest.work = Math.max(longest.work, Math.min(clock, (user + system) / 1000));
    last = { at: performance.now(), usage: process.cpuUsage() };
  }, 1);
  return async () => {
    await sleep(5);
    clearInterval(timer);
    return { 'longest pause ms': Math.round(longest.clock), 'by CPU time': Math.round(longest.work) };
  };
}

async function measureSync(realm) {
  const refresh = 1000;
  const counter = countCalls();
  const heapBefore = settledHeap();
  const keycloak = await instanceFor(realm, refresh);
  const startedAt = performance.now();
  const pauses = watchPauses();
  await keycloak.ready();
  const seconds = Number(((performance.now() - startedAt) / 1000).toFixed(1));
  const first = { calls: counter.calls, seconds, ...(await pauses()) };
  await sleep(refresh / 2);
  const before = counter.calls;
  await sleep(refresh * 3);
  const quiet = (counter.calls - before) / 3;
  const heap = megabytes(settledHeap() - heapBefore);
  await keycloak.close();
  console.table([{ ...first, 'calls in a quiet round': quiet, 'heap MB': heap }]);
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

if (positionals[0] === 'serve') await serve();
else {
  const realms = [];
  try {
    for (const items of [20, Number(flags.resources)])
      realms.push(await (flags.real ? startReal : startEmbedded)(items));
    // First, so that loading the code is no part of the sync's pauses.
    await (await decider(realms[0])).close();
    await measureSync(realms[1]);
    await measureDecisions(realms);
  } finally {
    for (const { stop } of realms) await stop();
  }
}
