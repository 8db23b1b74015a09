import { setTimeout as sleep } from 'node:timers/promises';
import { redisStore } from 'keycloak-enforcer/redis';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hashToken } from '../../../src/tokens/verified-token.ts';
import { setUsersAllowed } from '../../support/instance.js';
import { claimsOf, startRealm } from '../../support/realm.js';
import { startRedis } from '../../support/redis.js';
import { eventually, holdNextAnswer, newPrefix, PATIENT, startMember } from './support.js';

let realm;
let redis;

beforeAll(async () => {
  [realm, redis] = await Promise.all([startRealm(), startRedis()]);
});
afterAll(() => Promise.all([realm.close(), redis.close()]));
afterEach(() => setUsersAllowed(realm, true));

async function group(options) {
  const prefix = newPrefix();
  const join = (more) => startMember(realm, redis.port, { prefix, ...options, ...more });
  const [a, b] = await Promise.all([join(), join({ library: 'ioredis' })]);
  /** The keys of the answers, once there are that many. An answer is written after its request has been answered. */
  const answerKeys = (count) =>
    eventually(async () => {
      const keys = await a.client.keys(`${prefix}v1:decision:*`);
      expect(keys).toHaveLength(count);
      for (const key of keys) expect(await a.client.get(key)).not.toMatch(/^asking:/);
      return keys;
    });
  return { a, b, join, prefix, answerKeys };
}

describe('invalidate()', () => {
  test.each([
    ['a subject', ({ sub }) => ({ subject: sub }), ['server', 'server', 'cache']],
    ['a resource', () => ({ resource: 'Orders' }), ['server', 'cache', 'server']],
    ['both', ({ sub }) => ({ subject: sub, resource: 'Orders' }), ['server', 'cache', 'cache']],
    ['everything', () => undefined, ['server', 'server', 'server']],
  ])('of %s ends just that, in memory and in Redis', async (_, select, expected) => {
    const { a, b, join, answerKeys } = await group();
    const [reader, editor] = await Promise.all([realm.token('reader'), realm.token('editor')]);
    const ask = async (member) => [
      await member.outcome(reader),
      await member.outcome(reader, 'Catalog'),
      await member.outcome(editor),
    ];
    await ask(a);
    expect(await ask(b)).toEqual(['cache', 'cache', 'cache']);
    await a.keycloak.invalidate(select(claimsOf(reader)));
    await a.heardBy(b);
    await sleep(2);
    expect(await ask(b)).toEqual(expected);

    await answerKeys(3);
    await b.keycloak.invalidate(select(claimsOf(reader)));
    expect(await ask(await join())).toEqual(expected);
  });

  test('overtakes an answer by the order of the log, whatever the clocks say', async () => {
    const { a, prefix, answerKeys } = await group();
    const store = redisStore(a.client, { ...PATIENT, prefix });
    const heard = [];
    store.open({ apply: (event) => heard.push(event), remember() {}, reset() {}, reporter: console });
    onTestFinished(() => store.close());
    await store.ready();
    const question = { identity: 'q', scope: 's', resourcesOf: () => ['Orders'], expiryOf: () => Date.now() + 60_000 };
    let asked = 0;
    const share = () => store.share(question, async () => ({ entries: [], askedAt: ++asked }));
    await share();
    for (const [index, resource] of ['Catalog', 'Orders'].entries()) {
      await answerKeys(1);
      await a.keycloak.invalidate({ resource });
      await eventually(() => expect(heard).toHaveLength(index + 1));
      await share();
      expect(asked).toBe(index + 1);
    }
  });

  test('makes an older RPT worth a question, also in an instance that starts later', async () => {
    const { a, b, join } = await group();
    const rpt = await realm.rpt(await realm.token('reader'), 'Orders#view');
    expect(await b.outcome(rpt)).toBe('token');
    await setUsersAllowed(realm, false);
    await a.keycloak.invalidate({ resource: 'Orders' });
    await a.heardBy(b);
    expect(await b.outcome(rpt)).toBe('permission-denied');
    expect(await (await join()).outcome(rpt)).toBe('permission-denied');
  });
});

describe('one question at a time', () => {
  test('another instance takes over when the one that asks fails', async () => {
    const { a, b } = await group();
    const token = await realm.token('reader');
    await b.outcome(await realm.token('reader'));
    const holding = holdNextAnswer(realm);
    const failing = a.outcome(token);
    await holding;
    const waiting = b.outcome(token);
    await a.keycloak.close();
    expect(await failing).toBe('closed');
    expect(await waiting).toBe('server');
  });

  test('nobody waits longer than maxWait for an instance that hangs', async () => {
    const { a, join } = await group();
    const impatient = await join({ maxWait: 100 });
    const token = await realm.token('reader');
    const holding = holdNextAnswer(realm);
    const slow = a.outcome(token);
    const { release } = await holding;
    expect(await impatient.outcome(token)).toBe('server');
    release();
    await slow;
  });

  test('claims are part of the question, and come back with a shared answer', async () => {
    const { a, b } = await group();
    const token = await realm.token('reader');
    const ask = ({ keycloak }, amount) =>
      keycloak.authorize({ token, permissions: 'Transfers:create', claims: { amount } });
    const first = await ask(a, '5');
    const second = await ask(b, '5');
    expect([second.source, second.permissions]).toEqual(['cache', first.permissions]);
    expect(second.permissions[0].claims).toEqual({ amount: ['5'] });
    expect((await ask(b, '5000')).outcome).toBe('denied');
  });

  test.each([
    ['another prefix', { prefix: 'other:' }],
    ['another secret', { secret: 'x'.repeat(32) }],
    ['the decision cache off', { settings: { 'decision-cache': { lifespan: 0 } } }],
  ])('an instance with %s asks for itself', async (_, options) => {
    const { a, join, answerKeys } = await group();
    const token = await realm.token('reader');
    await a.outcome(token);
    await answerKeys(1);
    expect(await (await join(options)).outcome(token)).toBe('server');
  });

  test.each([
    ['ioredis', { keyPrefix: 'app:' }],
    ['ioredis', { protocol: 2 }],
    ['redis', { RESP: 2 }],
    ['redis', { database: 3 }],
  ])('works with %s and %j', async (library, clientOptions) => {
    const options = { library, clientOptions, prefix: newPrefix() };
    const [a, b] = await Promise.all([1, 2].map(() => startMember(realm, redis.port, options)));
    const token = await realm.token('reader');
    expect([await a.outcome(token), await b.outcome(token)]).toEqual(['server', 'cache']);
    await a.heardBy(b);
    expect([...a.warnings, ...b.warnings]).toEqual([]);
  });
});

describe('revocations', () => {
  test.each([
    ['a session', (token) => ({ type: 'logout', by: 'session', id: claimsOf(token).sid })],
    ['a subject', (token) => ({ type: 'logout', by: 'subject', id: claimsOf(token).sub })],
    ['a token', (token) => ({ type: 'logout', by: 'token', id: hashToken(token) })],
    ['a not-before time', () => ({ type: 'not-before' })],
  ])('%s is known to an instance that starts when the log no longer has it', async (_, eventFor) => {
    const { a, b, join, prefix } = await group();
    const token = await realm.token('reader');
    await b.outcome(token);
    await a.announce(eventFor(token));
    await a.heardBy(b);
    expect(await b.outcome(token)).toBe('token-revoked');
    await redis.cli('xtrim', `${prefix}v1:{events}:log`, 'maxlen', '1');
    expect(await (await join()).outcome(token)).toBe('token-revoked');
  });

  test('thousands at once all arrive, and the log stays bounded', async () => {
    const { a, b, join, prefix } = await group();
    const token = await realm.token('reader');
    const ids = [claimsOf(token).sid, ...Array.from({ length: 11_000 }, (_, index) => `session-${index}`)];
    await Promise.allSettled(ids.map((id) => a.announce({ type: 'logout', by: 'session', id })));
    await a.heardBy(b);
    expect(await a.client.xLen(`${prefix}v1:{events}:log`)).toBeLessThan(10_500);
    const late = await join();
    for (const member of [b, late])
      await eventually(async () => expect(await member.outcome(token)).toBe('token-revoked'));
  });

  test('a logout leaves Redis after logoutRetention, and a not-before time stays', async () => {
    const { a, prefix } = await group({ logoutRetention: 50 });
    await a.announce({ type: 'logout', by: 'session', id: 'old' });
    await sleep(100);
    await a.announce({ type: 'not-before' });
    await sleep(100);
    await a.keycloak.invalidate();
    const kept = await a.client.zRange(`${prefix}v1:{events}:revocations`, 0, -1);
    expect(kept.map((text) => JSON.parse(text).type)).toEqual(['not-before']);
  });
});

describe('what Redis holds', () => {
  test('no command carries a token, a secret or a claim, and every key has the version', async () => {
    const { a, b, prefix, answerKeys } = await group({ secret: 'store-secret-'.repeat(3) });
    const monitor = await b.client.monitor();
    const seen = [];
    monitor.on('monitor', (_time, args) => seen.push(args.join(' ')));
    const token = await realm.token('reader');
    expect(await a.outcome(token, 'Echo', { token, card: 'card-number' })).toBe('server');
    expect(await b.outcome(token, 'Echo', { token, card: 'card-number' })).toBe('cache');
    await a.announce({ type: 'logout', by: 'token', id: hashToken(token) });
    await eventually(() => expect(seen.join()).toContain('"logout"'));
    monitor.disconnect();

    const [key] = await answerKeys(1);
    const everything = `${seen.join()} ${Buffer.from(await a.client.get(key), 'base64url')}`;
    for (const secret of [...token.split('.'), 'shop-api-secret', 'store-secret', 'card-number', 'Echo'])
      expect(everything).not.toContain(secret);
    expect((await a.client.keys(`${prefix}*`)).sort()).toEqual(
      [key, `${prefix}v1:{events}:log`, `${prefix}v1:{events}:revocations`].sort(),
    );
    expect(await a.client.pTTL(key)).toBeGreaterThan(0);
    expect(await a.client.pTTL(key)).toBeLessThanOrEqual(600_000);
  });

  test('junk or another user’s grant under a key never grants, and is replaced', async () => {
    const { a, b, join, answerKeys } = await group({ settings: { 'decision-cache': { 'denial-lifespan': 30_000 } } });
    await a.outcome(await realm.token('reader'));
    const [grantKey] = await answerKeys(1);
    const grant = await a.client.get(grantKey);
    await a.client.del(grantKey);
    const outsider = await realm.token('outsider');
    await a.outcome(outsider);
    const [key] = await answerKeys(1);
    const set = (value) => a.client.sendCommand(['SET', key, value, 'PX', '60000']);
    const plain = JSON.stringify({ entries: [{ rsid: 'x', rsname: 'Orders', scopes: ['view'] }], askedAt: Date.now() });
    const tamperings = [
      ...[grant, plain, '', 'AAAA', 'x'.repeat(200_000), Buffer.from([0xff, 0, 0xfe])].map((value) => () => set(value)),
      () => a.client.set(key, 'asking:for-ever'),
      () => a.client.multi().del(key).hSet(key, 'entries', plain).exec(),
    ];
    for (const tamper of tamperings) {
      await tamper();
      const newcomer = await join();
      const decision = await newcomer.keycloak.authorize({ token: outsider, permissions: 'Orders:view' });
      expect([decision.outcome, decision.source, newcomer.warnings]).toEqual(['denied', 'server', []]);
      await answerKeys(1);
    }
    expect((await b.keycloak.authorize({ token: outsider, permissions: 'Orders:view' })).source).toBe('cache');
  });

  test('an old grant that is written back after an invalidation does not count', async () => {
    const { a, join, answerKeys } = await group();
    const token = await realm.token('reader');
    await a.outcome(token);
    const [key] = await answerKeys(1);
    const grant = await a.client.get(key);
    await setUsersAllowed(realm, false);
    await a.keycloak.invalidate({ resource: 'Orders' });
    await a.client.sendCommand(['SET', key, grant, 'PX', '60000']);
    for (const member of [a, await join()]) expect(await member.outcome(token)).toBe('permission-denied');
  });

  test('an entry of the log that cannot be read counts as an invalidation of everything', async () => {
    const { a, b, prefix } = await group();
    const token = await realm.token('reader');
    await b.outcome(token);
    await redis.cli('zadd', `${prefix}v1:{events}:revocations`, 'inf', 'junk');
    await redis.cli('xadd', `${prefix}v1:{events}:log`, '*', 'junk', '{"type":');
    await a.heardBy(b);
    expect(await b.outcome(token)).toBe('server');
  });

  test('a foreign key in the log’s place is left alone, and requests go on', async () => {
    const prefix = newPrefix();
    await redis.cli('set', `${prefix}v1:{events}:log`, 'foreign');
    const member = await startMember(realm, redis.port, { prefix });
    expect(await member.outcome(await realm.token('reader'))).toBe('server');
    await eventually(() => expect(member.warnings.join()).toMatch(/store-unavailable.*WRONGTYPE/));
    expect(await redis.cli('get', `${prefix}v1:{events}:log`)).toBe('foreign');
  });
});
