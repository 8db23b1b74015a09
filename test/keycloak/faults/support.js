import { expect, vi } from 'vitest';

export const eventually = (check) => vi.waitFor(check, { timeout: 40_000, interval: 25 });

/** Each request got its right answer, or else 503 with Retry-After. A crash or a request left hanging shows as neither. */
export function expectNoWrongAnswer(results) {
  const wrong = ({ status, expected, retryAfter }) => status !== expected && !(status === 503 && retryAfter);
  expect(results.filter(wrong)).toEqual([]);
}
