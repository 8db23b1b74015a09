// Eager loading of 1,000 and of 10,000 resources from the real Keycloak.
import { once } from 'node:events';
import { benchRealm, countCalls, inParallel, median, megabytes, settledHeap, startChild } from './support.js';

async function measureHere() {
  const [config] = await once(process, 'message');
  const { enforcer, Keycloak } = await import('keycloak-enforcer');
  // Loads the modules that a first call needs, so that only the listing is measured.
  await new Keycloak({}, config).ready();
  const counter = countCalls();
  const before = settledHeap();
  const start = performance.now();
  const guard = enforcer({ config });
  await guard.ready();
  process.send({ ms: performance.now() - start, calls: counter.calls, heap: settledHeap() - before });
  await guard.close();
}

async function measure(count) {
  const realm = await benchRealm(`bench-start-${count}`);
  try {
    const token = await realm.grant({
      grant_type: 'client_credentials',
      client_id: 'shop-api',
      client_secret: 'shop-api-secret',
    });
    const endpoint = `${realm.issuer}/authz/protection/resource_set`;
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const existing = (await (await fetch(endpoint, { headers })).json()).length;
    await inParallel(count - existing, 4, async (n) => {
      const body = JSON.stringify({
        name: `Item ${n}`,
        uris: [n % 2 ? `/items/${n}` : `/items/${n}/*`],
        resource_scopes: ['view'],
      });
      const response = await fetch(endpoint, { method: 'POST', headers, body });
      if (response.status !== 201) throw new Error(`Keycloak answered ${response.status}`);
      await response.arrayBuffer();
    });
    const runs = [];
    for (let run = 0; run < 5; run++) {
      const child = startChild('start.js', 'child');
      runs.push(await child.ask(realm.config).finally(child.stop));
    }
    const middle = (key) => median(runs.map((each) => each[key]));
    return {
      resources: count,
      calls: middle('calls'),
      ms: Math.round(middle('ms')),
      'first run, ms': Math.round(runs[0].ms),
      'heap MB': megabytes(middle('heap')),
    };
  } finally {
    await realm.remove();
  }
}

if (process.argv[2] === 'child') await measureHere();
else console.table([await measure(1000), await measure(10_000)]);
