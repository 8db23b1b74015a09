// How long after each fault's end a loaded instance answers as it should again.
// With --restart it starts a Keycloak of its own, and stops and restarts that too.
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { rotateKeys, scenarios, startRestartableKeycloak, startScene } from '../test/support/fault-scenarios.js';
import { startRealm } from '../test/support/realm.js';
import { requireKeycloakUrl } from './support.js';

const TARGET_MS = 2000;
const WARM_UP_MS = 15_000;
/** How long each fault lasts, in ms: before a call counts as stalled, before it times out, and after. */
const DURATIONS = [700, 2300, 5600];
/** An answer that takes longer than this is no service. */
const SLOW_MS = 500;
/** These take no turn for the worse with time. */
const isBrief = (name) => !name.includes('hangs');

const isUnexpected = ({ status, expected }) => status !== expected;

async function measure(scene, { begin, end }, duration) {
  const load = scene.startLoad();
  await load.steadyAfter(0);
  await begin(scene);
  await sleep(duration);
  await end(scene);
  const endedAt = performance.now();
  await sleep(TARGET_MS + SLOW_MS);
  await load.steadyAfter(performance.now());
  await load.stop();
  const { results } = load;
  const later = results.filter(({ sentAt }) => sentAt >= endedAt);
  const bad = later.filter((result) => isUnexpected(result) || result.answeredAt - result.sentAt > SLOW_MS);
  return {
    back: Math.max(later[0].answeredAt, ...bad.map(({ answeredAt }) => answeredAt)) - endedAt,
    refused: Math.max(0, ...later.filter(isUnexpected).map(({ answeredAt }) => answeredAt - endedAt)),
    longest: Math.max(...results.map(({ sentAt, answeredAt }) => answeredAt - sentAt)),
    wrong: results.filter(({ status, expected }) => status === 200 && expected !== 200).length,
  };
}

/** The worst case: a made-up key id has caused a fetch just before the new key is made. */
const rotation = {
  begin() {},
  async end({ instance, reader, realm, logIn }) {
    const header = Buffer.from(JSON.stringify({ alg: 'RS256', kid: 'made-up' })).toString('base64url');
    await instance.status('/orders/1', reader.replace(/^[^.]+/, header));
    await rotateKeys(realm);
    await logIn();
  },
};

requireKeycloakUrl();
const own = process.argv.includes('--restart') ? await startRestartableKeycloak() : undefined;
if (own) process.env.KEYCLOAK_URL = own.url;
const realm = await startRealm();
const scene = await startScene(realm);
const all = {
  ...scenarios,
  'keys are rotated': rotation,
  ...(own && { 'Keycloak is restarted': { begin: own.stop, end: own.start } }),
};
const rows = {};
try {
  // A Keycloak that has just started is slow without any fault.
  await measure(scene, { begin() {}, end() {} }, WARM_UP_MS);
  for (const [name, scenario] of Object.entries(all)) {
    const runs = [];
    for (const duration of isBrief(name) ? DURATIONS.slice(0, 1) : DURATIONS)
      runs.push(await measure(scene, scenario, duration));
    const worst = (figure) => Math.round(Math.max(...runs.map((run) => run[figure])));
    rows[name] = {
      'back after (ms)': worst('back'),
      'last refusal (ms)': worst('refused'),
      'longest request (ms)': worst('longest'),
      'wrong grants': worst('wrong'),
    };
  }
} finally {
  await Promise.all([scene.close(), realm.close()]);
  await own?.close();
}
console.log(`40 requests a second, Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
console.table(rows);
const missed = Object.keys(rows).filter((name) => rows[name]['back after (ms)'] > TARGET_MS);
console.log(missed.length ? `Over ${TARGET_MS} ms: ${missed.join('; ')}.` : `All were back within ${TARGET_MS} ms.`);
if (Object.values(rows).some((row) => row['wrong grants'] > 0)) process.exitCode = 1;
