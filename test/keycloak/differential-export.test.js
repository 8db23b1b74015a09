// A realm as Keycloak itself exports it, with all that it adds, must give the same tokens on the embedded server.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { claimsOf, startRealm } from '../support/realm.js';
import { wireRealm } from '../support/wire-realm.js';

let real;
let embedded;

beforeAll(async () => {
  const source = wireRealm();
  real = await startRealm(source);
  const exported = await real.admin('POST', '/partial-export?exportClients=true&exportGroupsAndRoles=true');
  // This kind of export has no users but service accounts, and masks secrets.
  exported.users.push(...source.users);
  for (const client of exported.clients)
    client.secret = source.clients.find(({ clientId }) => clientId === client.clientId)?.secret;
  embedded = await startRealm(exported, { embedded: true });
});
afterAll(() => Promise.all([real?.close(), embedded?.close()]));

function stableClaims(token) {
  const { exp, iat, jti, iss, sub, sid, at_hash, scope, authorization, ...claims } = claimsOf(token);
  const permissions = authorization?.permissions.map(({ rsname, scopes }) => `${rsname}#${scopes?.sort()}`);
  const all = { ...claims, scope: scope?.split(' '), permissions, hasSubject: sub !== undefined };
  return JSON.parse(JSON.stringify(all), (_, value) => (Array.isArray(value) ? value.sort() : value));
}

test.each([
  ['a service account', (realm) => realm.serviceToken()],
  ['an access token', (realm) => realm.token('reader')],
  ['mapped claims', async (realm) => (await realm.login('lead', 'mapped', 'address phone')).access_token],
  ['an ID token', async (realm) => (await realm.login('lead', 'mapped')).id_token],
  ['a narrow client', (realm) => realm.token('lead', 'narrow')],
  ['a lightweight token', (realm) => realm.token('lead', 'light')],
  ['an RPT', async (realm) => realm.rpt(await realm.token('editor'), 'Orders')],
])('%s', async (_, obtain) => {
  expect(stableClaims(await obtain(embedded))).toEqual(stableClaims(await obtain(real)));
});
