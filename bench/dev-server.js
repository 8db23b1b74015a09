// How long startDevServer takes in a new process, from the import to the first token.
import { execFileSync } from 'node:child_process';
import { cpus, loadavg } from 'node:os';
import { fileURLToPath } from 'node:url';

const RUNS = 30;
const TARGET_MS = 1000;

async function measureOnce() {
  const usage = process.cpuUsage();
  const began = performance.now();
  const { startDevServer } = await import('keycloak-enforcer/testing');
  const imported = performance.now();
  const server = await startDevServer();
  await server.tokenFor('reader');
  const ready = performance.now();
  const { user, system } = process.cpuUsage(usage);
  await server.close();
  return {
    import: imported - began,
    'start and first token': ready - imported,
    total: ready - began,
    'processor time, all threads': (user + system) / 1000,
  };
}

function report() {
  const run = () => JSON.parse(execFileSync(process.execPath, [fileURLToPath(import.meta.url), '--once']));
  const runs = Array.from({ length: RUNS }, run);
  const rows = Object.keys(runs[0]).map((step) => {
    const times = runs.map((each) => Math.round(each[step])).sort((a, b) => a - b);
    return [step, { 'fastest (ms)': times[0], 'median (ms)': times[RUNS / 2], 'slowest (ms)': times.at(-1) }];
  });
  console.log(`${RUNS} new processes, Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
  console.log(`Load average: ${loadavg()[0].toFixed(1)}`);
  console.table(Object.fromEntries(rows));
  console.log(`${runs.filter(({ total }) => total < TARGET_MS).length} of ${RUNS} were ready within ${TARGET_MS} ms.`);
}

if (process.argv.includes('--once')) console.log(JSON.stringify(await measureOnce()));
else report();
