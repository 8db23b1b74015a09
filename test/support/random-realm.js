// Seeded random realms over every policy type, strategy and mode. Ids are fresh, since Keycloak wants them unique.
import { randomUUID } from 'node:crypto';

export function seededRandom(seed) {
  let state = seed;
  // Mulberry32.
  function next() {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }
  const between = (least, most) => least + Math.floor(next() * (most - least + 1));
  const one = (items) => items[between(0, items.length - 1)];
  function some(items, least, most) {
    const rest = [...items];
    const length = Math.min(between(least, most), rest.length);
    return Array.from({ length }, () => rest.splice(between(0, rest.length - 1), 1)[0]);
  }
  return { between, one, some, chance: (share) => next() < share };
}

export const USERS = ['u0', 'u1', 'u2', 'u3', 'u4'];
export const SCOPES = ['read', 'write', 'delete', 'audit', 'unused'];
export const TYPES = ['doc', 'photo'];
export const REALM_ROLES = ['editor', 'viewer', 'staff', 'chief'];
export const GROUPS = ['/staff', '/staff/night', '/staffing', '/guests', '/guests/staff'];
export const APPS = ['web', 'mobile', 'kiosk'];
export const POLICY_TYPES = ['user', 'role', 'client', 'client-scope', 'group', 'time', 'regex', 'script'];
const CLIENT_ROLES = ['pilot', 'crew'];
const STRATEGIES = ['UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS'];
const MODES = ['ENFORCING', 'PERMISSIVE', 'ENFORCING', 'PERMISSIVE', 'ENFORCING', 'ENFORCING', 'DISABLED'];
const SCRIPTS = ['add-claims.js', 'describe.js', 'owner-only.js', 'realm-lookup.js', 'small-amount.js'];
const URIS = ['/*', '/a', '/a/*', '/a/b/*', '/a/{id}', '/a/{id}/c', '/A/B', '/p/*.html', '/t/{x}/{y}', '/t/{x}/*'];

const TOKEN_PATTERNS = [
  ['department', ['sales', 's.*', '(?i)SALES|ops', '\\p{Lower}+', 'sale']],
  ['preferred_username', ['u[0-2]', '^u\\d$', '\\Qu1\\E', '[^a-t]\\w']],
  ['tags', ['red', 'blue']],
  ['email_verified', ['true']],
  ['profile_data.level', ['[12]', '3']],
  ['profile_data.teams[1]', ['b', 'a']],
  ['profile_data.teams', ['\\[a, b\\]', 'a']],
  ['realm_access.roles', ['.*editor.*']],
  ['missing', ['.*']],
];
const PUSHED_PATTERNS = [
  ['amount', ['\\d{1,2}', '\\d+', '5\\s?0']],
  ['region', ['emea', 'e.*|apac', '']],
  ['order.total', ['7', '\\d']],
  ['kc.client.id', ['web']],
];

function timeConfig({ some, one }) {
  const now = new Date();
  const year = now.getFullYear();
  const around = (field, value) =>
    one([
      { [field]: value },
      { [field]: value + 1 },
      { [field]: 0, [`${field}End`]: value },
      { [field]: value, [`${field}End`]: value + 9 },
      { [field]: value, [`${field}End`]: value - 1 },
      { [`${field}End`]: 0 },
    ]);
  const parts = [
    { nbf: one([`${year - 1}-06-01 10:00:00`, `${year - 1}-06-01`, `${year + 1}-06-01`, `${year - 1}-26-01`, '']) },
    { noa: one([`${year + 1}-06-01 10:00:00+02:00`, `${year + 1}-06-01`, `${year - 1}-06-01 10:00:00`]) },
    around('year', year),
    around('month', now.getMonth() + 1),
    around('dayMonth', now.getDate()),
    around('hour', now.getHours()),
    around('minute', now.getMinutes()),
  ];
  return Object.assign({}, ...some(parts, 1, 2));
}

function randomPolicy(random, type, earlier, clientId) {
  const { one, some, chance } = random;
  const requirements = (ids) => some(ids, 1, 3).map((id) => ({ id, required: chance(0.25) }));
  const regex = (patterns, targetContextAttributes) => {
    const [targetClaim, choices] = one(patterns);
    return { targetClaim, pattern: one(choices), targetContextAttributes };
  };
  const config = {
    user: () => ({ users: some([...USERS, 'service-account-rs0'], 1, 4) }),
    role: () => ({
      roles: requirements([...REALM_ROLES, ...CLIENT_ROLES.map((name) => `web/${name}`), 'uma_authorization', 'gone']),
      fetchRoles: chance(0.3),
    }),
    client: () => ({ clients: some([...APPS, clientId], 1, 3) }),
    'client-scope': () => ({ clientScopes: requirements(['profile', 'email', 'phone', 'address', 'roles']) }),
    group: () => ({
      groups: some(GROUPS, 1, 3).map((path) => ({ path, extendChildren: chance(0.5) })),
      ...(chance(0.6) && { groupsClaim: one(['groups', 'missing']) }),
    }),
    time: () => timeConfig(random),
    regex: () => (chance(0.5) ? regex(TOKEN_PATTERNS, false) : regex(PUSHED_PATTERNS, true)),
    aggregate() {
      // At most one aggregate, since Keycloak takes two routes to the same one for a cycle.
      const aggregates = earlier.filter((name) => name.startsWith('aggregate'));
      const others = earlier.filter((name) => !aggregates.includes(name));
      return { applyPolicies: chance(0.1) ? [] : [...some(aggregates, 0, 1), ...some(others, 1, 3)] };
    },
    script: () => ({}),
  }[type]();
  return {
    name: `${type} ${earlier.length}`,
    type: type === 'script' ? `script-${one(SCRIPTS)}` : type,
    logic: chance(0.3) ? 'NEGATIVE' : 'POSITIVE',
    decisionStrategy: one(STRATEGIES),
    config: encodeConfig(config),
  };
}

/** An export holds every value as a string. */
export const encodeConfig = (config) =>
  Object.fromEntries(
    Object.entries(config).map(([key, value]) => [key, typeof value === 'string' ? value : JSON.stringify(value)]),
  );

function randomResources({ one, some, chance }) {
  const uris = some(URIS, 7, 7);
  const resource = (name, owner) => ({
    _id: randomUUID(),
    name,
    ...(owner && { owner: { name: owner } }),
    ...(chance(0.5) && { type: one(TYPES) }),
    ownerManagedAccess: chance(owner ? 0.75 : 0.15),
    scopes: chance(0.25) ? [] : some(SCOPES.slice(0, -1), 1, 3).map((scope) => ({ name: scope })),
    uris: uris.splice(0, 1),
    attributes: chance(0.5) ? { level: ['high'] } : {},
  });
  // Two of the users' resources have the same name as one of the server's.
  return [
    ...['r0', 'r-1'].map((name) => resource(name, one(USERS))),
    ...['r0', 'r-1', 'r2', 'r3', 'r4', 'r5', 'r6'].map((name) => resource(name)),
    ...['mine', 'yours'].map((name) => resource(name, one(USERS))),
  ];
}

function randomPermission({ one, some, chance }, position, resources, policies) {
  const ids = (most) => some(resources, 1, most).map(({ _id }) => _id);
  const scopes = some(SCOPES, 1, 2);
  const [type, config] = one([
    ['resource', { resources: ids(2) }],
    ['resource', { resources: ids(3) }],
    ['resource', { defaultResourceType: one(TYPES) }],
    ['scope', { scopes }],
    ['scope', { scopes, resources: ids(1) }],
    ['scope', { scopes, resources: ids(2) }],
    ['scope', { scopes, defaultResourceType: one(TYPES) }],
  ]);
  return {
    name: `permission ${position}`,
    type,
    logic: chance(0.1) ? 'NEGATIVE' : 'POSITIVE',
    decisionStrategy: one([...STRATEGIES, 'AFFIRMATIVE']),
    config: encodeConfig({ ...config, applyPolicies: chance(0.06) ? [] : some(policies, 1, 3) }),
  };
}

function randomResourceServer(random, position, seed) {
  const types = [...POLICY_TYPES, 'role', 'group', 'regex'];
  const policies = [];
  const names = () => policies.map(({ name }) => name);
  for (const type of [...types, 'aggregate', 'aggregate', 'aggregate'])
    policies.push(randomPolicy(random, type, names(), `rs${position}`));
  const resources = randomResources(random);
  const permissions = Array.from({ length: random.between(6, 14) }, (_, each) =>
    randomPermission(random, each, resources, names()),
  );
  return {
    id: randomUUID(),
    clientId: `rs${position}`,
    secret: 'secret',
    serviceAccountsEnabled: true,
    authorizationServicesEnabled: true,
    directAccessGrantsEnabled: true,
    authorizationSettings: {
      policyEnforcementMode: MODES[position % MODES.length],
      decisionStrategy: (position + seed) % 2 === 0 ? 'UNANIMOUS' : 'AFFIRMATIVE',
      allowRemoteResourceManagement: true,
      scopes: SCOPES.map((name) => ({ id: randomUUID(), name })),
      resources,
      policies: [...policies, ...permissions],
    },
  };
}

export const mapper = (type, config) => ({
  name: `${type} ${config['claim.name'] ?? ''}`,
  protocol: 'openid-connect',
  protocolMapper: `oidc-${type}-mapper`,
  config: encodeConfig({ 'access.token.claim': true, ...config }),
});

function app(clientId, settings) {
  const attribute = (name, more) =>
    mapper('usermodel-attribute', { 'user.attribute': name, 'claim.name': name, ...more });
  const protocolMappers = [
    attribute('department'),
    attribute('tags', { multivalued: true }),
    attribute('profile_data', { 'jsonType.label': 'JSON' }),
    ...(clientId === 'kiosk'
      ? []
      : [mapper('group-membership', { 'claim.name': 'groups', 'full.path': clientId === 'web' })]),
  ];
  return { clientId, directAccessGrantsEnabled: true, protocolMappers, ...settings };
}

/** Each password is the account's name. */
export const account = (username, settings) => ({
  username,
  enabled: true,
  email: `${username}@acme.example`,
  firstName: username,
  lastName: 'Account',
  credentials: [{ type: 'password', value: username }],
  ...settings,
});

export function randomRealm(seed, resourceServers) {
  const random = seededRandom(seed);
  const { one, some, chance } = random;
  const roles = (most) => ({ realmRoles: some(REALM_ROLES, 0, most), clientRoles: { web: some(CLIENT_ROLES, 0, 1) } });
  const group = (name, subGroups = []) => ({ name, ...roles(1), subGroups });
  const attributes = () => ({
    ...(chance(0.8) && { department: [one(['sales', 'ops', 'Sales'])] }),
    tags: [one(['red', 'blue'])],
    ...(chance(0.8) && { profile_data: [JSON.stringify({ level: one([1, '2', 3]), teams: some(['a', 'b'], 0, 2) })] }),
  });
  return {
    realm: `random-${seed}`,
    enabled: true,
    accessTokenLifespan: 1800,
    roles: {
      realm: REALM_ROLES.map((name) => ({
        name,
        ...(name === 'chief' && { composite: true, composites: { realm: ['editor'], client: { web: ['pilot'] } } }),
      })),
      client: { web: CLIENT_ROLES.map((name) => ({ name })) },
    },
    groups: [group('staff', [group('night')]), group('staffing'), group('guests', [group('staff')])],
    users: [
      {
        username: 'service-account-rs0',
        enabled: true,
        serviceAccountClientId: 'rs0',
        ...roles(2),
        groups: ['/staff'],
      },
      ...USERS.map((name) =>
        account(name, {
          id: randomUUID(),
          emailVerified: chance(0.5),
          ...roles(2),
          groups: some(GROUPS, 0, 2),
          attributes: attributes(),
        }),
      ),
    ],
    scopeMappings: [{ client: 'kiosk', roles: some(REALM_ROLES, 1, 2) }],
    clients: [
      app('web', { secret: 'secret' }),
      app('mobile', { publicClient: true }),
      app('kiosk', { secret: 'secret', fullScopeAllowed: false }),
      ...Array.from({ length: resourceServers }, (_, position) => randomResourceServer(random, position, seed)),
    ],
  };
}
