import { setTimeout as sleep } from 'node:timers/promises';

const MAX_UNANSWERED = 200;

/**
 * Sends one request every `interval` ms, whether or not the earlier ones have been answered.
 * `next(n)` gives `{ path, token, expected, ...options }`. `results` holds those that are answered.
 */
export function startLoad(instance, next, interval = 25) {
  const results = [];
  const unanswered = new Set();
  let count = 0;
  const timer = setInterval(() => {
    if (unanswered.size >= MAX_UNANSWERED) return;
    const { path, token, expected, ...options } = next(count++);
    const sentAt = performance.now();
    const request = instance
      .request(path, token, options)
      .catch((error) => ({ status: error.code ?? error.name, headers: {} }))
      .then(({ status, json, headers }) => {
        const retryAfter = headers['retry-after'];
        results.push({ path, expected, status, code: json?.code, retryAfter, sentAt, answeredAt: performance.now() });
        unanswered.delete(request);
      });
    unanswered.add(request);
  }, interval);

  return {
    results,
    /** Resolves when `length` requests in a row, all sent after `time`, have got their expected answers. */
    async steadyAfter(time, length = 12) {
      for (const deadline = performance.now() + 40_000; performance.now() < deadline; await sleep(25)) {
        const latest = results.filter(({ sentAt }) => sentAt > time).slice(-length);
        if (latest.length === length && latest.every(({ status, expected }) => status === expected)) return;
      }
      throw new Error(`Service did not come back: ${JSON.stringify(results.slice(-length))}`);
    },
    async stop() {
      clearInterval(timer);
      await Promise.all(unanswered);
    },
  };
}

/** Sends `total` requests, `width` at a time, and counts the statuses. */
export async function flood(total, request, width = 16) {
  const statuses = {};
  let next = 0;
  const began = performance.now();
  const worker = async () => {
    while (next < total) {
      const status = await request(next++);
      statuses[status] = (statuses[status] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: width }, worker));
  return { statuses, seconds: (performance.now() - began) / 1000 };
}
