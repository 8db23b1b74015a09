import { expect, test } from 'vitest';
import { CallQueue } from '../../../src/client/call-queue.ts';

/** A call's payer is the first letter of its name. */
function setUp(places) {
  const queue = new CallQueue(places);
  const [sent, failed, answers] = [[], [], new Map()];
  const add = (names, repeatable = true) => {
    for (const name of names.split(' ')) {
      const exchange = () => new Promise((answer) => sent.push(name) && answers.set(name, answer));
      const job = { exchange, payer: name[0], repeatable, timeout: 2000, late: () => 'late', isFailure: () => false };
      queue.run(job).catch(() => failed.push(name));
    }
  };
  const answer = async (names) => {
    for (const name of names.split(' ')) await new Promise((done) => setImmediate(done, answers.get(name)()));
  };
  return { queue, sent, failed, add, answer, makeRoom: (payer) => queue.makeRoom(payer, () => 'overloaded') };
}

test('a free place goes to the payer with the fewest calls out', async () => {
  const { sent, add, answer } = setUp(3);
  add('a1 a2 a3 a4 a5 b1 b2');
  await answer('a1 b1 b2');
  expect(sent.join(' ')).toBe('a1 a2 a3 b1 b2 a4');
});

test('with one place, the payers take turns', async () => {
  const { sent, add, answer } = setUp(1);
  add('a1 a2 a3 a4 b1 b2 c1');
  await answer('a1 a2 b1 c1 a3 b2');
  expect(sent.join(' ')).toBe('a1 a2 b1 c1 a3 b2 a4');
});

test('room is made at the end of the longest lane, and only for a shorter one', async () => {
  const { queue, failed, add, answer, makeRoom } = setUp(1);
  add('b1 b2 a1 a2 a3');
  expect(['a', 'b', 'c'].map(makeRoom)).toEqual([false, false, true]);
  await answer('b1');
  expect([failed, queue.size]).toEqual([['a3'], 3]);
});

test.each([true, false])('a call that is out gives way only if it is repeatable: %s', (repeatable) => {
  const { add, makeRoom } = setUp(2);
  add('a1 a2', repeatable);
  expect(makeRoom('b')).toBe(repeatable);
});
