import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { setUsersAllowed } from '../../support/instance.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { startCluster, startLink, startRedis } from '../../support/redis.js';
import { eventually, holdNextAnswer, startMember } from './support.js';

let realm;

beforeAll(async () => {
  realm = await startRealm();
});
afterAll(() => realm.close());
afterEach(() => setUsersAllowed(realm, true));

const UNSHARED = { code: 'store-unavailable' };

const logoutOf = (token) => ({ type: 'logout', by: 'session', id: claimsOf(token).sid });
const becomes = (member, token, outcome) => eventually(async () => expect(await member.outcome(token)).toBe(outcome));
const warnsOf = (member, code) => eventually(() => expect(member.warnings.join()).toContain(`[${code}]`));

const sharesAgain = (first, second) =>
  eventually(async () => {
    const token = await realm.token('editor');
    await first.outcome(token, 'Books');
    expect(await second.outcome(token, 'Books')).toBe('cache');
  });

describe.each(['redis', 'ioredis'])('with %s', (library) => {
  /** `near` reaches Redis directly, and `far` over `link`. */
  async function setUp({ flags, ...options } = {}) {
    const redis = await startRedis(flags);
    const link = await startLink(redis.port);
    onTestFinished(() => Promise.all([link.close(), redis.close()]));
    const join = (port = redis.port, more = {}) => startMember(realm, port, { library, ...options, ...more });
    const [near, far, token, other] = await Promise.all([
      join(),
      join(link.port),
      realm.token('reader'),
      realm.token('reader'),
    ]);
    return { redis, link, join, near, far, token, other };
  }

  test('an instance that is cut off drops what it holds, and learns what it missed', async () => {
    const { link, near, far, token, other } = await setUp();
    await far.outcome(token);
    link.cut();
    await setUsersAllowed(realm, false);
    await near.keycloak.invalidate();
    await near.announce(logoutOf(other));
    await becomes(far, token, 'permission-denied');
    await warnsOf(far, 'store-unavailable');
    link.refusing = false;
    await becomes(far, other, 'token-revoked');
    await sharesAgain(near, far);
  });

  test('connections that die in silence are replaced, for hearing and for telling', async () => {
    const { link, near, far, token, other } = await setUp({ timeout: 100 });
    await far.outcome(token);
    link.silence();
    await near.announce(logoutOf(token));
    await expect(far.announce(logoutOf(other))).rejects.toMatchObject(UNSHARED);
    await becomes(far, token, 'token-revoked');
    await becomes(near, other, 'token-revoked');
  });

  test('an answer from an instance that had not heard of an invalidation is not used', async () => {
    const { link, join, near, far, token, redis } = await setUp();
    const holding = holdNextAnswer(realm);
    const early = far.outcome(token);
    const { release } = await holding;
    link.delay = 800;
    await setUsersAllowed(realm, false);
    await near.keycloak.invalidate({ resource: 'Orders' });
    release();
    await early;
    await eventually(async () =>
      expect(await redis.cli('get', await redis.cli('keys', '*decision*'))).not.toMatch(/^asking/),
    );
    expect(await (await join()).outcome(token)).toBe('permission-denied');
    expect(await near.outcome(token)).toBe('permission-denied');
  });

  test('what is announced while Redis is down holds at once here, and elsewhere when it is back', async () => {
    const { redis, join, near, far, token, other } = await setUp();
    await near.outcome(token);
    await redis.cli('save');
    await redis.stop();
    await setUsersAllowed(realm, false);
    await Promise.all([
      near.keycloak.invalidate({ resource: 'Orders' }),
      expect(near.announce(logoutOf(other))).rejects.toMatchObject(UNSHARED),
    ]);
    expect([await near.outcome(token), await near.outcome(other)]).toEqual(['permission-denied', 'token-revoked']);
    await warnsOf(near, 'invalidation-not-shared');
    await redis.start();
    await becomes(far, other, 'token-revoked');
    const late = await join();
    expect([await late.outcome(token), await late.outcome(other)]).toEqual(['permission-denied', 'token-revoked']);
  });

  test.each(['nothing', 'an old snapshot'])('a Redis that comes back with %s gets the logouts again', async (data) => {
    const { redis, join, near, far, token, other } = await setUp();
    await near.outcome(token);
    await far.outcome(token);
    if (data !== 'nothing') await redis.cli('save');
    await setUsersAllowed(realm, false);
    await near.keycloak.invalidate();
    await near.announce(logoutOf(other));
    await near.heardBy(far);
    await near.keycloak.close();
    await redis.stop();
    await redis.start();
    await eventually(async () =>
      expect(await redis.cli('xrange', 'keycloak-enforcer:v1:{events}:log', '-', '+')).toContain('restored'),
    );
    const late = await join();
    expect([await late.outcome(token), await late.outcome(other)]).toEqual(['permission-denied', 'token-revoked']);
    await sharesAgain(far, late);
  });

  test('an instance starts and serves while Redis is down, and catches up later', async () => {
    const { link, join, near, token, other } = await setUp();
    await near.announce(logoutOf(other));
    link.cut();
    const late = await join(link.port, { down: true });
    expect(await late.outcome(token)).toBe('server');
    link.refusing = false;
    await becomes(late, other, 'token-revoked');
  });

  test('a slow Redis is left alone, and not waited for by every request', async () => {
    const { redis, link, join, near, token } = await setUp();
    const hasty = await join(link.port, { timeout: 100 });
    link.delay = 400;
    await redis.cli('config', 'resetstat');
    const began = performance.now();
    for (let n = 0; n < 20; n++) expect(await hasty.outcome(token, 'Echo', { n: String(n) })).toBe('server');
    const seconds = (performance.now() - began) / 1000;
    const lookups = Number(/cmdstat_set:calls=(\d+)/.exec(await redis.cli('info', 'commandstats'))?.[1]);
    expect(lookups).toBeLessThanOrEqual(1 + Math.floor(seconds));
    await warnsOf(hasty, 'store-slow');
    // Its late lease does not hold up the others.
    await eventually(async () => expect(await redis.cli('keys', '*decision*')).toBe(''));
    link.delay = 0;
    await sharesAgain(near, hasty);
  });

  test('a Redis that is full fails no request, and gets the events when it has room', async () => {
    const { redis, near, far, token, other } = await setUp();
    await redis.cli('config', 'set', 'maxmemory', '1');
    expect(await near.outcome(token)).toBe('server');
    await expect(near.announce(logoutOf(other))).rejects.toThrow('(OOM)');
    await redis.cli('config', 'set', 'maxmemory', '0');
    await becomes(far, other, 'token-revoked');
  });

  test('the documented ACL is enough', async () => {
    const commands =
      'eval time get set del pttl xadd xlen xrange xread zadd zscan zremrangebyscore zremrangebyrank info';
    const allowed = commands.split(' ').map((name) => `+${name}`);
    const flags = ['--user', 'enforcer', 'on', '>password', '~keycloak-enforcer:*', '+@connection', ...allowed];
    const { near, far, token } = await setUp({ flags, clientOptions: { username: 'enforcer', password: 'password' } });
    expect([await near.outcome(token), await far.outcome(token)]).toEqual(['server', 'cache']);
    await near.heardBy(far);
    await sleep(50);
    expect([...near.warnings, ...far.warnings]).toEqual([]);
  });
});

test('both libraries get over the restart of a whole cluster', async () => {
  const cluster = await startCluster();
  onTestFinished(cluster.close);
  const libraries = ['redis cluster', 'ioredis cluster'];
  const [a, b] = await Promise.all(
    libraries.map((library) => startMember(realm, cluster.port, { library, timeout: 500 })),
  );
  const [token, ofA, ofB] = await Promise.all([1, 2, 3].map(() => realm.token('reader')));
  await Promise.all(cluster.nodes.map((node) => node.stop()));
  expect([await a.outcome(token), await b.outcome(token)]).toEqual(['server', 'server']);
  await Promise.allSettled([a.announce(logoutOf(ofA)), b.announce(logoutOf(ofB))]);
  await Promise.all(cluster.nodes.map((node) => node.start()));
  await cluster.ready();
  await becomes(b, ofA, 'token-revoked');
  await becomes(a, ofB, 'token-revoked');
  await sharesAgain(a, b);
});
