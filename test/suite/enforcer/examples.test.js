// The README and the examples run as printed, on the built package and the realm acme.
import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { adminClient, importRealm } from '../../../scripts/keycloak-admin.mjs';
import { send } from '../../support/http.js';
import { ROOT, samplesOf } from '../../support/manual.js';
import { startProgram } from '../../support/process.js';
import { acmeRealm, onKeycloak } from '../../support/realm.js';

let server;
let env;

beforeAll(async () => {
  if (onKeycloak) {
    server = { url: process.env.KEYCLOAK_URL, close() {} };
    const admin = adminClient(server.url);
    // `npm run keycloak` has the realm already, and someone may be using it.
    await admin('GET', '/acme').catch(() => importRealm(admin, acmeRealm()));
  } else server = await (await import('keycloak-enforcer/testing')).startDevServer();
  env = { KEYCLOAK_URL: server.url, KEYCLOAK_SECRET: 'shop-api-secret' };
});
afterAll(() => server.close());

async function tokenOf(username) {
  const form = { grant_type: 'password', client_id: 'shop-spa', username, password: username };
  return (await send(server.url, '/realms/acme/protocol/openid-connect/token', { form })).json.access_token;
}

test("the README's first example, with keycloak.json.example", async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/keycloak-enforcer'));
  symlinkSync(`${ROOT}node_modules/express`, join(cwd, 'node_modules/express'));
  copyFileSync(`${ROOT}keycloak.json.example`, join(cwd, 'keycloak.json'));
  writeFileSync(join(cwd, 'app.mjs'), samplesOf('README.md', 'js')[0].code);
  const url = await startProgram(['app.mjs'], { cwd, env });
  expect((await send(url, '/orders/7', { token: await tokenOf('reader') })).json).toEqual({
    order: '7',
    for: 'reader',
  });
  expect((await send(url, '/orders/7', { token: await tokenOf('outsider') })).status).toBe(403);
});

test("the README's curl commands give the statuses in their comments", async () => {
  const url = await startProgram(['examples/shop/server.js'], { cwd: ROOT, env });
  const { code } = samplesOf('README.md', 'sh').find((sample) => sample.code.includes('curl -s'));
  const script = code.replace('http://127.0.0.1:8180', server.url).replace('http://127.0.0.1:3000', url);
  const { stdout } = await promisify(execFile)('sh', ['-ec', script]);
  expect(stdout.match(/\d{3}$/gm)).toEqual(['200', '403', '401', '200']);
  expect(code.match(/(?<=# )\d{3}$/gm)).toEqual(['200', '403', '401', '200']);
});

test('each provider of the claims example decides its route', async () => {
  const url = await startProgram(['examples/claims/app.js'], { cwd: ROOT, env });
  const [reader, editor] = await Promise.all(['reader', 'editor'].map(tokenOf));
  const status = async (path, token, json) => (await send(url, path, { token, json })).status;
  expect([
    await status('/transfers', reader, { amount: 50 }),
    await status('/transfers', reader, { amount: 5000 }),
  ]).toEqual([200, 403]);
  expect([await status('/payouts', reader), await status('/payouts', editor)]).toEqual([200, 403]);
  expect([
    await status('/customers/1', reader),
    await status('/customers/2', reader),
    await status('/customers/3', reader),
  ]).toEqual([200, 403, 403]);
});
