// Requests a second through each contender, in alternating rounds against the real Keycloak.
import { execSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import autocannon from 'autocannon';
import { barChart } from './chart.js';
import { contenders } from './contenders.js';
import { benchRealm, inParallel, median, startChild } from './support.js';

const CONNECTIONS = 16;
const REQUESTS_EACH = 100;
const TOKENS = 192;

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '11' },
    seconds: { type: 'string', default: '2' },
    only: { type: 'string' },
    chart: { type: 'string' },
  },
});
// The first one sets the pace: it runs between all turns, and so is warmer than any contender.
const names = ['none', ...(flags.only ? ['none', ...flags.only.split(',')] : Object.keys(contenders))];

async function issueTokens(realm) {
  const access = [];
  const rpts = [];
  await inParallel(TOKENS, 4, async () => access.push(await realm.login()));
  const question = {
    grant_type: 'urn:ietf:params:oauth:grant-type:uma-ticket',
    audience: 'shop-api',
    permission: 'Orders#view',
  };
  if (names.some((name) => contenders[name].tokens))
    await inParallel(CONNECTIONS * REQUESTS_EACH, 4, async (index) =>
      rpts.push(await realm.grant(question, access[index % TOKENS])),
    );
  return { access, rpts };
}

/** Each connection goes round paths and tokens of its own, so that no two requests under way can share a call. */
async function load({ name, url, child, tokens }, duration) {
  let made = 0;
  const each = tokens.length / CONNECTIONS;
  const tokenOf = (index) => tokens[Math.floor(index / REQUESTS_EACH) * each + (index % each)];
  const request = (index) => ({
    method: 'GET',
    path: `/orders/${index}?channel=web`,
    headers: { authorization: `Bearer ${tokenOf(index)}`, 'x-region': 'emea' },
  });
  const setupClient = (client) => client.setRequests(Array.from({ length: REQUESTS_EACH }, () => request(made++)));
  const before = await child.ask('usage');
  const result = await autocannon({ url, connections: CONNECTIONS, duration, setupClient, timeout: 30 });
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

function report(apps) {
  const of = (name) => apps.find((app) => app.name === name);
  const ratios = (app, base) => app.rounds.map(({ share }, round) => share / base.rounds[round].share);
  const rows = apps.map((app) => {
    const middle = (key) => median(app.rounds.map((round) => round[key]));
    const shares = ratios(app, of('none')).sort((a, b) => a - b);
    return {
      guard: contenders[app.name].label,
      'requests/s': Math.round(middle('rate')),
      share: Number(median(shares).toFixed(2)),
      'middle half': [0.25, 0.75].map((part) => shares[Math.floor(part * shares.length)].toFixed(2)).join(' to '),
      'p99 ms': middle('p99'),
      'CPU µs': Math.round(middle('cpu')),
      'calls/request': Number((app.rounds.reduce((sum, { calls }) => sum + calls, 0) / app.rounds.length).toFixed(4)),
    };
  });
  console.table(rows);
  for (const [name, base, target] of [
    ['cached', 'none', 0.9],
    ['claims', 'none', 0.85],
    ['uncached', 'connectEnforcer', 1.25],
    ['rpt', 'bearer', 1],
  ]) {
    if (!of(name) || !of(base)) continue;
    const ratio = median(ratios(of(name), of(base)));
    console.log(
      `${contenders[name].label}: ${ratio.toFixed(2)} of ${contenders[base].label}; target ${target}: ${ratio >= target ? 'met' : 'MISSED'}`,
    );
  }
  const bars = rows.map(({ guard, share }, index) => ({
    label: guard,
    value: share,
    highlight: contenders[apps[index].name].isOurs,
  }));
  if (flags.chart) writeFileSync(flags.chart, barChart('Requests a second, as a share of Express with no guard', bars));
}

if (!existsSync(new URL('peers/node_modules', import.meta.url)))
  execSync('npm ci --ignore-scripts --omit=optional --omit=peer', {
    cwd: new URL('peers', import.meta.url),
    stdio: 'inherit',
  });

const realm = await benchRealm('bench-throughput');
const apps = [];
try {
  const tokens = await issueTokens(realm);
  for (const name of names) {
    const child = startChild('app.js', name);
    const app = { name, child, tokens: tokens[contenders[name].tokens ?? 'access'], rounds: [] };
    apps.push(app);
    app.url = await child.ask({ config: realm.config, issuer: realm.issuer });
    await load(app, 8);
  }
  // A shared machine changes speed within seconds, so each turn is first divided by the pace around it.
  const [pace, ...measured] = apps;
  const seconds = Number(flags.seconds);
  let before = await load(pace, 1);
  for (let round = 0; round < Number(flags.rounds); round++)
    for (const app of round % 2 ? measured.toReversed() : measured) {
      // A process that has waited for its turn has a shrunken heap and cold pages.
      await load(app, 1);
      const result = await load(app, seconds);
      const after = await load(pace, 1);
      app.rounds.push({ ...result, share: (2 * result.rate) / (before.rate + after.rate) });
      before = after;
    }
  report(measured);
} finally {
  for (const { child } of apps) child.stop();
  await realm.remove();
}
