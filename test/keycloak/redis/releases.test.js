// A rolling deployment: an instance of the last release, built from the repository's history, beside one of this code.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { send } from '../../support/http.js';
import { acmeRealm, claimsOf, startRealm, UMA_GRANT } from '../../support/realm.js';
import { startRedis } from '../../support/redis.js';
import { UserAgent } from '../../support/user-agent.js';
import { callsDuring } from '../../support/web-app.js';
import { MODES, startWebInstance } from '../../support/web-instance.js';

const RELEASE = 'dc30bbc';
const root = fileURLToPath(new URL('../../..', import.meta.url));
const hasHistory = spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: root }).status === 0;

function buildRelease(folder) {
  const input = execFileSync('git', ['archive', RELEASE], { cwd: root, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd: folder, input });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: folder });
  return pathToFileURL(join(folder, 'dist/'));
}

describe.runIf(hasHistory)(`beside ${RELEASE}`, () => {
  const urls = {};
  const closing = [];
  let realm;

  beforeAll(async () => {
    const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-release-'));
    const redis = await startRedis();
    realm = await startRealm({ ...acmeRealm(), revokeRefreshToken: true });
    closing.push(() => rmSync(folder, { recursive: true }), redis.close, realm.close);
    for (const [name, build] of Object.entries({ old: buildRelease(folder), new: undefined })) {
      const instance = await startWebInstance(realm.config({ 'bearer-only': false }), redis, build);
      closing.unshift(instance.stop);
      urls[name] = instance.url;
    }
  });
  afterAll(async () => {
    for (const close of closing) await close();
  });

  describe.each([
    ['old', 'new'],
    ['new', 'old'],
  ])('from %s to %s', (from, to) => {
    test('a decision and an invalidation pass', async () => {
      const token = await realm.token('reader');
      const asked = async (at) =>
        (await callsDuring(realm.relay, () => send(urls[at], '/cookies/orders', { token }))).filter(
          ({ body }) => new URLSearchParams(body).get('grant_type') === UMA_GRANT,
        ).length;
      expect([await asked(from), await asked(to)]).toEqual([1, 0]);
      await send(urls[from], '/cookies/invalidate', { method: 'POST' });
      await vi.waitUntil(() => asked(to), { timeout: 10_000 });
    });

    test.each(MODES)('a login in %s, its refresh and its logout pass', async (mode) => {
      await realm.admin('PUT', '', { accessTokenLifespan: 4 });
      const browser = new UserAgent();
      const page = (at) => `${urls[at]}/${mode}/orders`;
      const first = (await browser.login(page(from), 'reader')).json;
      await realm.admin('PUT', '', { accessTokenLifespan: 900 });
      await sleep(claimsOf(first).exp * 1000 + 50 - Date.now());
      const refreshed = (await browser.request(page(to))).json;
      expect(claimsOf(refreshed)).toMatchObject({ sid: claimsOf(first).sid });
      expect((await browser.request(page(from))).json).toBe(refreshed);

      const copy = browser.clone();
      await browser.request(`${urls[from]}/${mode}/leave`, { method: 'POST' });
      await vi.waitUntil(async () => (await copy.clone().request(page(to))).status === 302, { timeout: 10_000 });
    });
  });
});
