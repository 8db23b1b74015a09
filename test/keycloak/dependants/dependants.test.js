// Other people's packages, unchanged, on the packed package under the name keycloak-connect.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../../support/http.js';
import { samplesOf } from '../../support/manual.js';
import { startProgram } from '../../support/process.js';
import { startRealm } from '../../support/realm.js';
import { UserAgent } from '../../support/user-agent.js';
import { callsDuring, during } from '../../support/web-app.js';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-dependants-'));
const tokens = {};
let realm;

/** Resolves to the output, and rejects with it. */
async function run(command, args, cwd = folder) {
  const { stdout } = await promisify(execFile)(command, args, { cwd }).catch((error) => {
    throw new Error(`${error.message}${error.stdout}`);
  });
  return stdout;
}

/** Packs a copy, so that nothing is rebuilt beneath the other tests. */
async function pack() {
  const copy = join(folder, 'package');
  mkdirSync(copy);
  for (const name of ['package.json', ...JSON.parse(readFileSync(join(ROOT, 'package.json'))).files])
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  // The copy has no sources for `prepare` to build.
  await run('npm', ['pkg', 'delete', 'scripts'], copy);
  return join(copy, (await run('npm', ['pack', '--ignore-scripts', '--silent'], copy)).trim());
}

beforeAll(async () => {
  cpSync(fileURLToPath(new URL('fixture', import.meta.url)), folder, { recursive: true });
  // keycloak-connect's optional chromedriver would download a binary.
  const flags = ['--ignore-scripts', '--omit=optional', '--prefer-offline', '--no-audit', '--no-fund'];
  const [tarball] = await Promise.all([pack(), run('npm', ['ci', ...flags])]);
  await run('npm', ['install', ...flags, `keycloak-connect@file:${tarball}`]);
  symlinkSync('keycloak-connect', join(folder, 'node_modules/keycloak-enforcer'));
  realm = await startRealm();
  for (const name of ['reader', 'editor', 'admin']) tokens[name] = await realm.token(name);
}, 300_000);

afterAll(async () => {
  await realm?.close();
  rmSync(folder, { recursive: true, force: true });
});

const start = (file, env, config) =>
  startProgram([file], { cwd: folder, env: { CONFIG: JSON.stringify(realm.config(config)), ...env } });

test('every file, method and field of keycloak-connect 26.1.1 is there', async () => {
  expect(JSON.parse(await run(process.execPath, ['surface.cjs']))).toEqual({ files: 19, missing: [] });
});

test("the alias satisfies Nest's and GraphQL's peer ranges", async () => {
  const listing = await run('npm', ['ls', 'keycloak-connect', '--legacy-peer-deps=false', '--json']).catch(String);
  expect(new Set(listing.match(/(?<=from node_modules\/)[\w-]*keycloak-connect[\w-]*/g))).toEqual(
    new Set(['keycloak-connect-multirealm']),
  );
});

describe('TypeScript programs written for keycloak-connect compile', () => {
  const flags = ['--noEmit', '--strict', '--esModuleInterop', '--target', 'es2022'];
  const files = ['types/program.cts', 'types/imports.ts', 'types/enforcer.cts'];

  test("as CommonJS on TypeScript 5.4, with the dependants' own declarations", async () => {
    const dependants = ['nest-keycloak-connect', 'keycloak-connect-graphql'].map(
      (name) => `node_modules/${name}/dist/index.d.ts`,
    );
    await expect(
      run('node_modules/.bin/tsc', [...flags, '--module', 'commonjs', ...files, ...dependants]),
    ).resolves.toBe('');
  });

  test('as Node modules of both kinds', async () => {
    cpSync(join(folder, 'types/imports.ts'), join(folder, 'types/imports.mts'));
    const args = [...flags, '--module', 'nodenext', ...files, 'types/imports.mts'];
    await expect(run(join(ROOT, 'node_modules/.bin/tsc'), args)).resolves.toBe('');
  });
});

test.each([
  ['online validation', { VALIDATION: 'online' }],
  ['offline validation and a realm resolver', { VALIDATION: 'offline', MULTI_TENANT: '1' }],
])('nest-keycloak-connect with %s, where an outage lets nobody through', async (_name, env) => {
  const url = await start('nest.cjs', env);
  const status = async (path, token) => (await send(url, path, { token })).status;
  const row = (token) => Promise.all(['/open', '/view', '/edit', '/admin'].map((path) => status(path, token)));
  expect(await row(undefined)).toEqual([200, 401, 401, 401]);
  expect(await row(tokens.reader)).toEqual([200, 200, 403, 403]);
  expect(await row(tokens.admin)).toEqual([200, 200, 200, 200]);
  expect(await row(`${tokens.admin.slice(0, -8)}AAAAAAAA`)).toEqual([200, 401, 401, 401]);
  const calls = await callsDuring(realm.relay, () => status('/view', tokens.reader));
  expect(calls.filter(({ body }) => body.includes('uma-ticket'))).toEqual([]);

  const onlyDecisions = (_req, res, forward, { body }) =>
    body.includes('uma-ticket') ? res.writeHead(502).end() : forward();
  const withoutKeycloak = env.VALIDATION === 'online' ? 401 : 403;
  for (const [fault, expected] of [
    ['down', withoutKeycloak],
    ['html', withoutKeycloak],
    ['error', withoutKeycloak],
    [onlyDecisions, 403],
  ]) {
    const token = await realm.token('editor');
    expect(await during(realm.relay, fault, () => status('/edit', token))).toBe(expected);
  }
});

test('keycloak-connect-graphql', async () => {
  const url = await start('graphql.cjs');
  const ask = async (token) => (await send(url, '/', { token })).json;
  expect(await ask(tokens.reader)).toEqual({ name: 'reader', admin: null, orders: true, invoices: true, edit: null });
  expect(await ask(tokens.admin)).toEqual({ name: 'admin', admin: true, orders: true, invoices: true, edit: true });
  expect(Object.values(await ask('junk'))).toEqual([null, null, null, null, null]);
  expect(await during(realm.relay, 'down', () => ask(tokens.editor))).toMatchObject({ orders: null, edit: null });
});

test('keycloak-connect-multirealm', async () => {
  const url = await start('multirealm.cjs', {}, { 'bearer-only': false });
  expect((await send(url, '/', { token: tokens.editor })).json).toEqual([realm.name, 'editor']);
  expect(await send(url, '/', { token: tokens.reader })).toMatchObject({ status: 403, text: 'Access Denied' });
  const browser = new UserAgent();
  expect((await browser.login(url, 'admin')).json).toEqual([realm.name, 'admin']);
  expect((await browser.open(`${url}/logout`)).text).toContain('kc-form-login');
});

test.each(['store', 'cookies'])('a login that keycloak-connect 26.1.1 wrote to its %s stays', async (MODE) => {
  const url = await start('upgrade.cjs', { MODE }, { 'bearer-only': false });
  const browser = new UserAgent();
  expect((await browser.login(url, 'reader')).json).toEqual(['keycloak-connect-26', 'reader']);
  await send(url, '/upgrade', { method: 'POST' });
  for (const _ of [1, 2]) expect((await browser.request(url)).json).toEqual(['keycloak-connect', 'reader']);
  expect((await browser.open(`${url}/logout`)).text).toContain('kc-form-login');
});

test.each(['Express', 'Fastify'])("the manual's sample for NestJS on %s", async (platform) => {
  const { code } = samplesOf('docs/hosts.md', 'mjs')[platform === 'Express' ? 0 : 1];
  writeFileSync(join(folder, 'main.mjs'), code);
  writeFileSync(join(folder, 'keycloak.json'), JSON.stringify(realm.config()));
  const url = await start('main.mjs');
  expect((await send(url, '/orders/1')).status).toBe(401);
  expect((await send(url, '/admin/users', { token: tokens.reader })).status).toBe(403);
  expect((await send(url, '/orders/1', { token: tokens.reader })).json).toEqual({ user: 'reader' });
});
