// What the differential test cannot show: the trace, the clock, and "cannot evaluate".
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { combine } from '../../../src/policy/outcome.ts';
import { compile, DOUBT, decide, NO, permissionOver, policy, resource, YES } from './support.js';

const effectOf = (tested, options) => decide(permissionOver([tested]), options).permissions[0].policies[0].effect;

test('the trace says which permission and which policy said what', () => {
  const either = policy(
    'either',
    'aggregate',
    { applyPolicies: ['yes', 'no'] },
    { decisionStrategy: 'AFFIRMATIVE', logic: 'NEGATIVE' },
  );
  const verdict = decide([...permissionOver([either]), YES, NO, policy('empty', 'resource', { resources: ['doc'] })]);
  const members = [
    { name: 'yes', type: 'user', negative: false, effect: 'permit' },
    { name: 'no', type: 'user', negative: false, effect: 'deny' },
  ];
  const aggregate = {
    name: 'either',
    type: 'aggregate',
    negative: true,
    effect: 'deny',
    strategy: 'AFFIRMATIVE',
    policies: members,
  };
  const heading = { type: 'resource', strategy: 'UNANIMOUS', scopes: [] };
  expect(JSON.parse(JSON.stringify(verdict))).toEqual({
    resource: { id: 'doc', name: 'doc' },
    askedScopes: [],
    granted: false,
    scopes: [],
    claims: {},
    basis: 'permissions',
    permissions: [
      { name: 'permission', ...heading, effect: 'deny', policies: [aggregate] },
      { name: 'empty', ...heading, effect: 'abstain', policies: [] },
    ],
    cannotEvaluate: [],
    errors: [],
  });
});

test.each([
  ['ENFORCING', {}, false, 'no-permission'],
  ['PERMISSIVE', {}, true, 'permissive'],
  ['PERMISSIVE', { ownerManagedAccess: true }, false, 'no-permission'],
  ['DISABLED', {}, true, 'disabled'],
])('%s with no permission on %j', (mode, details, granted, basis) => {
  expect(decide([], { server: { mode }, resources: [resource('doc', details)] })).toMatchObject({ granted, basis });
});

describe('what is not known', () => {
  test.each([
    ['a script', DOUBT],
    ['an unknown type', policy('p', 'drools', {})],
    ['stored roles', policy('p', 'role', { roles: [{ id: 'admin' }], fetchRoles: true })],
    ['stored groups', policy('p', 'group', { groups: [{ path: '/a' }], groupsClaim: 'groups' })],
    ['the time zone', policy('p', 'time', { hour: 0 })],
    ['a pattern that only Java reads', policy('p', 'regex', { targetClaim: 'sub', pattern: 'a++' })],
  ])('%s is reported, and grants under neither logic', (_, tested) => {
    for (const logic of ['POSITIVE', 'NEGATIVE']) {
      const { granted, cannotEvaluate } = decide(permissionOver([{ ...tested, logic }]));
      expect({ granted, cannotEvaluate }).toEqual({
        granted: false,
        cannotEvaluate: [expect.stringContaining(`"${tested.name}"`)],
      });
    }
  });

  test('a doubt survives a negative aggregate', () => {
    const negated = policy('not', 'aggregate', { applyPolicies: ['doubt'] }, { logic: 'NEGATIVE' });
    expect(decide([...permissionOver([negated]), DOUBT]).granted).toBe(false);
  });

  test('a doubt that cannot tip the vote does not deny, and is still reported', () => {
    const { granted, cannotEvaluate } = decide(permissionOver([YES, DOUBT], 'AFFIRMATIVE'));
    expect([granted, cannotEvaluate.length]).toEqual([true, 1]);
  });

  test('a definite vote is the same however the doubts fall', () => {
    const vote = fc.record({ effect: fc.constantFrom('permit', 'deny'), hidden: fc.boolean() });
    fc.assert(
      fc.property(fc.constantFrom('UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS'), fc.array(vote), (strategy, votes) => {
        const seen = votes.map((each) => (each.hidden ? { effect: 'unknown', reason: '' } : each));
        expect(['unknown', combine(strategy, votes).effect]).toContain(combine(strategy, seen).effect);
      }),
    );
  });

  test('an error grants nothing, even where it is outvoted', () => {
    const verdict = decide(permissionOver([YES, DOUBT], 'AFFIRMATIVE'), {
      runScript: () => ({ effect: 'error', reason: 'it threw' }),
    });
    expect(verdict).toMatchObject({ granted: false, errors: ['Policy "doubt": it threw'] });
  });

  test("where Keycloak's order of permissions decides, the stricter answer is given and reported", () => {
    const resources = [
      resource('doc', { ownerId: 'owner', type: 't' }),
      resource('template', { type: 't', scopes: ['read'] }),
    ];
    const onRead = (name) => policy(`read ${name}`, 'scope', { scopes: ['read'], applyPolicies: [name] });
    const verdict = decide([onRead('no'), onRead('yes'), YES, NO], { resources });
    expect(verdict).toMatchObject({ granted: false, cannotEvaluate: [expect.stringContaining('no fixed order')] });
  });
});

test('a script runs once for a target, however many permissions apply it', () => {
  let runs = 0;
  const runScript = ({ claims }) => {
    claims.set('run', new Set([String(++runs)]));
    return { effect: 'permit' };
  };
  const second = policy('second', 'resource', { resources: ['doc'], applyPolicies: ['doubt'] });
  expect(decide([...permissionOver([DOUBT]), second], { runScript })).toMatchObject({
    granted: true,
    claims: { run: ['1'] },
  });
});

test.each([
  [{ nbf: '2030-12-31 23:30:15' }, 0, 'permit'],
  [{ nbf: '2030-12-31 23:30:16' }, 0, 'deny'],
  [{ noa: '2030-12-31 23:30:15' }, 0, 'permit'],
  [{ noa: '2030-12-31 23:30:14' }, 0, 'deny'],
  [{ noa: '2030-12-31' }, 0, 'deny'],
  [{ hour: 22, hourEnd: 2 }, 0, 'deny'],
  [{ hour: 23, minute: 0, minuteEnd: 30, month: 12, dayMonth: 31 }, 0, 'permit'],
  [{ year: 2031, month: 1, dayMonth: 1, hour: 0 }, 60, 'permit'],
  [{ nbf: '2031-01-01' }, 60, 'permit'],
  [{ nbf: '2020-01-01T00:00:00' }, 0, 'error'],
  [{ hour: 'noon' }, 0, 'error'],
])('time %j at 2030-12-31 23:30:15.9 UTC, in a zone of +%i minutes', (config, utcOffsetMinutes, effect) => {
  expect(effectOf(policy('p', 'time', config), { now: new Date('2030-12-31T23:30:15.900Z'), utcOffsetMinutes })).toBe(
    effect,
  );
});

test('a claim path does not follow inherited members', () => {
  const tested = policy('p', 'regex', { targetClaim: 'org.constructor', pattern: '[\\s\\w\\W]*' });
  expect(effectOf(tested, { token: { org: { name: 'acme' } } })).toBe('deny');
});

test.each([
  [
    [policy('a', 'aggregate', { applyPolicies: ['b'] }), policy('b', 'aggregate', { applyPolicies: ['a'] })],
    'policies[1] ("b"), config.applyPolicies: the policies form a cycle, "a" -> "b" -> "a".',
  ],
  [[policy('a', 'aggregate', { applyPolicies: ['a'] })], 'a cycle, "a" -> "a"'],
  [
    [policy('a', 'resource', { applyPolicies: ['b'] })],
    'policies[0] ("a"), config.applyPolicies: the resource server has no "b".',
  ],
  [[policy('a', 'resource', { resources: ['absent'] })], 'config.resources: the resource server has no "absent"'],
  [[policy('a', 'role', { roles: '[admin]' })], 'config.roles: it must be a string that holds a JSON list'],
  [[policy('a', 'role', { roles: [{ name: 'admin' }] })], 'config.roles[0].id: '],
  [[policy('a', 'regex', { pattern: 'x' })], 'config.targetClaim'],
  [[YES, { ...YES, type: 'drools' }], 'policies[1] ("yes"): an earlier policy of another type has the same name'],
])('compiling refuses %#', (policies, message) => {
  expect(() => compile(policies)).toThrow(message);
});
