// The samples of docs/hosts.md, as they stand there, on the built package. Those for NestJS run with the dependants.
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { send } from '../support/http.js';
import { ROOT, samplesOf } from '../support/manual.js';
import { startProgram } from '../support/process.js';
import { startRealm } from '../support/realm.js';
import { ORDERS } from '../support/shop.js';

/** Stands in for Next.js, which calls the export that is named after the method. */
const SERVE_EXPORTS = `
import { serve } from '@hono/node-server';
serve({ fetch: (request) => ({ GET, DELETE })[request.method](request), port: process.env.PORT, hostname: '127.0.0.1' });`;

const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-hosts-'));
const samples = samplesOf('docs/hosts.md', 'js', 'cjs');
const tokens = {};
let realm;

beforeAll(async () => {
  realm = await startRealm();
  for (const name of ['reader', 'admin']) tokens[name] = await realm.token(name);
  mkdirSync(join(folder, 'node_modules'));
  for (const name of readdirSync(`${ROOT}node_modules`))
    symlinkSync(`${ROOT}node_modules/${name}`, join(folder, 'node_modules', name));
  symlinkSync(ROOT, join(folder, 'node_modules/keycloak-enforcer'));
  const paths = [{ ...ORDERS, methods: [] }];
  writeFileSync(join(folder, 'keycloak.json'), JSON.stringify(realm.config({ 'policy-enforcer': { paths } })));
});

afterAll(async () => {
  await realm.close();
  rmSync(folder, { recursive: true });
});

function start(imported) {
  const { index, language, code } = samples.find((sample) => sample.code.includes(`${imported}'`));
  const file = `${index}.${language === 'js' ? 'mjs' : language}`;
  writeFileSync(join(folder, file), code.includes('export const GET') ? code + SERVE_EXPORTS : code);
  return startProgram(['--no-deprecation', file], { cwd: folder });
}

test('every sample has a test', () => expect(samples).toHaveLength(7));

// Restify itself does not load on Node 24, which has no `http_parser` binding.
const onConnect = Number.parseInt(process.versions.node, 10) < 24 ? ['express', 'restify'] : ['express'];

test.each(onConnect)('the sample for %s', async (host) => {
  const url = await start(host);
  expect((await send(url, '/orders/1')).status).toBe(401);
  expect((await send(url, '/orders/1', { token: tokens.reader })).json).toEqual({ user: 'reader' });
});

test.each(['/fastify', '/koa', '/hono', '/fetch'])('the sample for keycloak-enforcer%s', async (entry) => {
  const url = await start(entry);
  const remove = (token) => send(url, '/orders/1', { token, method: 'DELETE' });
  expect((await send(url, '/orders/1')).status).toBe(401);
  expect((await send(url, '/orders/1', { token: tokens.reader })).json).toEqual({ user: 'reader' });
  expect([(await remove(tokens.reader)).status, (await remove(tokens.admin)).text]).toEqual([403, 'Deleted']);
});

test('the sample for upgrades', async () => {
  const url = await start("'ws");
  await expect(once(new WebSocket(`${url}/orders`), 'open')).rejects.toThrow('401');
  const socket = new WebSocket(`${url}/orders`, { headers: { authorization: `Bearer ${tokens.reader}` } });
  expect(String((await once(socket, 'message'))[0])).toBe('Hello, reader');
  socket.terminate();
});
