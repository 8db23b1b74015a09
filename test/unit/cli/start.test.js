import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../../support/http.js';
import { npmStart } from './npm-start.js';

let started;
beforeAll(async () => {
  // A shell that is set up for another server must not lead the shop away.
  started = await npmStart({ PORT: '0', KEYCLOAK_URL: 'not a URL', KEYCLOAK_SECRET: 'another' });
});
afterAll(() => started.stop());

const play = (json, options) => send(started.url, '/playground/send', { json, ...options });

test('the printed commands show a grant, a denial, a pushed claim and a ticket that becomes an RPT', async () => {
  const commands = started.output.match(/^ {2}\S.*/gm).join('\n');
  // The last one explains the denial, and so exits with 1.
  const { stdout, stderr } = await promisify(exec)(commands, { shell: 'sh' }).catch((error) => error);
  expect(stderr).toBe('');
  expect(stdout.split('\n').slice(0, 6)).toEqual([
    '{"order":"7","for":"reader"} 200',
    expect.stringMatching(/"permission-denied"} 403$/),
    '{"transferred":250} 200',
    expect.stringMatching(/"permission-denied"} 403$/),
    expect.stringMatching(/"ticket-required"} 401$/),
    '{"document":"1"} 200',
  ]);
  expect(stdout).toContain('Keycloak did not grant "delete" on "Orders".');
});

test('the shop needs a token, and a browser at its root is led to the playground', async () => {
  expect(started.url).toMatch(/^http:\/\/127\.0\.0\.1:/);
  expect((await send(started.url, '/orders/7')).status).toBe(401);
  expect((await send(started.url, '/')).status).toBe(401);
  expect((await send(started.url, '/', { headers: { accept: 'text/html' } })).headers.location).toBe('/playground/');
});

test('a PORT that is taken or is no port gets a clear error', async () => {
  const [taken, word] = await Promise.all([npmStart({ PORT: new URL(started.url).port }), npmStart({ PORT: 'http' })]);
  expect(taken).toMatchObject({ code: 1, output: expect.stringMatching(/^Port \d+ is taken\. .*\n$/) });
  expect(word).toMatchObject({ code: 1, output: expect.stringContaining('PORT must be a number') });
});

describe('the playground', () => {
  const keycloakStep = ({ steps }) => steps.find(({ name }) => name === 'Keycloak');

  test('gives each request its own policy trace, however often and at once it is sent', async () => {
    const amounts = [1, 5000, 1, 5000, 1, 1];
    const wish = (amount) => ({ account: 'reader', method: 'POST', path: '/transfers', body: `{"amount":${amount}}` });
    const answers = [await play(wish(1)), ...(await Promise.all(amounts.slice(1).map((amount) => play(wish(amount)))))];
    for (const [position, { json }] of answers.entries()) {
      const small = amounts[position] < 1000;
      expect(json.legs).toMatchObject([{ status: small ? 200 : 403 }]);
      expect(keycloakStep(json.legs[0]).verdicts).toMatchObject([{ granted: small }]);
    }
  });

  test('follows a ticket, and hands no token to the page', async () => {
    const { json, text } = await play({ account: 'reader', method: 'GET', path: '/documents/1' });
    expect(json.legs.map(({ status }) => status)).toEqual([401, 200, 200]);
    expect(text).not.toContain('eyJ');
    const anonymous = await play({ account: '', method: 'GET', path: '/documents/1' });
    expect(anonymous.json.legs).toMatchObject([{ status: 401 }]);
  });

  test.each([
    ['GET', '/playground/', undefined, 403],
    ['GET', '/documents/%zz', undefined, 400],
    ['GET', '/orders/7\r\nX: 1', undefined, 400],
    ['GET', '/catalog/é', undefined, 404],
    ['POST', '/orders/7', '{', 400],
    ['POST', '/transfers', '[', 400],
  ])('%s %j %j', async (method, path, body, status) => {
    const { json } = await play({ account: 'admin', method, path, body });
    expect(json.legs).toMatchObject([{ status, body: expect.stringMatching(/^\{/) }]);
  });

  test("refuses bad input, a form from another site, and another site's name", async () => {
    const wish = { account: 'reader', method: 'GET', path: '/orders/7' };
    for (const change of [{ account: 'root' }, { method: 'CONNECT' }, { path: 'orders' }, { body: 1 }])
      expect(await play({ ...wish, ...change })).toMatchObject({ status: 400, json: { error: expect.any(String) } });
    expect((await play(wish, { headers: { 'content-type': 'text/plain' } })).status).toBe(400);
    expect((await play(wish, { headers: { host: 'elsewhere.example' } })).status).toBe(403);
    expect((await play({ ...wish, body: 'x'.repeat(110_000) })).status).toBe(413);
  });
});
