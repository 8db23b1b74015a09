// Requests a second through each contender, in alternating rounds against the real Keycloak.
import { execSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import autocannon from 'autocannon';
import { barChart } from './chart.js';
import { contenders } from './contenders.js';
import { dpopHolder } from './dpop.js';
import { benchRealm, inParallel, median, startChild } from './support.js';

const CONNECTIONS = 16;
const REQUESTS_EACH = 100;
const TOKENS = 192;
/** For each connection and second. A turn that runs out of them fails, since a proof passes once. */
const PROOFS_EACH = 600;
const WARM_UP_SECONDS = 6;

const { values: flags } = parseArgs({
  options: {
    heats: { type: 'string', default: '5' },
    rounds: { type: 'string', default: '8' },
    only: { type: 'string' },
    chart: { type: 'string' },
  },
});
const names = flags.only ? [...new Set(['none', ...flags.only.split(',')])] : Object.keys(contenders);
const unknown = names.find((name) => !Object.hasOwn(contenders, name));
if (unknown !== undefined) throw new Error(`There is no contender "${unknown}". Use: ${Object.keys(contenders)}.`);

async function issueTokens(realm) {
  const access = [];
  const rpts = [];
  await inParallel(TOKENS, 4, async () => access.push(await realm.login()));
  const question = {
    grant_type: 'urn:ietf:params:oauth:grant-type:uma-ticket',
    audience: 'shop-api',
    permission: 'Orders#view',
  };
  const uses = (kind) => names.some((name) => contenders[name].tokens === kind);
  const holders = [];
  if (uses('holders')) await inParallel(TOKENS, 4, async () => holders.push(await dpopHolder(realm)));
  if (uses('rpts'))
    await inParallel(CONNECTIONS * REQUESTS_EACH, 4, async (index) =>
      rpts.push(await realm.grant(question, access[index % TOKENS])),
    );
  return { access, rpts, holders };
}

/** Each connection goes round paths and tokens of its own, so that no two requests under way can share a call. */
async function load({ name, url, child, tokens }, duration) {
  let made = 0;
  const each = tokens.length / CONNECTIONS;
  const length = contenders[name].tokens === 'holders' ? PROOFS_EACH * duration : REQUESTS_EACH;
  const request = (index) => {
    const token = tokens[Math.floor(index / length) * each + (index % each)];
    const path = `/orders/${index % (CONNECTIONS * REQUESTS_EACH)}`;
    const credentials = typeof token === 'string' ? { authorization: `Bearer ${token}` } : token(url + path);
    const headers = { ...credentials, 'x-region': 'emea', 'x-amount': String(index % 1000) };
    return { method: 'GET', path: `${path}?channel=web`, headers };
  };
  const lists = Array.from({ length: CONNECTIONS }, () => Array.from({ length }, () => request(made++)));
  const setupClient = (client) => client.setRequests(lists.pop());
  const before = await child.ask('usage');
  const result = await autocannon({ url, connections: CONNECTIONS, duration, setupClient, sampleInt: 100 });
  const after = await child.ask('usage');
  const { 200: ok, ...others } = result.statusCodeStats;
  if (!ok || result.errors || Object.keys(others).length)
    throw new Error(`${name}: ${result.errors} errors, and the answers ${JSON.stringify(result.statusCodeStats)}`);
  return {
    rate: ok.count / result.duration,
    p99: result.latency.p99,
    cpu: (after.cpu - before.cpu) / ok.count,
    calls: (after.calls - before.calls) / ok.count,
  };
}

/**
 * New processes, since two that run the same code can differ by 5% for as long as they live.
 * Turns are short: a shared machine changes speed within seconds, and V8 shrinks the heap of a process that waits.
 */
async function runHeat(realm, tokens) {
  const apps = [];
  try {
    for (const name of names) {
      const child = startChild('app.js', name);
      const app = { name, child, tokens: tokens[contenders[name].tokens ?? 'access'], turns: [] };
      apps.push(app);
      app.url = await child.ask({ config: realm.config, issuer: realm.issuer });
      await load(app, WARM_UP_SECONDS);
    }
    // Not counted: the first ones have waited for the others' warm-up.
    for (const app of apps) await load(app, 1);
    for (let round = 0; round < Number(flags.rounds); round++)
      for (const app of round % 2 ? apps.toReversed() : apps) app.turns.push(await load(app, 1));
  } finally {
    for (const { child } of apps) child.stop();
  }
  return Object.fromEntries(apps.map(({ name, turns }) => [name, turns]));
}

const mean = (turns, key) => turns.reduce((sum, turn) => sum + turn[key], 0) / turns.length;
const range = (values) => `${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)}`;

function report(heats) {
  const ratios = (name, base) => heats.map((heat) => mean(heat[name], 'rate') / mean(heat[base], 'rate'));
  const rows = names.map((name) => {
    const turns = heats.flatMap((heat) => heat[name]);
    return {
      guard: contenders[name].label,
      'requests/s': Math.round(mean(turns, 'rate')),
      share: Number(median(ratios(name, 'none')).toFixed(2)),
      range: range(ratios(name, 'none')),
      'p99 ms': median(turns.map(({ p99 }) => p99)),
      'CPU µs': Math.round(mean(turns, 'cpu')),
      'calls/request': Number(mean(turns, 'calls').toFixed(4)),
    };
  });
  console.table(rows);
  for (const [name, base, target] of [
    ['cached', 'none', 0.9],
    ['cached', 'floor', 0.95],
    ['cached', 'beside', 1],
    ['claims', 'none', 0.85],
    ['local', 'none', 0.8],
    ['uncached', 'connectEnforcer', 1.25],
    ['dpop', 'bearerDpop', 1],
  ]) {
    if (!names.includes(name) || !names.includes(base)) continue;
    const found = ratios(name, base);
    const result = `${median(found).toFixed(2)} (${range(found)}) of ${contenders[base].label}`;
    console.log(
      `${contenders[name].label}: ${result}; target ${target}: ${median(found) >= target ? 'met' : 'MISSED'}`,
    );
  }
  const bars = rows.map(({ guard, share }, index) => ({
    label: guard,
    value: share,
    highlight: contenders[names[index]].isOurs,
  }));
  if (flags.chart) writeFileSync(flags.chart, barChart('Requests a second, as a share of Express with no guard', bars));
}

if (!existsSync(new URL('peers/node_modules', import.meta.url)))
  execSync('npm ci --ignore-scripts --omit=optional --omit=peer', {
    cwd: new URL('peers', import.meta.url),
    stdio: 'inherit',
  });

const realm = await benchRealm('bench-throughput');
try {
  const tokens = await issueTokens(realm);
  const heats = [];
  while (heats.length < Number(flags.heats)) heats.push(await runHeat(realm, tokens));
  report(heats);
} finally {
  await realm.remove();
}
