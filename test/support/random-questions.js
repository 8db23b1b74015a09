// Seeded random questions for a resource server of random-realm.js.
import { APPS, GROUPS, REALM_ROLES, SCOPES, TYPES, USERS } from './random-realm.js';

const PATHS = [
  '/a',
  '/A',
  '/a/',
  '/a/b',
  '/a/1/c',
  '/a/b/c/d',
  '/p/x.html',
  '/a/b/x.html',
  '/t/1/2',
  '/t/1/2/3',
  '/a;v=1',
  '//a/../a/b/c',
  '/z?q=1',
  '/a b',
  '/a/%62/x',
  '/a/{id}',
];

function pushedClaims({ one, some, chance }) {
  return {
    ...(chance(0.8) && { amount: some(['5', '50', '500', '99'], 1, 2) }),
    ...(chance(0.6) && { region: some(['emea', 'apac', '', 'emea\n'], 0, 2) }),
    ...(chance(0.3) && { order: [JSON.stringify({ total: one([7, 70, ' 7 ']) })] }),
    ...(chance(0.1) && { 'kc.client.id': ['web'] }),
  };
}

function permissionText({ one, some, chance }, selector) {
  const scopes = chance(0.45) ? [] : some(chance(0.1) ? [...SCOPES, 'bogus'] : SCOPES, 1, 3);
  return scopes.length > 0 ? `${selector}#${scopes}` : selector + one(['', '', '#']);
}

function request(random, resources) {
  const { one, some, chance, between } = random;
  const selector = () => {
    const resource = one(resources);
    return chance(0.03) ? 'nothing' : one([resource._id, resource.name]);
  };
  const list = (next, most) => Array.from({ length: between(1, most) }, () => permissionText(random, next()));
  const typed = () => `resource-type${one(['', '-any', '-owner', '-instance'])}:${one(TYPES)}`;
  const ticket = () => ({
    ticket: some(resources, 1, 2).map(({ _id, scopes }) => ({
      resource_id: _id,
      resource_scopes: some(scopes, 0, 2).map(({ name }) => name),
      ...(chance(0.3) && { claims: { amount: [one(['5', '500'])] } }),
    })),
    form: { submit_request: chance(0.5) },
  });
  const single = () => ({ form: { permission: list(selector, 1) } });
  return one([
    single,
    single,
    single,
    () => ({ form: { permission: list(selector, 4) } }),
    () => ({ form: { permission: list(selector, 3), response_permissions_limit: between(1, 2) } }),
    () => ({ form: { permission: list(selector, 2), scope: one(SCOPES) } }),
    () => ({ form: { permission: [`#${some(SCOPES, 1, 2)}`, ...(chance(0.3) ? list(selector, 1) : [])] } }),
    () => ({ form: { permission: list(typed, 1) } }),
    () => ({
      form: {
        permission: list(() => one(PATHS), 1),
        permission_resource_format: 'uri',
        permission_resource_matching_uri: chance(0.85),
      },
    }),
    () => ({ form: { permission: list(selector, 1) }, upgrades: list(selector, 2) }),
    () => ({ form: {} }),
    ticket,
  ])();
}

/** `as` is a user with the client and scope of their login; without a user, the resource server's service account. */
export function randomQuestion(random, client) {
  const { one, chance } = random;
  const { resources } = client.authorizationSettings;
  const as = chance(0.08) ? {} : { user: one(USERS), client: one(APPS), scope: one(['openid', 'phone']) };
  const { form, ...rest } = request(random, resources);
  const mode = one(['permissions', 'permissions', 'permissions', 'permissions', 'decision', undefined]);
  return {
    as,
    ...rest,
    asSubjectToken: chance(as.client === 'mobile' ? 0.9 : 0.5),
    claims: chance(0.6) ? pushedClaims(random) : undefined,
    form: {
      ...form,
      ...(mode && { response_mode: mode }),
      ...(chance(0.05) && { response_include_resource_name: false }),
    },
  };
}

/** What owners do before the questions: shares, and policies of their own. */
export function randomOwnerActions({ one, some, chance, between }, client) {
  const managed = client.authorizationSettings.resources.filter(({ ownerManagedAccess }) => ownerManagedAccess);
  // Of two shared resources with one name, Keycloak picks whichever its database returns first.
  const shareable = [...new Map(managed.map((resource) => [resource.name, resource])).values()];
  const shares = shareable.flatMap(({ _id, scopes }) =>
    some(USERS, 0, 2).flatMap((requesterName) =>
      some(scopes, 1, 2).map(({ name }) => ({ resource: _id, requesterName, scopeName: name, granted: chance(0.85) })),
    ),
  );
  const policies = some(managed, 0, 3).map(({ _id, owner, scopes }, position) => ({
    owner: owner?.name,
    resourceId: _id,
    policy: {
      name: `owner's policy ${position}`,
      decisionStrategy: one(['UNANIMOUS', 'UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS']),
      scopes: some(scopes, 0, 2).map(({ name }) => name),
      ...Object.fromEntries(
        some(Object.entries({ users: USERS, roles: REALM_ROLES, groups: GROUPS, clients: APPS }), 1, 2).map(
          ([kind, names]) => [kind, some(names, 1, between(1, 2))],
        ),
      ),
    },
  }));
  return { shares, policies };
}
