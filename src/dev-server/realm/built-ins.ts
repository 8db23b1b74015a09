// What Keycloak adds to a realm whose file leaves it out.
import type { ClientScopeExport, MapperExport } from './schema.ts';

type Audiences = readonly ('access' | 'id' | 'userinfo')[];

function mapper(
  type: string,
  config: Record<string, string> = {},
  into: Audiences = ['access', 'id', 'userinfo'],
): MapperExport {
  const flags = ['access', 'id', 'userinfo'] as const;
  const targets = Object.fromEntries(flags.map((token) => [`${token}.token.claim`, String(into.includes(token))]));
  return { protocolMapper: `oidc-${type}-mapper`, config: { ...targets, ...config } };
}

const attribute = (source: string, claim = source, type = 'String'): MapperExport =>
  mapper('usermodel-attribute', { 'user.attribute': source, 'claim.name': claim, 'jsonType.label': type });

const note = (source: string, claim = source, type = 'String'): MapperExport =>
  mapper('usersessionmodel-note', { 'user.session.note': source, 'claim.name': claim, 'jsonType.label': type }, [
    'access',
    'id',
  ]);

const roles = (kind: 'realm' | 'client', claim: string, into: Audiences = ['access']): MapperExport =>
  mapper(`usermodel-${kind}-role`, { 'claim.name': claim, multivalued: 'true' }, into);

function scope(name: string, inTokenScope: boolean, protocolMappers: MapperExport[]): ClientScopeExport {
  const attributes = { 'include.in.token.scope': String(inTokenScope) };
  return { name, protocol: 'openid-connect', attributes, protocolMappers };
}

export const BUILT_IN_SCOPES: readonly ClientScopeExport[] = [
  scope('basic', false, [mapper('sub', {}, ['access']), note('AUTH_TIME', 'auth_time', 'long')]),
  scope('acr', false, [mapper('acr', {}, ['access', 'id'])]),
  scope('web-origins', false, [mapper('allowed-origins', {}, ['access'])]),
  scope('service_account', false, [note('client_id'), note('clientHost'), note('clientAddress')]),
  scope('roles', false, [
    roles('realm', 'realm_access.roles'),
    roles('client', 'resource_access.${client_id}.roles'),
    mapper('audience-resolve', {}, ['access']),
  ]),
  scope('email', true, [
    attribute('email'),
    mapper('usermodel-property', {
      'user.attribute': 'emailVerified',
      'claim.name': 'email_verified',
      'jsonType.label': 'boolean',
    }),
  ]),
  scope('profile', true, [
    mapper('full-name'),
    attribute('username', 'preferred_username'),
    attribute('firstName', 'given_name'),
    attribute('lastName', 'family_name'),
    attribute('middleName', 'middle_name'),
    attribute('updatedAt', 'updated_at', 'long'),
    ...['nickname', 'profile', 'picture', 'website', 'gender', 'birthdate', 'zoneinfo', 'locale'].map((name) =>
      attribute(name),
    ),
  ]),
  scope('address', true, [mapper('address')]),
  scope('phone', true, [
    attribute('phoneNumber', 'phone_number'),
    attribute('phoneNumberVerified', 'phone_number_verified', 'boolean'),
  ]),
  scope('microprofile-jwt', true, [attribute('username', 'upn'), roles('realm', 'groups', ['access', 'id'])]),
  scope('offline_access', true, []),
];

export const DEFAULT_SCOPES: readonly string[] = ['profile', 'email', 'roles', 'web-origins', 'acr', 'basic'];
export const OPTIONAL_SCOPES: readonly string[] = ['offline_access', 'address', 'phone', 'microprofile-jwt'];

/** The roles of Keycloak's own clients, each with the roles of the same client that it contains. */
export const BUILT_IN_ROLES = {
  account: {
    'view-profile': [],
    'manage-account': ['manage-account-links'],
    'manage-consent': ['view-consent'],
    'view-applications': [],
    'view-groups': [],
    'delete-account': [],
  },
  broker: { 'read-token': [] },
  'realm-management': {
    'view-users': ['query-users', 'query-groups'],
    'view-clients': ['query-clients'],
    'view-organizations': ['query-organizations'],
  },
} satisfies Record<string, Record<string, string[]>>;

/** What realm-management's `realm-admin` contains. */
export const ADMIN_ROLES: readonly string[] = [
  'create-client',
  'impersonation',
  ...['authorization', 'clients', 'events', 'identity-providers', 'organizations', 'realm', 'users'].flatMap((area) => [
    `view-${area}`,
    `manage-${area}`,
  ]),
  ...['clients', 'groups', 'organizations', 'realms', 'users'].map((area) => `query-${area}`),
];

/** Keycloak's own clients. Their roles may be named in a file that does not list them. */
export const BUILT_IN_CLIENTS: readonly string[] = [
  'account',
  'account-console',
  'admin-cli',
  'admin-permissions',
  'broker',
  'realm-management',
  'security-admin-console',
];
