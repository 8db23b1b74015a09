import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { listen } from '../../support/http.js';
import { startRealm } from '../../support/realm.js';
import { startApp, watchedKeycloak } from '../../support/shop.js';
import { eventually } from './support.js';

let realm;

beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm.close());

test.each([false, true])(
  'a user who fills the queue from many tokens gives way (introspection: %s)',
  async (online) => {
    const limits = { 'connection-pool-size': 1, 'max-waiting-calls': 8, 'socket-timeout-millis': 30_000 };
    const { keycloak } = watchedKeycloak(realm.config({ ...limits, 'online-introspection': online }));
    const ask = async (token, n) =>
      (await keycloak.authorize({ token, permissions: 'Echo', claims: { n: `${n}` } })).code;
    const tokens = [];
    for (const user of ['editor', 'reader', 'reader', 'reader']) tokens.push(await realm.token(user));
    const [quiet, ...noisy] = tokens;
    const warm = await Promise.all(noisy.map((token) => ask(token, 'warm')));

    const held = [];
    const ended = [];
    realm.relay.state = (_req, _res, forward) => held.push(forward);
    const flood = Array.from({ length: 12 }, (_, n) => ask(noisy[n % 3], n).then((code) => ended.push(code)));
    await eventually(() => expect([ended.length, held.length]).toEqual([4, 1]));
    const asking = ask(quiet, 0);
    await eventually(() => expect(ended).toEqual(Array(5).fill('overloaded')));
    realm.relay.state = 'up';
    held[0]();
    expect(await asking).toBe(warm[0]);
    expect(ended.length).toBeLessThan(12);
    await Promise.all(flood);
  },
);

/** While `held` is not empty, the one connection is taken. `ask` resolves to whether it was served. */
async function expectRoom(ask, held, letThrough) {
  const [noisy, quiet] = [await realm.token('reader'), await realm.token('editor')];
  expect([await ask(noisy, 'warm'), await ask(quiet, 'warm')]).toEqual([true, true]);
  letThrough(false);
  const ended = [];
  const flood = Array.from({ length: 6 }, (_, n) => ask(noisy, n).then((served) => ended.push(served)));
  await eventually(() => expect([ended, held.length]).toEqual([[false, false], 1]));
  const asking = ask(quiet, 'quiet');
  await eventually(() => expect(ended).toEqual([false, false, false]));
  letThrough(true);
  for (const release of held) release();
  expect(await asking).toBe(true);
  await Promise.all(flood);
}

const FEW = { 'connection-pool-size': 1, 'max-waiting-calls': 4, 'socket-timeout-millis': 30_000 };

test.each([
  ['validateAccessToken()', ({ grantManager }, token) => grantManager.validateAccessToken(token)],
  ['userInfo()', ({ grantManager }, token) => grantManager.userInfo(token)],
  [
    'checkPermissions()',
    (keycloak, token) =>
      keycloak.checkPermissions(
        { permissions: [{ id: 'Orders', scopes: ['view'] }], response_mode: 'decision' },
        { headers: { authorization: `Bearer ${token}` } },
      ),
  ],
])("keycloak-connect's %s counts for its user", async (_, call) => {
  const { keycloak } = watchedKeycloak(realm.config(FEW));
  const held = [];
  await expectRoom(
    (token) => call(keycloak, token).then(Boolean, () => false),
    held,
    (passes) => {
      realm.relay.state = passes ? 'up' : (_req, _res, forward) => held.push(forward);
    },
  );
});

test('calls to a claim service are shared too', async () => {
  const held = [];
  let isOpen = true;
  const service = await listen((_req, res) => (isOpen ? res.end('{}') : held.push(() => res.end('{}'))));
  onTestFinished(service.close);
  const http = { url: `${service.url}/{request.parameter['n']}`, timeout: 30_000 };
  const paths = [{ path: '/echo', name: 'Echo', 'claim-information-point': { http } }];
  const app = await startApp(realm.config({ ...FEW, 'policy-enforcer': { paths } }));
  await expectRoom(
    async (token, n) => (await app.status(`/echo?n=${n}`, token)) === 200,
    held,
    (passes) => {
      isOpen = passes;
    },
  );
});
