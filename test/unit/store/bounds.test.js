import { describe, expect, test } from 'vitest';
import { enforcerSchema } from '../../../src/config/enforcer-schema.ts';
import { Lookups } from '../../../src/paths/lookups.ts';
import { MAX_RECORDS } from '../../../src/store/latest-times.ts';
import { Revocations } from '../../../src/store/revocations.ts';

const times = (length, each) => Array.from({ length }, (_, n) => each(n));

describe('beyond the most records', () => {
  const token = (issuedAt, session) => ({ issuedAt, session, passedRevocations: 0 });

  test('a forgotten logout ends its tenant’s tokens that are as old, and no others', () => {
    const revocations = new Revocations();
    for (let at = MAX_RECORDS + 1; at > 0; at--)
      revocations.record({ type: 'logout', at, scope: 'a', by: 'session', id: String(at) });
    expect([...revocations.all()].length).toBeLessThanOrEqual(MAX_RECORDS);
    expect(revocations.isRevoked('a', token(1, '1'))).toBe(true);
    expect(revocations.isRevoked('a', token(MAX_RECORDS / 2, 'live'))).toBe(false);
    expect(revocations.isRevoked('b', token(1, '1'))).toBe(false);
  });

  test('a forgotten invalidation covers everything before it', () => {
    const revocations = new Revocations();
    for (let at = 1; at <= MAX_RECORDS + 1; at++) revocations.record({ type: 'invalidate', at, subject: String(at) });
    expect(revocations.isInvalidated(1, 'a', '1', [])).toBe(true);
    expect(revocations.isInvalidated(MAX_RECORDS / 2, 'a', 'other', [])).toBe(false);
  });
});

describe('lookups', () => {
  function setUp(cache) {
    const lookups = new Lookups(enforcerSchema.parse({ 'path-cache': cache }), { duringOutage: Infinity });
    const server = { calls: 0, down: false };
    const find = (key, caller) =>
      lookups.find({
        key,
        caller,
        isHit: (result) => result === 'found',
        async call() {
          server.calls++;
          await null;
          if (server.down) throw new Error('down');
          return key.startsWith('real') ? 'found' : 'missing';
        },
      });
    return { lookups, server, find };
  }

  test('a burst of real ones is served in full', async () => {
    const { find } = setUp();
    expect(await Promise.all(times(300, (n) => find(`real ${n}`, 'user')))).toEqual(times(300, () => 'found'));
  });

  test.each([
    ['made-up paths', 'junk', 'attacker'],
    ['anonymous ones, even for real paths,', 'real', undefined],
  ])('%s end with the budget and push out no hit', async (_, kind, caller) => {
    const { lookups, server, find } = setUp({ 'max-entries': 5 });
    await find('real one', 'user');
    const began = Date.now();
    await Promise.all(times(1000, (n) => find(`${kind} ${n}`, caller)));
    expect(server.calls - 1).toBeLessThanOrEqual(50 + (Date.now() - began) / 100);
    expect(lookups.cached('real one')).toBe('found');
    expect(await find('real other', 'user')).toBe('found');
  });

  test('an earlier result serves through an outage, though the failures use up the budget', async () => {
    const { server, find } = setUp({ lifespan: 1 });
    await find('real', 'user');
    await new Promise((resolve) => setTimeout(resolve, 5));
    server.down = true;
    for (let n = 0; n < 200; n++) expect(await find('real', 'user')).toBe('found');
    await expect(find('real other', 'other user')).rejects.toThrow('down');
  });
});
