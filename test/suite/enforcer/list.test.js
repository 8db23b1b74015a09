import { afterAll, beforeAll, expect, test } from 'vitest';
import { localConfig, withRights } from '../../support/local.js';
import { acmeRealm, clientOf, startRealm } from '../../support/realm.js';
import { startApp } from '../../support/shop.js';

let realm;
beforeAll(async () => {
  const representation = withRights(acmeRealm());
  const settings = clientOf(representation).authorizationSettings;
  const scopes = [{ name: 'view' }, { name: 'edit' }];
  const note = (name, owner) => ({ name, owner: { name: owner }, type: 'note', ownerManagedAccess: true, scopes });
  settings.resources = settings.resources.filter(({ name }) => ['Orders', 'Admin', 'Transfers'].includes(name));
  settings.resources.push(note('Mine', 'reader'), note('Shared', 'editor'), note('Private', 'editor'));
  settings.policies = settings.policies.filter(
    ({ name, config }) => !config.resources || /^(Orders|Admin|Transfers) /.test(name),
  );
  const mine = crypto.randomUUID();
  settings.resources.find(({ name }) => name === 'Mine')._id = mine;
  const config = { resources: JSON.stringify([mine]), applyPolicies: '["Only reader"]' };
  settings.policies.push({ name: 'Mine', type: 'resource', config });
  realm = await startRealm(representation);
  const [resource] = await realm.protection('GET', '/resource_set?name=Shared');
  await realm.protection('POST', '/permission/ticket', {
    resource,
    requesterName: 'reader',
    scopeName: 'view',
    granted: true,
  });
});
afterAll(() => realm?.close());

/** The `req.authorization` of a request of reader's. */
async function authorizationIn(mode, login) {
  let authorization;
  const mount = (app, keycloak) =>
    app.use(keycloak.enforcer('Orders:view'), (req, _res, next) => {
      ({ authorization } = req);
      next();
    });
  const app = await startApp(localConfig(realm, { mode }), { mount });
  expect(await app.status('/', (login ?? (await realm.login('reader'))).access_token)).toBe(200);
  return authorization;
}

const brief = (entries) => entries.map(({ rsname, scopes }) => `${rsname}#${scopes.toSorted()}`).sort();

test.each(['off', 'on'])(
  'list() gives what is granted, own and shared resources too, with local evaluation %s',
  async (mode) => {
    const authorization = await authorizationIn(mode);
    expect(brief(await authorization.list())).toEqual(['Mine#edit,view', 'Orders#view', 'Shared#view']);
    expect(brief(await authorization.list({ type: 'note' }))).toEqual(['Mine#edit,view', 'Shared#view']);
    expect(brief(await authorization.list({ type: 'note', scope: 'edit' }))).toEqual(['Mine#edit,view']);
    expect(await authorization.list({ scope: 'create', claims: { amount: 5 } })).toEqual([
      { rsid: expect.any(String), rsname: 'Transfers', scopes: ['create'] },
    ]);
    for (const options of [{ type: 'not' }, { scope: 'unheard-of' }])
      expect(await authorization.list(options)).toEqual([]);
  },
);

test('list() rejects for bad options and while Keycloak fails, and is empty after a logout', async () => {
  const login = await realm.login('reader');
  const authorization = await authorizationIn('off', login);
  for (const options of [{ type: 'note#view' }, { type: '' }, { scope: 7 }, { scopes: 'view' }])
    await expect(authorization.list(options)).rejects.toMatchObject({ code: 'invalid-config' });
  realm.relay.state = 'error';
  await expect(authorization.list()).rejects.toMatchObject({ code: 'server-error' });
  realm.relay.state = 'up';
  await realm.logout(login);
  expect(await authorization.list()).toEqual([]);
});
