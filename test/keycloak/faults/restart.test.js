import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { startRestartableKeycloak, startScene } from '../../support/fault-scenarios.js';
import { startInstance } from '../../support/instance.js';
import { startRealm } from '../../support/realm.js';
import { ORDERS } from '../../support/shop.js';
import { eventually, expectNoWrongAnswer } from './support.js';

const TWO_STARTS_MS = 600_000;

let keycloak;

beforeAll(async () => {
  keycloak = await startRestartableKeycloak();
  vi.stubEnv('KEYCLOAK_URL', keycloak.url);
}, TWO_STARTS_MS);
afterAll(() => keycloak?.close());

test('a real Keycloak is stopped and started again under load', { timeout: TWO_STARTS_MS }, async () => {
  const realm = await startRealm();
  onTestFinished(realm.relay.close);
  const scene = await startScene(realm);
  onTestFinished(scene.close);
  const start = async (cache) => {
    const instance = await startInstance(
      realm.config({ 'policy-enforcer': { paths: [ORDERS], 'decision-cache': cache } }),
    );
    onTestFinished(instance.close);
    return instance;
  };
  const lenient = await start({ lifespan: 1, 'stale-if-error': 900_000 });
  const load = scene.startLoad();
  onTestFinished(load.stop);
  await load.steadyAfter(0);
  const both = (instance) =>
    Promise.all([scene.reader, scene.outsider].map((token) => instance.status('/orders/1', token)));
  expect(await both(lenient)).toEqual([200, 403]);

  await keycloak.stop();
  await eventually(async () => expect(await both(scene.instance)).toEqual([503, 503]));
  expect(await both(lenient)).toEqual([200, 503]);
  const startedMeanwhile = await start({});
  expect(await both(startedMeanwhile)).toEqual([503, 503]);

  await keycloak.start();
  await load.steadyAfter(performance.now());
  await load.stop();
  expectNoWrongAnswer(load.results);
  for (const instance of [lenient, startedMeanwhile])
    await eventually(async () => expect(await both(instance)).toEqual([200, 403]));
});
