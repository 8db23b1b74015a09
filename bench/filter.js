// filter() of 1,000 resources, in process and by the real Keycloak. Each call has a new claim, so no cache can help.
import { Keycloak } from 'keycloak-enforcer';
import { addItems, benchRealm, median, passGuard } from './support.js';

const ROUNDS = { off: 40, on: 400 };

async function measure(realm, names, mode) {
  const keycloak = new Keycloak({}, { ...realm.config, 'policy-enforcer': { 'local-evaluation': { mode } } });
  const guard = keycloak.enforcer('Catalog');
  await keycloak.ready();
  const token = await realm.login();
  const times = [];
  const cpuBefore = process.cpuUsage();
  for (let round = 0; round < ROUNDS[mode]; round++) {
    const authorization = await passGuard(guard, token);
    const startedAt = performance.now();
    const granted = await authorization.filter(names, { claims: { round } });
    times.push(performance.now() - startedAt);
    if (granted.length !== names.length / 2) throw new Error(`${granted.length} were granted.`);
  }
  const { user, system } = process.cpuUsage(cpuBefore);
  await keycloak.close();
  return {
    mode,
    ms: Number(median(times).toFixed(2)),
    'own CPU ms': Number(((user + system) / times.length / 1000).toFixed(2)),
  };
}

let names;
const realm = await benchRealm('bench-filter', (representation) => {
  names = addItems(representation, 1000, 200).map((name) => `${name}:view`);
});
try {
  const rows = [await measure(realm, names, 'off'), await measure(realm, names, 'on')];
  console.table(rows);
  const share = rows[1].ms / rows[0].ms;
  console.log(`In process: ${share.toFixed(3)} of Keycloak's time; target 0.1: ${share < 0.1 ? 'met' : 'MISSED'}`);
} finally {
  await realm.remove();
}
