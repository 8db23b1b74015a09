// What earlier releases stored. Never change a file in formats/: add one when a format grows.
import { readFileSync } from 'node:fs';
import { Keycloak } from 'keycloak-enforcer';
import { expect, test } from 'vitest';
import { findPending } from '../../../src/login/pending.ts';

const frozen = JSON.parse(readFileSync(new URL('formats/frozen.json', import.meta.url)));
const additions = JSON.parse(readFileSync(new URL('formats/frozen-additions.json', import.meta.url)));
const response = { getHeader() {}, setHeader() {} };

async function userOf(options, request) {
  const grant = await new Keycloak(options, frozen.config).getGrant({ headers: {}, ...request }, response);
  return grant.id_token.content.preferred_username;
}

test.each(Object.entries(frozen.sessions))('a session entry of %s still opens', async (_name, entry) => {
  expect(await userOf({ store: {} }, { session: { 'keycloak-token': entry } })).toBe('reader');
});

test.each(Object.entries(frozen.cookies))('a cookie of %s still opens', async (_name, cookie) => {
  expect(await userOf({ cookies: { secret: frozen.secret } }, { headers: { cookie } })).toBe('reader');
});

test.each(Object.entries(frozen.pendingLogins))('a login under way of %s still opens', (_name, { cookie, login }) => {
  expect(findPending({ headers: { cookie } }, login.state)).toEqual(login);
});

test("a refreshed entry opens, and so does its owner's record of version 1", async () => {
  const session = { 'keycloak-token': additions.refreshedEntry, 'keycloak-owner': additions.owner };
  expect(await userOf({ store: {} }, { session })).toBe('reader');
  expect(session.cart).toBe('tea');
});

test('what a login under way has asked for, of version 1, still opens', () => {
  const { cookie, asked } = additions.pendingLogin;
  const { login } = frozen.pendingLogins['version 1'];
  expect(findPending({ headers: { cookie } }, login.state)).toEqual({ ...login, asked });
});

test('an entry of a later version, or junk, is no login', async () => {
  for (const entry of [frozen.sessions['version 1'].replace('"version":1', '"version":2'), '{', '{"error":"x"}', 5])
    await expect(userOf({ store: {} }, { session: { 'keycloak-token': entry } })).rejects.toThrow(
      'Could not obtain grant code error',
    );
});
