import { afterAll, beforeAll, expect, test } from 'vitest';
import { startRealm, UMA_GRANT } from '../../support/realm.js';
import { guard, refusal, SHOP_API, wireRealm } from '../../support/wire-realm.js';

let realm;
beforeAll(async () => {
  const representation = wireRealm();
  const details = { type: 'report', scopes: [{ name: 'view' }, { name: 'edit' }], attributes: { level: ['high'] } };
  guard(representation, 'Described', 'script-describe.js', {}, details);
  guard(representation, 'Small', 'script-small-amount.js');
  guard(representation, 'Staff', 'script-realm-lookup.js');
  guard(representation, 'Owned', 'script-owner-only.js', {}, { type: 'owned' });
  guard(representation, 'Broken', 'script-throws.js');
  realm = await startRealm(representation);
});
afterAll(() => realm?.close());

async function ask(user, permission, claims = {}) {
  return realm.grant({
    grant_type: UMA_GRANT,
    ...SHOP_API,
    audience: 'shop-api',
    response_mode: 'permissions',
    permission,
    subject_token: await realm.token(user),
    claim_token: btoa(JSON.stringify(claims)),
    claim_token_format: 'urn:ietf:params:oauth:token-type:jwt',
  });
}

test('a script sees the identity, the kc.* attributes, the resource and the realm', async () => {
  const { json } = await ask('lead', 'Described');
  expect(Object.fromEntries(Object.entries(json[0].claims).map(([name, values]) => [name, values.join()]))).toEqual({
    client: 'shop-spa',
    address: '127.0.0.1',
    'has-realm-name': 'true',
    'date-length': '19',
    username: 'lead',
    'user-role': 'true',
    'user-role-attribute': 'true',
    auditor: 'true',
    // The role comes from a composite realm role, and Keycloak looks only at client roles that are mapped directly.
    'auditor-in-realm': 'false',
    // A member of a subgroup counts, even when the script asks that it should not.
    'directly-in-staff': 'true',
    groups: '/staff/night',
    department: 'sales',
    'scope-count': '2',
    policy: 'Described policy',
    resource: 'Described',
    type: 'report',
    level: 'high',
  });
});

test('a script decides by pushed claims', async () => {
  expect((await ask('reader', 'Small', { amount: ['99'] })).status).toBe(200);
  expect((await ask('reader', 'Small', { amount: ['100'] })).status).toBe(403);
  expect((await ask('reader', 'Small')).status).toBe(403);
});

test('a script that says nothing denies', async () => {
  expect((await ask('lead', 'Staff')).status).toBe(200);
  expect((await ask('reader', 'Staff')).status).toBe(403);
});

test("a user's resource inherits the script of its type", async () => {
  const { _id } = await realm.protection(
    'POST',
    '/resource_set',
    { name: 'Diary', type: 'owned' },
    await realm.token('manager', 'shop-api'),
  );
  expect((await ask('manager', _id)).status).toBe(200);
  expect((await ask('reader', _id)).status).toBe(403);
});

test('a script that throws fails the request', async () => {
  expect(refusal(await ask('reader', 'Broken'))).toEqual([500, 'server_error']);
  expect(refusal(await ask('reader', 'Small', { amount: ['many'] }))).toEqual([500, 'server_error']);
});
