// apply and export. Each test has a client of its own in one realm.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { ADMINISTRATOR, cli, fileWith, permission, policy } from '../../suite/cli/run-cli.js';
import { send } from '../../support/http.js';
import { acmeRealm, startRealm, UMA_GRANT } from '../../support/realm.js';

const SECRET = 'a-made-up-secret';
const role = (name, id) => policy(name, 'role', { roles: [{ id, required: true }] });
const ORDERS = { name: 'Orders', uris: ['/orders/*'], scopes: [{ name: 'view' }, { name: 'delete' }] };
const VIEW = permission('View', { resources: ['Orders'], scopes: ['view'], applyPolicies: ['Users'] });
const SMALL = { resources: [ORDERS], policies: [role('Users', 'user'), VIEW] };
const plus = (...policies) => ({ ...SMALL, policies: [...SMALL.policies, ...policies] });

let realm;
let tokens;
let clients = 0;
beforeAll(async () => {
  const acme = acmeRealm();
  acme.roles.realm.push({ name: 'north/south' });
  realm = await startRealm({ ...acme, groups: [{ name: 'staff', subGroups: [{ name: 'night shift' }] }] });
  tokens = { reader: await realm.token('reader'), admin: await realm.token('admin') };
});
afterEach(() => {
  realm.relay.state = 'up';
});
afterAll(() => realm.close());

function project(extra) {
  const clientId = extra?.resource ?? `api-${++clients}`;
  const config = fileWith(realm.config({ resource: clientId, credentials: { secret: SECRET }, ...extra }));
  const run = (args, env = ADMINISTRATOR) => cli([...args, '--config', config], { env });
  const client = async () => (await realm.admin('GET', `/clients?clientId=${clientId}`))[0];
  return {
    clientId,
    run,
    client,
    apply(settings, ...flags) {
      writeFileSync(join(dirname(config), 'authorization.json'), JSON.stringify(settings));
      return run(['apply', ...flags]);
    },
    exported: async () => (await run(['export'])).json,
    admin: async (method, path, body) =>
      realm.admin(method, `/clients/${(await client()).id}/authz/resource-server${path}`, body),
    grants: async (user, asked) =>
      (await realm.grant({ grant_type: UMA_GRANT, audience: clientId, permission: asked }, tokens[user])).status ===
      200,
  };
}

async function applied(settings, extra) {
  const made = project(extra);
  expect(await made.apply(settings, '--yes')).toMatchObject({ code: 0, stderr: '' });
  return made;
}

const isWrite = ({ method, url }) => method !== 'GET' && url.startsWith('/admin/');
const namesOf = (list) => list.map(({ name }) => name);

/** The command's result, which must have written nothing. */
async function withoutWrites(command) {
  realm.relay.calls.length = 0;
  const result = await command();
  expect(realm.relay.calls.filter(isWrite)).toEqual([]);
  return result;
}

test('shows the changes, writes them with --yes, and then finds none', async () => {
  const { apply, client, grants } = project();
  const shown = await withoutWrites(() => apply(SMALL));
  expect(shown.code).toBe(0);
  expect(shown.stdout).toMatch(/create client.*create resource "Orders".*6 changes to make\. Add --yes/s);

  const written = await apply(SMALL, '--yes');
  expect(written.stdout).toContain('Wrote 6 changes');
  expect(shown.stdout + written.stdout).not.toContain(SECRET);
  expect(await client()).toMatchObject({ secret: SECRET, publicClient: false, directAccessGrantsEnabled: false });
  expect([await grants('reader', 'Orders#view'), await grants('reader', 'Orders#delete')]).toEqual([true, false]);
  expect(await withoutWrites(() => apply(SMALL, '--yes', '--prune'))).toMatchObject({
    code: 0,
    stdout: 'No changes.\n',
  });
});

test("every type of policy survives apply and export, in a stable order, and Keycloak's own export fits", async () => {
  const policies = [
    policy('Roles', 'role', { roles: [{ id: 'north/south' }, { id: 'shop-api/uma_protection' }], fetchRoles: true }),
    policy('Groups', 'group', { groups: [{ path: '/staff/night shift', extendChildren: true }], groupsClaim: 'g' }),
    policy('People', 'user', { users: ['Reader', 'editor'] }),
    policy('Apps', 'client', { clients: ['shop-spa'] }),
    policy('Phone', 'client-scope', { clientScopes: [{ id: 'phone', required: true }] }),
    policy('Hours', 'time', { hour: 9, hourEnd: 17, noa: '2099-01-01 00:00:00' }),
    { ...policy('Größe <"&>', 'regex', { targetClaim: 'a', pattern: '\\d+' }), logic: 'NEGATIVE' },
    { ...policy('Any', 'aggregate', { applyPolicies: ['People', 'Größe <"&>'] }), decisionStrategy: 'AFFIRMATIVE' },
    { ...permission('By type', { defaultResourceType: 'urn:order', applyPolicies: ['Any'] }), type: 'resource' },
    permission('By scope', { scopes: ['view'], applyPolicies: ['Roles', 'Groups', 'Apps', 'Phone', 'Hours'] }),
  ];
  const resources = [{ ...ORDERS, type: 'urn:order', attributes: { a: ['2', '1'] } }, { name: 'Bare' }];
  const first = await applied({ resources, policies });
  const { stdout, json } = await first.run(['export']);
  expect(namesOf(json.policies).sort()).toEqual(namesOf(policies).sort());
  expect(json.policies.find(({ name }) => name === 'Roles').config.roles).toContain('north/south');
  for (const settings of [json, await first.admin('GET', '/settings')])
    expect((await first.apply(settings, '--prune')).stdout).toBe('No changes.\n');

  const second = await applied({ resources: resources.toReversed(), policies: policies.toReversed() });
  expect((await second.run(['export'])).stdout).toBe(stdout);
});

test("an update takes effect at once, though Keycloak's import would keep lists and a cached resource", async () => {
  const { apply, grants, exported } = await applied(SMALL);
  expect(await grants('reader', 'Orders#view')).toBe(true);
  const resources = [{ ...ORDERS, uris: ['/sales/*'], scopes: [{ name: 'view' }, { name: 'refund' }] }];
  const policies = [
    role('Users', 'admin'),
    permission('View', { scopes: ['view', 'refund'], applyPolicies: ['Users'] }),
  ];
  const { code, stdout } = await apply({ resources, policies }, '--yes');
  expect(code).toBe(0);
  expect(stdout).toContain('uris: ["/orders/*"] -> ["/sales/*"]');
  expect([await grants('reader', 'Orders#view'), await grants('admin', 'Orders#refund')]).toEqual([false, true]);
  expect((await exported()).policies.at(-1).config).not.toHaveProperty('resources');
});

test('a policy changes its type only with --prune, and its permission lives on', async () => {
  const { apply, grants, exported } = await applied(SMALL);
  const retyped = { ...SMALL, policies: [policy('Users', 'user', { users: ['admin'] }), VIEW] };
  expect((await withoutWrites(() => apply(retyped, '--yes'))).stderr).toContain('cannot change a type');
  expect(await apply(retyped, '--yes', '--prune')).toMatchObject({ code: 0, stderr: '' });
  expect(namesOf((await exported()).policies)).toEqual(['Users', 'View']);
  expect([await grants('reader', 'Orders#view'), await grants('admin', 'Orders#view')]).toEqual([false, true]);
});

test("deletes only with --prune, and never a user's resource or share", async () => {
  const old = permission('Old', { resources: ['Archive'], scopes: ['burn'], applyPolicies: ['Admins'] });
  const archive = { name: 'Archive', scopes: [{ name: 'burn' }] };
  const { clientId, admin, apply, run, grants, exported } = await applied({
    ...plus(role('Admins', 'admin'), old),
    resources: [{ ...ORDERS, scopes: [...ORDERS.scopes, { name: 'read' }] }, archive],
  });
  const login = { grant_type: 'client_credentials', client_id: clientId, client_secret: SECRET };
  const service = (await realm.grant(login)).json.access_token;
  const diary = { name: 'Diary', owner: 'admin', ownerManagedAccess: true, scopes: [{ name: 'read' }] };
  const { _id } = await admin('POST', '/resource', diary);
  const share = { resource: _id, requesterName: 'reader', scopeName: 'read', granted: true };
  await realm.protection('POST', '/permission/ticket', share, service);

  // Keycloak would delete the share along with a scope of another resource.
  expect((await withoutWrites(() => apply(SMALL, '--yes', '--prune'))).stderr).toContain("delete users' shares");
  const wanted = { ...SMALL, resources: [{ ...ORDERS, scopes: [...ORDERS.scopes, { name: 'read' }] }] };
  const kept = await withoutWrites(() => apply(wanted, '--yes'));
  expect(kept.stdout).toMatch(/resource "Archive" is on the server and not in the file.*No changes/s);

  expect(await apply(wanted, '--yes', '--prune')).toMatchObject({ code: 0, stderr: '' });
  const { scopes, resources, policies } = await exported();
  expect([scopes, resources, policies].map(namesOf)).toEqual([
    ['delete', 'read', 'view'],
    ['Orders'],
    ['Users', 'View'],
  ]);
  expect((await run(['export'])).stderr).toBe('Left out 1 resource that users own.\n');
  expect(await grants('reader', `${_id}#read`)).toBe(true);
});

test("a user's share is not taken for the file's policy of that name", async () => {
  const { apply, admin, client, clientId } = await applied(SMALL);
  const { _id } = await admin('POST', '/resource', {
    name: 'Diary',
    owner: 'reader',
    ownerManagedAccess: true,
    scopes: [{ name: 'view' }],
  });
  const { id, ...settings } = await client();
  await realm.admin('PUT', `/clients/${id}`, { ...settings, directAccessGrantsEnabled: true });
  const login = {
    grant_type: 'password',
    client_id: clientId,
    client_secret: SECRET,
    username: 'reader',
    password: 'reader',
  };
  const share = { name: 'Editors', scopes: ['view'], users: ['outsider'] };
  await realm.protection('POST', `/uma-policy/${_id}`, share, (await realm.grant(login)).json.access_token);
  const result = await withoutWrites(() => apply(plus(role('Editors', 'editor')), '--yes'));
  expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/"Editors", which a user's share/) });
});

test('a permission never moves to another resource of the same name', async () => {
  const { apply, admin, run, exported, grants } = await applied(SMALL);
  const create = async (name, owner) => (await admin('POST', '/resource', { name, owner }))._id;
  const guard = (name, id) => admin('POST', '/permission/resource', { name, resources: [id], policies: ['Users'] });
  const [, notes] = [await create('Notes', 'admin'), await create('Notes', 'reader')];
  const ownOrders = await create('Orders', 'reader');
  await guard('On notes', notes);
  const settings = await exported();
  expect(settings.resources.map(({ name, owner }) => [name, owner?.name])).toEqual([
    ['Notes', 'reader'],
    ['Orders', undefined],
  ]);
  settings.policies.find(({ name }) => name === 'On notes').description = 'Changed';
  expect(await apply(settings, '--yes')).toMatchObject({ code: 0 });
  expect(await grants('reader', notes)).toBe(true);

  const both = { ...settings, resources: [...settings.resources, { name: 'Notes', owner: { name: 'admin' } }] };
  expect((await withoutWrites(() => apply(both, '--yes'))).stderr).toMatch(/"Notes", and several owners/);
  await guard('On own orders', ownOrders);
  expect(await run(['export'])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/"Orders", and several/),
  });
});

test.each([
  ['([', 2],
  ['*.example', 2],
  ['a++[a[b](]\\Q(\\E', 0],
])('the pattern %s exits with %i', async (pattern, code) => {
  const regex = { name: 'A', type: 'regex', config: { targetClaim: 'azp', pattern } };
  expect((await project().apply(plus(regex))).code).toBe(code);
});

test('gives the read-only rights for local-evaluation, and no others', async () => {
  const { client, run } = await applied(SMALL, { 'policy-enforcer': { 'local-evaluation': { mode: 'on' } } });
  const { id } = await realm.admin('GET', `/clients/${(await client()).id}/service-account-user`);
  const { clientMappings } = await realm.admin('GET', `/users/${id}/role-mappings`);
  expect(namesOf(clientMappings['realm-management'].mappings).sort()).toEqual(['view-authorization', 'view-realm']);
  expect((await run(['check', '--json'])).json.steps.at(-1)).toMatchObject({ name: 'local', status: 'passed' });
});

test('switches authorization on for a client that exists, and keeps its secret and settings', async () => {
  const mine = { clientId: 'mine', secret: 'in-use', redirectUris: ['https://a.example/*'], standardFlowEnabled: true };
  await realm.admin('POST', '/clients', mine);
  const { apply, run, client } = project({ resource: 'mine' });
  expect((await run(['export'])).stderr).toContain('has no policies');
  const { code, stdout } = await apply(SMALL, '--yes');
  expect(code).toBe(0);
  expect(stdout).toContain('another secret than the configured one');
  expect(stdout).not.toContain('in-use');
  expect(await client()).toMatchObject({ ...mine, authorizationServicesEnabled: true });
});

describe('writes nothing for', () => {
  const aggregate = (name, member) => policy(name, 'aggregate', { applyPolicies: [member] });

  test.each([
    ['an unknown role', plus(role('A', 'nobody')), /policies\[2\]\.config\.roles.*the role "nobody".*Realm roles/],
    ["an unknown client's role", plus(role('A', 'shop-api/nobody')), /the role "shop-api\/nobody"/],
    ['an unknown group', plus(policy('A', 'group', { groups: [{ path: '/staff/x' }] })), /the group "\/staff\/x"/],
    ['an unknown client', plus(policy('A', 'client', { clients: ['shop'] })), /the client "shop"/],
    ['an unknown user', plus(policy('A', 'user', { users: ['read'] })), /the user "read"/],
    ['an unknown client scope', plus(policy('A', 'client-scope', { clientScopes: [{ id: 'x' }] })), /client scope "x"/],
    ['an unknown type', plus(policy('A', 'roles', {})), /"roles", which the server does not have.*"role"/],
    ['an unknown policy', plus(aggregate('A', 'User')), /the policy "User".*Did you mean "Users"/],
    ['a cycle', plus(aggregate('A', 'B'), aggregate('B', 'A')), /cycle of policies, "A" -> "B" -> "A"/],
  ])('%s', async (_, settings, message) => {
    const { code, stderr } = await withoutWrites(() => project().apply(settings, '--yes'));
    expect(code).toBe(1);
    expect(stderr).toMatch(message);
    expect(stderr).toContain('Nothing was written.');
  });

  test.each([
    ['a public client', { resource: 'shop-spa' }, /"shop-spa" is public/],
    ['an unset secret', { credentials: { secret: '${env.NO_SUCH_SECRET}' } }, /NO_SUCH_SECRET, which is not set/],
    ['a wrong realm', { realm: 'no-such-realm' }, /Check "realm"/],
  ])('%s', async (_, extra, message) => {
    const result = await withoutWrites(() => project(extra).apply(SMALL, '--yes'));
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  });
});

test("takes an administrator's token, tells what is wrong with credentials, and prints none", async () => {
  const { run } = project({ resource: 'shop-api' });
  const form = { grant_type: 'password', client_id: 'admin-cli', username: 'admin', password: 'admin' };
  const { json } = await send(realm.relay.url, '/realms/master/protocol/openid-connect/token', { form });
  expect((await run(['export'], { KEYCLOAK_ADMIN_TOKEN: json.access_token })).code).toBe(0);

  for (const [env, message] of [
    [{}, 'needs an administrator'],
    [{ KEYCLOAK_ADMIN_USER: 'admin' }, 'KEYCLOAK_ADMIN_PASSWORD is not set'],
    [{ KEYCLOAK_ADMIN_USER: 'nobody', KEYCLOAK_ADMIN_PASSWORD: 'hush' }, 'a user of the realm master'],
    [{ KEYCLOAK_ADMIN_TOKEN: 'hush' }, 'has expired or is of another server'],
    [{ KEYCLOAK_ADMIN_TOKEN: tokens.reader }, 'lacks a right'],
  ]) {
    const result = await run(['export'], env);
    expect(result).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining(message) });
    expect(result.stderr).not.toMatch(/hush|eyJ/);
  }
});

describe('a server that fails half-way', () => {
  const onImport = (fault) => {
    realm.relay.state = (req, res, forward) => (req.url.endsWith('/import') ? fault(req, res) : forward());
  };

  test('leaves an account of what was written, and a second run finishes', async () => {
    const { apply, clientId } = project();
    onImport((_, res) => res.writeHead(500).end());
    const { code, stderr } = await apply(SMALL, '--yes');
    expect(code).toBe(1);
    expect(stderr).toContain(`Written:\n  create client "${clientId}"\nNot written:\n  create scope`);
    realm.relay.state = 'up';
    expect((await apply(SMALL, '--yes')).stdout).toContain('Wrote 5 changes');
  });

  test('does not call a write undone whose answer was lost', async () => {
    onImport((req) => req.socket.destroy());
    expect((await project().apply(SMALL, '--yes')).stderr).toMatch(/May have been written.*\n {2}create scope/);
  });

  test('notices a write that had no effect', async () => {
    onImport((_, res) => res.writeHead(204).end());
    const { code, stderr } = await project().apply(SMALL, '--yes');
    expect(code).toBe(1);
    expect(stderr).toMatch(/still differs from the file:.*create resource "Orders"/s);
  });
});
