import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { BackOff } from '../../../src/client/back-off.ts';
import { CallQueue } from '../../../src/client/call-queue.ts';
import { lastJoin, SharedCall } from '../../../src/util/shared-call.ts';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'] });
  // The fake clock starts again at 0.
  lastJoin.at = 0;
});
afterEach(() => vi.useRealTimers());

const pass = (ms) => vi.advanceTimersByTimeAsync(ms);

describe('the queue of calls', () => {
  /** `server.latency` and `server.answer` hold for each attempt from when it is sent. */
  function setUp(latency, places = 2) {
    const queue = new CallQueue(places);
    const server = { latency, answer: 'ok', sent: [] };
    const call = (name, { repeatable = true, timeout = 5000 } = {}) => {
      const exchange = () => {
        const { latency: ms, answer } = server;
        server.sent.push(name);
        return new Promise((resolve) => ms < Infinity && setTimeout(resolve, ms, answer));
      };
      const outcome = {};
      const job = { exchange, repeatable, timeout, late: () => 'late', isFailure: (answer) => answer === 'busy' };
      const keep = (value) => Object.assign(outcome, { value });
      queue.run(job).then(keep, keep);
      return outcome;
    };
    return { server, call };
  }

  test('never sends a call whose time ran out while it waited', async () => {
    const { server, call } = setUp(500, 1);
    const outcomes = [call('first'), call('hasty', { timeout: 100 }), call('last')];
    await pass(1000);
    expect(outcomes.map(({ value }) => value)).toEqual(['ok', 'late', 'ok']);
    expect(server.sent).toEqual(['first', 'last']);
  });

  test('sends a slow call once while nobody new is waiting', async () => {
    const { server, call } = setUp(4000);
    const outcome = call('slow');
    await pass(4000);
    expect([outcome.value, server.sent]).toEqual(['ok', ['slow']]);
  });

  test('adds two calls a second at most to a slow server', async () => {
    const { server, call } = setUp(3000, 100);
    for (let n = 0; n < 100; n++) {
      call(n);
      await pass(100);
    }
    expect(server.sent.length).toBeLessThanOrEqual(120);
  });

  test.each([200, 1100, 1900, 2500])('is back within 2 s of a hang that lasted %i ms', async (duration) => {
    const { server, call } = setUp(Infinity);
    const outcomes = [];
    for (let time = 0; time < duration + 1500; time += 100) {
      if (time === duration) server.latency = 5;
      outcomes.push(call(time));
      await pass(100);
    }
    expect(outcomes.map(({ value }) => value)).toEqual(outcomes.map(() => 'ok'));
  });

  test('does not let a trial’s quick failure replace the answer that is coming', async () => {
    const { server, call } = setUp(3000, 1);
    const outcome = call('slow');
    Object.assign(server, { latency: 5, answer: 'busy' });
    await pass(1100);
    call('later');
    await pass(1900);
    expect([outcome.value, server.sent]).toEqual(['ok', ['slow', 'slow', 'later']]);
  });

  test('never repeats a call that may have had an effect', async () => {
    const { server, call } = setUp(Infinity);
    const outcomes = [call('write', { repeatable: false }), call('read')];
    server.latency = 5;
    await pass(1100);
    call('later');
    await pass(4000);
    expect(outcomes.map(({ value }) => value)).toEqual(['late', 'ok']);
    expect(server.sent.filter((name) => name === 'write')).toHaveLength(1);
  });
});

describe('backing off', () => {
  const answer = (status, error, headers = {}) => ({ status, headers, text: JSON.stringify({ error }) });
  function after(answers, purpose = 'permission') {
    const backOff = new BackOff();
    for (const each of answers) backOff.note(purpose, each);
    return () => backOff.standingRefusal(purpose)?.status;
  }
  const ten = (...args) => Array(10).fill(answer(...args));

  test.each([
    [ten(503), 250],
    [ten(401, 'unauthorized_client'), 250],
    [ten(429, 'busy', { 'retry-after': '3600' }), 1000],
  ])('lets one call through in each pause (%#)', async (answers, pause) => {
    const standing = after(answers);
    await pass(pause - 1);
    expect(standing()).toBe(answers[0].status);
    await pass(1);
    expect([standing(), standing()]).toEqual([undefined, answers[0].status]);
  });

  test.each([
    ['a policy that throws', ten(500)],
    ['bad tokens', ten(401, 'invalid_token')],
    ['denials', ten(403, 'access_denied')],
    ['refusals between answers', [...ten(429).slice(1), answer(200), ...ten(429).slice(1)]],
    ['a claim service’s limit', ten(429), 'claim service'],
  ])('is not caused by %s', (_, answers, purpose) => {
    expect(after(answers, purpose)()).toBeUndefined();
  });

  test('does not refuse a burst that comes after a quiet time', async () => {
    const standing = after(ten(429));
    await pass(2000);
    expect([standing(), standing()]).toEqual([undefined, undefined]);
  });
});

test('a shared call that hung is tried again at once, and one that failed fast after a second', async () => {
  let delay = 5000;
  const attempt = vi.fn(() => new Promise((_, reject) => setTimeout(reject, delay, new Error('failed'))));
  const shared = new SharedCall(attempt);
  const runFor = async (ms) => {
    shared.run().catch(() => {});
    await pass(ms);
    return attempt.mock.calls.length;
  };
  expect(await runFor(5000)).toBe(1);
  delay = 1;
  expect([await runFor(500), await runFor(500), await runFor(1)]).toEqual([2, 2, 3]);
});
