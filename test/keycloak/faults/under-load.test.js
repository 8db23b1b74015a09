import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { rotateKeys, scenarios, startScene } from '../../support/fault-scenarios.js';
import { questionsIn } from '../../support/instance.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { eventually, expectNoWrongAnswer } from './support.js';

let realm;
let scene;

beforeAll(async () => {
  realm = await startRealm();
  scene = await startScene(realm);
});
afterAll(() => Promise.all([scene.close(), realm.close()]));
afterEach(() => {
  realm.relay.state = 'up';
});

async function steadyLoad() {
  const load = scene.startLoad();
  onTestFinished(load.stop);
  await load.steadyAfter(0, 6);
  load.results.length = 0;
  return load;
}

test.each(Object.entries(scenarios))('%s: no wrong answer, and service comes back', async (_, { code, begin, end }) => {
  const load = await steadyLoad();
  try {
    await begin(scene);
    if (code) await eventually(() => expect(load.results.map((result) => result.code)).toContain(code));
    else await load.steadyAfter(performance.now(), 36);
  } finally {
    await end(scene);
  }
  await load.steadyAfter(performance.now());
  await load.stop();
  expectNoWrongAnswer(load.results);
  if (!code) expect(load.results.filter(({ status }) => status === 503)).toEqual([]);
});

test('a body that is cut short is refused, and Keycloak is not asked about it', async () => {
  const { begin, end } = scenarios['callers hang up mid-body'];
  const before = await scene.instance.call('codes');
  const asked = realm.relay.calls.length;
  begin(scene);
  const aborted = async () => (await scene.instance.call('codes'))['body-aborted'] - (before['body-aborted'] ?? 0);
  await eventually(async () => expect(await aborted()).toBeGreaterThan(10)).finally(() => end(scene));
  expect((await scene.instance.call('codes'))['permission-granted']).toBe(before['permission-granted']);
  expect(questionsIn(realm.relay.calls.slice(asked))).toEqual([]);
});

test.each([
  ['Keycloak answers 429', 1],
  ['the client secret is changed', 4],
])('%s: after ten refusals, only %i a second get through', async (name, perSecond) => {
  const { code, begin, end } = scenarios[name];
  const ask = (n) => scene.instance.outcome(`/echo/${code}-${n}`, scene.reader);
  await begin(scene);
  try {
    for (let n = 0; n < 12; n++) expect(await ask(n)).toBe(code);
    const [asked, began] = [realm.relay.calls.length, performance.now()];
    for (let n = 0; n < 60; n++) expect(await ask(n)).toBe(code);
    const seconds = (performance.now() - began) / 1000;
    expect(questionsIn(realm.relay.calls.slice(asked)).length).toBeLessThanOrEqual(1 + perSecond * seconds);
  } finally {
    await end(scene);
  }
  await eventually(async () => expect(await ask(0)).toBe('server'));
  expect((await scene.instance.call('warnings')).join()).not.toContain(scene.newSecret);
});

test('keys are rotated: old and new tokens serve, until the old key is withdrawn', async () => {
  const load = await steadyLoad();
  const old = scene.reader;
  const withdraw = await rotateKeys(realm);
  // The keys were last fetched long enough ago.
  await sleep(1000);
  await scene.logIn();
  await load.steadyAfter(performance.now());
  expect(scene.reader.split('.')[0]).not.toBe(old.split('.')[0]);
  expect(await scene.instance.status('/orders/1', old)).toBe(200);

  await withdraw();
  await eventually(async () => expect(await scene.instance.status('/orders/1', old)).toBe(401));
  await load.steadyAfter(performance.now());
  await load.stop();
  expectNoWrongAnswer(load.results);
  expect(claimsOf(old).exp * 1000).toBeGreaterThan(Date.now());
});
