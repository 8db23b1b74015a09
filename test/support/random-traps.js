// Adds to a realm of random-realm.js what could make the policies in process differ from Keycloak.
import { randomUUID } from 'node:crypto';
import { withRights } from './local.js';
import { APPS, account, encodeConfig, mapper, REALM_ROLES, SCOPES, seededRandom, USERS } from './random-realm.js';

/** Each resource server gets the next of these beside the two roles. `view-clients` resolves every id. */
const FURTHER_RIGHTS = [[], ['view-users'], ['view-users', 'view-clients']];
const TYPES = ['abc', 'a_c', 'a%', 'ABC', 'a\\c', 'my_type'];
const NUMBERS = ['9007199254740993', '1.0', '1.0E21', '0.0001', '12345678.5', '1.5', '7', '-0', '1e2'];
const TEXTS = ['a', 'ab', 'A', 'a\n', 'a b', 'a\u00a0b', '\u212a', 'k', 'é', 'я', '😀', '-', '', '7', 'a'.repeat(3000)];
const PATTERNS = [
  ...['a.?', '^a$', 'a$\\n?', '(?i)k|a', '[\\w-.]+', 'a\\sb', '\\p{L}+', '[^a]', '(a|b)*', '(?!a).*', 'a++', '(a+)+b'],
  ...['[a-z&&[^k]]', '(?s).*', '\\bab', 'a{01}', '[\\s-a]', '.{2}', '\\Qa b\\E|-'],
];
const TARGETS = [
  ...['long', 'odd.n', 'odd', 'odd.list'].map((claim) => [claim, false]),
  ...['json.n', 'json.list', 'json.list[0]', 'json.inner', 'json.', 'json.text'].map((claim) => [claim, true]),
];
const PRINTED = ['.*3.?', '.*\\.0.*', '.*E.*', '\\[?[\\d.]+.*', '\\{"b".*', '.'];

const oddJson = ({ one }) =>
  `{"n":${one(NUMBERS)},"list":[${one(NUMBERS)},"x"],"inner":${one(['{"b":1,"2":2}', '{"b":1}'])},"text":"${one(['\u00a0a', ' a '])}"}`;

function trapPolicies(random) {
  const { one, some, chance } = random;
  const regex = ([targetClaim, targetContextAttributes], pattern) => [
    'regex',
    { targetClaim, targetContextAttributes, pattern },
  ];
  const hour = new Date().getUTCHours();
  const inHours = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString().slice(0, 19).replace('T', ' ');
  return [
    ...some(PATTERNS, 5, 5).map((pattern) => regex(['text', true], pattern)),
    ...some(TARGETS, 4, 4).map((target) => regex(target, one(PRINTED))),
    ['user', { users: ['long-id', one(USERS)] }],
    ['user', { users: ['service-account-robot', 'service-account-rs0', one(USERS)] }],
    ['role', { roles: some([...REALM_ROLES, 'web/pilot'], 1, 2).map((id) => ({ id, required: chance(0.3) })) }],
    ['role', { roles: [{ id: one(['web/pilot', 'web/crew']) }] }],
    ['role', { roles: [{ id: 'editor' }], fetchRoles: true }],
    ['group', { groups: [{ path: '/guests', extendChildren: true }] }],
    ['client-scope', { clientScopes: [{ id: 'phone' }] }],
    ['group', { groups: [{ path: '/staff', extendChildren: chance(0.5) }], groupsClaim: 'groups' }],
    ['client', { clients: some([...APPS, 'pairwise', 'robot'], 1, 3) }],
    [
      'time',
      one([
        { hour, hourEnd: hour + 1 },
        { nbf: inHours(one([-30, -3, 3, 30])) },
        { noa: inHours(one([-30, -3, 3, 30])) },
      ]),
    ],
    // These hold in every time zone, whenever the test runs.
    ['time', { nbf: inHours(-60) }],
    ['time', { noa: inHours(-60) }],
    ['script-throws.js', {}],
  ].map(([type, config], position) => ({
    name: `trap ${position}`,
    type,
    logic: chance(0.4) ? 'NEGATIVE' : 'POSITIVE',
    config: encodeConfig(config),
  }));
}

function addTraps(random, { resources, policies }) {
  const { one, some, chance } = random;
  const traps = trapPolicies(random);
  const harmless = traps.slice(0, -1).map(({ name }) => name);
  const permission = (name, config) => ({
    name,
    type: 'resource',
    decisionStrategy: one(['UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS']),
    config: encodeConfig(config),
  });
  const resource = (name, more) => ({
    _id: randomUUID(),
    name,
    scopes: chance(0.7) ? [] : [{ name: one(SCOPES) }],
    ...more,
  });
  policies.push(...traps);
  // The last has a permission among its members.
  for (const member of [...traps.map(({ name }) => name), 'on trap 0']) {
    resources.push(resource(`${member} resource`));
    const applyPolicies = [...new Set([member, ...some(harmless, 0, 1)])];
    policies.push(permission(`on ${member}`, { resources: [resources.at(-1)._id], applyPolicies }));
  }
  for (const type of some(TYPES, 4, 4)) {
    resources.push(resource(`of type ${resources.length}`, { type }));
    if (chance(0.7))
      policies.push(
        permission(`on type ${resources.length}`, { defaultResourceType: type, applyPolicies: [one(harmless)] }),
      );
  }
}

export function withTraps(realm, seed) {
  const random = seededRandom(seed);
  const claim = (name, type) =>
    mapper('usermodel-attribute', { 'user.attribute': name, 'claim.name': name, 'jsonType.label': type });
  const web = realm.clients.find(({ clientId }) => clientId === 'web');
  web.protocolMappers.push(claim('long', 'long'), claim('odd', 'JSON'));
  for (const { attributes } of realm.users.filter(({ credentials }) => credentials))
    Object.assign(attributes, { long: [random.one(['9007199254740993', '3'])], odd: [oddJson(random)] });
  // One id is a part of the other.
  const id = randomUUID().slice(0, 30);
  realm.users.push(account('long-id', { id: `${id}-12` }), account('short-id', { id: `${id}-1` }));
  const salted = { pairwiseSubAlgorithmSalt: 'salt' };
  const pairwise = {
    name: 'pairwise',
    protocol: 'openid-connect',
    protocolMapper: 'oidc-sha256-pairwise-sub-mapper',
    config: salted,
  };
  const app = (clientId, more) => ({ clientId, secret: 'secret', directAccessGrantsEnabled: true, ...more });
  realm.clients.push(
    app('pairwise', { redirectUris: ['https://pairwise.example/*'], protocolMappers: [pairwise] }),
    app('light', { attributes: { 'client.use.lightweight.access.token.enabled': 'true' } }),
    app('robot', { serviceAccountsEnabled: true }),
  );
  realm.users.push({
    username: 'service-account-robot',
    enabled: true,
    serviceAccountClientId: 'robot',
    realmRoles: ['editor'],
  });
  realm.users = realm.users.filter(({ username }) => username !== 'service-account-rs0');
  for (const [position, client] of realm.clients
    .filter(({ authorizationSettings }) => authorizationSettings)
    .entries()) {
    withRights(realm, FURTHER_RIGHTS[position % FURTHER_RIGHTS.length], client.clientId);
    addTraps(random, client.authorizationSettings);
  }
  return realm;
}

/** Who asks: a user with the client and scope of their login, or a client's service account. */
export function randomCallers({ one }) {
  const login = (client, user = one(USERS)) => ({ user, client, scope: one(['openid', 'phone']) });
  return [
    ...USERS.map((user) => login(one(APPS), user)),
    ...[login('web'), login('web'), login('web', 'short-id'), login('pairwise'), login('light')],
    ...[{ client: 'robot' }, { client: 'rs0' }],
  ];
}

/** The arguments of `authorize()`, but for the token. */
export function randomLocalQuestion(random, client) {
  const { one, some, chance } = random;
  const own = (resource) => resource.scopes.map(({ name }) => name);
  const permission = (resource) => ({
    resource: resource._id,
    scopes: some(chance(0.9) ? own(resource) : SCOPES, 0, 2),
  });
  const { resources } = client.authorizationSettings;
  const first = one(resources);
  const claims = {
    amount: some(['5', '50', '500', '5'], 0, 2),
    region: one(['emea', 'apac', '', 'emea\n']),
    order: JSON.stringify({ total: one([7, 70, ' 7 ']) }),
    text: one(TEXTS),
    json: chance(0.95) ? oddJson(random) : one(['no JSON', '{"n":1} x', '']),
  };
  return {
    permissions: [first, ...(chance(0.15) ? [one([first, one(resources)])] : [])].map(permission),
    claims: Object.fromEntries(Object.entries(claims).filter(() => chance(0.85))),
  };
}
