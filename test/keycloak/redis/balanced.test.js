// Browser sessions behind a load balancer without stickiness, in a realm whose refresh tokens work once.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { acmeRealm, claimsOf, startRealm } from '../../support/realm.js';
import { startRedis } from '../../support/redis.js';
import { UserAgent } from '../../support/user-agent.js';
import { MODES, startWebInstance } from '../../support/web-instance.js';

const BROWSERS = 50;
const REFRESHES = 10;

test('50 sessions last through ten refreshes each, on four instances of which one is restarted', async () => {
  const [realm, redis] = await Promise.all([startRealm({ ...acmeRealm(), revokeRefreshToken: true }), startRedis()]);
  const started = [];
  onTestFinished(() => Promise.all(started.map((instance) => instance.stop('SIGKILL'))).then(redis.close));
  onTestFinished(() => realm.close());
  async function start() {
    const instance = await startWebInstance(realm.config({ 'bearer-only': false }), redis);
    started.push(instance);
    return Object.assign(instance, { requests: new Set() });
  }
  const serving = await Promise.all([start(), start(), start(), start()]);
  await realm.admin('PUT', '', { accessTokenLifespan: 4 });

  let turn = 0;
  function balance(browser, path) {
    const { url, requests } = serving[turn++ % serving.length];
    const request = browser.request(url + path).finally(() => requests.delete(request));
    requests.add(request);
    return request;
  }

  async function restartOne() {
    const leaving = serving.pop();
    await Promise.allSettled(leaving.requests);
    expect(await leaving.stop()).toBe(0);
    serving.push(await start());
  }

  let restarting;
  const failures = [];
  async function browse(number) {
    await sleep(number * 50);
    const [browser, path] = [new UserAgent(), `/${MODES[number % 2]}/orders`];
    const first = await browser.login(serving[number % 3].url + path, 'reader');
    const { sid } = claimsOf(first.json);
    const tokens = new Set([first.json]);
    while (tokens.size <= REFRESHES && failures.length === 0) {
      const { exp } = claimsOf([...tokens].at(-1));
      // Some come back when their token has expired, and the others while it can be refreshed in the background.
      await sleep(Math.max(100, exp * 1000 - Date.now() - (number % 4 < 2 ? 0 : 1000)));
      for (const { status, json } of await Promise.all([balance(browser, path), balance(browser, path)]))
        if (status === 200 && claimsOf(json).sid === sid) tokens.add(json);
        // On a busy machine so brief a token can expire on its way. That fails one request, and keeps the login.
        else if (status !== 401 && status !== 503)
          failures.push(`${path} gave browser ${number} a ${status} after ${tokens.size - 1} refreshes`);
      if (tokens.size > 2) restarting ??= restartOne();
    }
  }
  await Promise.all(Array.from({ length: BROWSERS }, (_, number) => browse(number)));
  await restarting;

  expect(failures).toEqual([]);
  const spent = realm.relay.calls.flatMap(({ body }) => new URLSearchParams(body).getAll('refresh_token'));
  expect(spent.length).toBeGreaterThanOrEqual(BROWSERS * REFRESHES);
  expect(new Set(spent).size).toBe(spent.length);
  expect(started).toHaveLength(5);
  expect(started.flatMap(({ warnings }) => warnings)).toEqual([]);
}, 300_000);
