import { randomBytes, randomUUID } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { questionsIn, startInstance } from '../../support/instance.js';
import { flood } from '../../support/load.js';
import { startRealm, ticketOf } from '../../support/realm.js';
import { callsDuring } from '../../support/shop.js';
import { eventually } from './support.js';

const REQUESTS = 500;
const FOR_EVER = 600_000;
/** Far smaller than the floods. */
const SMALL_CACHES = {
  'path-cache': { 'max-entries': 20, lifespan: FOR_EVER },
  'decision-cache': { 'max-entries': 20, lifespan: FOR_EVER },
};
const allowedByBudget = (seconds) => 50 + 10 * seconds;
/** A lookup asks with and without a final slash. Past the budget a listing of two calls answers, renewed each second. */
const allowedForLookups = (seconds) => 2 * allowedByBudget(seconds) + 2 * (1 + seconds);

let realm;
let reader;
let editor;

beforeAll(async () => {
  realm = await startRealm();
  [reader, editor] = await Promise.all([realm.token('reader'), realm.token('editor')]);
});
afterAll(() => realm.close());

/** An instance that has the reader's grant cached. `attack` checks that it still has, during a flood and after it. */
async function start(client, enforcer) {
  const instance = await startInstance(
    realm.config({ ...client, 'policy-enforcer': { ...SMALL_CACHES, ...enforcer } }),
  );
  onTestFinished(instance.close);
  const token = enforcer['user-managed-access'] ? await realm.rpt(reader, 'Document 1#view') : reader;
  const visit = () => instance.status('/documents/1', token);
  expect(await visit()).toBe(200);
  async function attack(request, total = REQUESTS) {
    let result;
    const calls = await callsDuring(realm, async () => {
      result = await flood(total, async (n) => {
        if (n % 100 === 99) expect(await visit()).toBe(200);
        return request(n);
      });
    });
    expect(await callsDuring(realm, async () => expect(await visit()).toBe(200))).toEqual([]);
    return { ...result, calls };
  }
  return { instance, attack };
}

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const withKeyId = (kid) => [encode({ alg: 'RS256', typ: 'JWT', kid }), ...reader.split('.').slice(1)].join('.');

test.each([false, true])('junk and forged tokens cost no call (online-introspection: %s)', async (online) => {
  const { instance, attack } = await start({ 'online-introspection': online }, {});
  const [header, payload] = reader.split('.');
  const forged = await attack(() =>
    instance.status('/documents/1', `${header}.${payload}.${randomBytes(256).toString('base64url')}`),
  );
  expect([forged.statuses, forged.calls]).toEqual([{ 401: REQUESTS }, []]);

  const junk = await attack(() => instance.status('/documents/1', randomUUID()));
  expect(junk.statuses).toEqual({ 401: REQUESTS });
  expect(junk.calls.length).toBeLessThanOrEqual(online ? allowedByBudget(junk.seconds) : 0);
  expect(await instance.status('/documents/2', editor)).toBe(200);
});

test('unknown key ids cost one fetch in each min-time-between-jwks-requests', async () => {
  const { instance, attack } = await start({ 'min-time-between-jwks-requests': 1 }, {});
  const { statuses, calls, seconds } = await attack(() => instance.status('/documents/1', withKeyId(randomUUID())));
  expect(statuses).toEqual({ 401: REQUESTS });
  expect(calls.length).toBeLessThanOrEqual(1 + seconds);
});

test.each([
  ['listed', false],
  ['lazily loaded', true],
])('random paths among %s resources stay within the caller’s budget', async (_, lazy) => {
  const { instance, attack } = await start({}, { 'lazy-load-paths': lazy });
  const paths = ['/', '/documents/', '/catalog/'];
  const { statuses, calls, seconds } = await attack((n) => instance.status(paths[n % 3] + randomUUID(), editor), 600);
  expect(statuses).toEqual({ 200: 200, 403: 400 });
  expect(calls.length - questionsIn(calls).length).toBeLessThanOrEqual(lazy ? allowedForLookups(seconds) : 0);
  expect(questionsIn(calls).length).toBeLessThanOrEqual(2 + seconds / 2);
  expect(await instance.status('/documents/2', editor)).toBe(200);
});

test('one user’s many grants and denials push out nobody else’s', async () => {
  const point = { 'claim-information-point': { claims: { uri: '{request.uri}' } } };
  const paths = [
    { path: '/documents/{id}', name: 'Documents' },
    { path: '/echo/*', name: 'Echo', ...point },
    { path: '/admin/*', name: 'Admin', ...point },
  ];
  const { instance, attack } = await start({}, { paths });
  const { statuses } = await attack((n) => instance.status(`/${n % 2 ? 'echo' : 'admin'}/${n}`, editor), 80);
  expect(statuses).toEqual({ 200: 40, 403: 40 });
});

test('anonymous UMA requests share a budget, and real callers still get tickets', async () => {
  const paths = [{ path: '/echo/*', name: 'Echo', 'claim-information-point': { claims: { uri: '{request.uri}' } } }];
  const { instance, attack } = await start({}, { 'user-managed-access': {}, 'lazy-load-paths': true, paths });
  const ticketFor = async (...request) => ticketOf(await instance.request(...request));
  await eventually(async () => expect(await ticketFor('/documents/2')).toBeDefined());
  const { statuses, calls, seconds } = await attack(async (n) => {
    if (n % 100 === 50) {
      expect(await ticketFor('/documents/2')).toBeDefined();
      expect(await ticketFor(`/echo/real-${n}`, editor)).toBeDefined();
    }
    return instance.status(`${n % 2 ? '/echo' : ''}/${randomUUID()}`);
  });
  expect(statuses).toEqual({ 401: REQUESTS });
  // One budget for tickets and one for lookups, and the few calls for the real callers.
  expect(calls.length).toBeLessThanOrEqual(allowedByBudget(seconds) + allowedForLookups(seconds) + 15);
});
