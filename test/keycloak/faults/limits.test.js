import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { questionsIn, setUsersAllowed } from '../../support/instance.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { callsDuring, watchedKeycloak } from '../../support/shop.js';
import { eventually } from './support.js';

let realm;
let reader;

beforeAll(async () => {
  realm = await startRealm();
  reader = await realm.token('reader');
});
afterAll(() => realm.close());
afterEach(() => {
  realm.relay.state = 'up';
});

/** `ask` gives a grant's source, or else the refusal's code. */
async function start(client, cache = {}) {
  const { keycloak } = watchedKeycloak(realm.config({ ...client, 'policy-enforcer': { 'decision-cache': cache } }));
  const ask = async (n, token = reader, permissions = 'Echo') => {
    const { granted, source, code } = await keycloak.authorize({ token, permissions, claims: { n: String(n) } });
    return granted ? source : code;
  };
  await eventually(async () => expect(await ask('warm')).toBe('server'));
  return { keycloak, ask };
}

const times = (length, each) => Array.from({ length }, (_, n) => each(n));

describe('waiting calls', () => {
  test('beyond the bound, a request is refused while the others still wait, and cached ones go on', async () => {
    const { ask } = await start({ 'max-waiting-calls': 6, 'connection-pool-size': 2, 'socket-timeout-millis': 30_000 });
    const held = [];
    realm.relay.state = (_req, _res, forward) => held.push(forward);
    const waiting = times(6, ask);
    await eventually(() => expect(held).toHaveLength(2));
    expect(await Promise.all(times(50, (n) => ask(n + 6)))).toEqual(times(50, () => 'overloaded'));
    expect(await ask('warm')).toBe('cache');
    realm.relay.state = 'up';
    for (const forward of held) forward();
    expect(await Promise.all(waiting)).toEqual(times(6, () => 'server'));
  });

  test('a request ends at its deadline, though its call has longer', async () => {
    const { ask } = await start({ 'decision-timeout-millis': 1500, 'socket-timeout-millis': 600_000 }, { lifespan: 0 });
    realm.relay.state = 'hang';
    expect(await ask(1)).toBe('decision-timeout');
  });

  test.each([
    ['hold every connection', 8, 'new'],
    ['are shared with a later request', 1, 0],
  ])('calls that hang and %s end when Keycloak is back, not at their time-out', async (_, count, later) => {
    const { ask } = await start({ 'connection-pool-size': 4, 'socket-timeout-millis': 600_000 });
    const before = realm.relay.calls.length;
    realm.relay.state = 'hang';
    const hanging = times(count, ask);
    await eventually(() => expect(realm.relay.calls.length - before).toBe(Math.min(count, 4)));
    realm.relay.state = 'up';
    const demand = setInterval(() => ask(later), 100);
    expect(await Promise.all(hanging).finally(() => clearInterval(demand))).toEqual(times(count, () => 'server'));
  });

  test('a reset connection gets one retry, and no more', async () => {
    const { ask } = await start();
    realm.relay.state = (req) => req.socket.resetAndDestroy();
    const calls = await callsDuring(realm, async () => expect(await ask(1)).toBe('server-unreachable'));
    expect(calls.map(({ headers }) => headers.connection)).toEqual(['keep-alive', 'close']);
  });
});

describe('stale-if-error', () => {
  const STALE = { lifespan: 1, 'denial-lifespan': 1, 'stale-if-error': 600_000 };
  const fail = async (state = 'error') => {
    realm.relay.state = state;
    await sleep(5);
  };

  test.each(['down', 'error', 'html'])('with Keycloak %s, serves an earlier grant and nothing else', async (state) => {
    const { ask } = await start({}, STALE);
    const [outsider, second] = await Promise.all([realm.token('outsider'), realm.token('reader')]);
    expect([await ask(1), await ask(1, outsider)]).toEqual(['server', 'permission-denied']);
    await fail(state);
    expect(await ask(1)).toBe('cache');
    for (const outcome of [await ask(2), await ask(1, outsider), await ask(1, second), await ask(1, reader, 'Admin')])
      expect(outcome).toMatch(/^server-|^unexpected-answer$/);
  });

  test('once Keycloak is known to hang, does not wait for each call’s time-out', async () => {
    const { ask } = await start({ 'socket-timeout-millis': 2000 }, STALE);
    await fail('hang');
    expect(await ask('warm')).toBe('cache');
    const unknown = ask(1);
    await sleep(100);
    expect(await Promise.race([unknown, ask('warm')])).toBe('cache');
    expect(await unknown).toBe('server-timeout');
  });

  test('is off by default, and ends after its time', async () => {
    const [off, brief] = [await start({}, { lifespan: 1 }), await start({}, { ...STALE, 'stale-if-error': 50 })];
    await fail();
    await sleep(60);
    expect([await off.ask('warm'), await brief.ask('warm')]).toEqual(['server-error', 'server-error']);
  });

  test('ends with the token', async () => {
    const { ask } = await start({}, STALE);
    const token = await eventually(async () => {
      const shortLived = await realm.token('reader', 'short-lived');
      expect(await ask(1, shortLived)).toBe('server');
      return shortLived;
    });
    await fail();
    await sleep(claimsOf(token).exp * 1000 - Date.now() + 5);
    expect(await ask(1, token)).toBe('token-expired');
  });

  test('does not bring back a grant that was since denied or invalidated', async () => {
    const { ask, keycloak } = await start({}, STALE);
    await ask(1);
    await setUsersAllowed(realm, false);
    const denial = await ask(1);
    await setUsersAllowed(realm, true);
    expect(denial).toBe('permission-denied');
    await fail();
    expect([await ask(1), await ask('warm')]).toEqual(['server-error', 'cache']);
    await keycloak.invalidate({ subject: claimsOf(reader).sub });
    expect(await ask('warm')).toBe('server-error');
  });

  test('does not hide a rejected client', async () => {
    let secret = 'shop-api-secret';
    const { ask } = await start({ credentials: { secret: () => secret } }, STALE);
    secret = 'outdated';
    await sleep(5);
    const calls = await callsDuring(realm, async () => expect(await ask('warm')).toBe('client-rejected'));
    expect(questionsIn(calls)).toHaveLength(1);
  });
});
