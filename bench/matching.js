// The cost of finding a request's rule among 10 rules and among 10,000.
import { loadConfig, PathRules } from '../dist/internal.js';
import { median } from './support.js';

const KINDS = [
  (n) => [`/api/area${n}/settings`, `/api/area${n}/settings`],
  (n) => [`/api/area${n}/{id}`, `/api/area${n}/17`],
  (n) => [`/api/area${n}/*`, `/api/area${n}/a`],
  (n) => [`/api/area${n}/*.pdf`, `/api/area${n}/a.pdf`],
  (n) => [`/api/area${n}/{id}/*`, `/api/area${n}/17/a`],
];
const REQUESTS = 10_000;
const PASSES = 10;

function prepare(count, inUse) {
  const pairs = Array.from({ length: count }, (_, n) => KINDS[n % KINDS.length](String(n).padStart(5, '0')));
  const rules = new PathRules(loadConfig({ paths: pairs.map(([path]) => ({ path })) }).enforcer);
  // Spread over the whole table, and each a string of its own, as paths off the wire are.
  const requests = Array.from({ length: REQUESTS }, (_, index) => pairs[((index % inUse) * 7919) % count]).map(
    ([pattern, path]) => [pattern, Buffer.from(path).toString()],
  );
  for (const [pattern, path] of requests)
    if (rules.routes('GET', path)[0].rule.pattern.source !== pattern) throw new Error(`${path} missed ${pattern}`);
  return { count, inUse, rules, paths: requests.map(([, path]) => path), times: [] };
}

const cases = [prepare(10, 10), prepare(10_000, 10), prepare(10_000, 1000), prepare(10_000, 10_000)];
for (let round = 0; round < 15; round++)
  for (const { rules, paths, times } of cases) {
    const start = performance.now();
    for (let pass = 0; pass < PASSES; pass++) for (const path of paths) rules.routes('GET', path);
    times.push(((performance.now() - start) * 1e6) / (PASSES * REQUESTS));
  }
console.table(
  cases.map(({ count, inUse, times }) => ({
    rules: count,
    'rules requested': inUse,
    'ns a match': Math.round(median(times)),
    'times the first': Number((median(times) / median(cases[0].times)).toFixed(2)),
  })),
);
