// The heap that 1,000 tenants take: configured, and then idle after one request each to the real Keycloak.
import { setTimeout as sleep } from 'node:timers/promises';
import { enforcer } from 'keycloak-enforcer';
import { benchRealm, inParallel, megabytes, settledHeap } from './support.js';

const COUNT = 1000;
const WATCH_SECONDS = 360;
const realm = await benchRealm('bench-tenants');
try {
  const authorization = `Bearer ${await realm.login()}`;
  const start = (count) => {
    const tenants = Object.fromEntries(Array.from({ length: count }, (_, id) => [id, structuredClone(realm.config)]));
    const guard = enforcer({ tenants, resolveTenant: ({ headers }) => headers['x-tenant'] });
    guard.keycloak.accessDenied = (_req, res, _next, { reason }) => res.fail(new Error(reason));
    const pass = (id) =>
      new Promise((resolve, fail) =>
        guard(
          { method: 'GET', url: '/orders/1', headers: { authorization, 'x-tenant': String(id) } },
          { fail },
          resolve,
        ),
      );
    return { guard, pass };
  };
  // Loads the modules that a first call needs.
  await start(1).pass(0);
  const before = settledHeap();
  const { guard, pass } = start(COUNT);
  const configured = settledHeap();
  await inParallel(COUNT, 4, pass);
  // Each tenant lists its resources again ten times, 30 s apart, before it goes quiet.
  const samples = [];
  for (let second = 0; second < WATCH_SECONDS; second += 10) {
    await sleep(10_000);
    samples.push(settledHeap() - before);
  }
  console.table([
    {
      tenants: COUNT,
      'configured, MB': megabytes(configured - before),
      'most after use, MB': megabytes(Math.max(...samples)),
      'quiet, MB': megabytes(samples.at(-1)),
    },
  ]);
  await guard.close();
} finally {
  await realm.remove();
}
