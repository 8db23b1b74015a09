import { afterAll, beforeAll, expect, test } from 'vitest';
import { startRealm } from '../../support/realm.js';
import { watchedKeycloak } from '../../support/shop.js';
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
