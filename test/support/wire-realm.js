// The example realm, with what the wire-level tests of test/suite/server need besides.
import { account, encodeConfig, mapper } from './random-realm.js';
import { acmeRealm, clientOf } from './realm.js';

export const OIDC = '/protocol/openid-connect';
export const SHOP_API = { client_id: 'shop-api', client_secret: 'shop-api-secret' };

/** The status and error code of a response. */
export const refusal = ({ status, json }) => [status, json?.error];

export const policy = (name, type, config = {}, more = {}) => ({ name, type, config: encodeConfig(config), ...more });

/** Adds to shop-api a resource that one policy guards. */
export function guard(realm, name, type, config, resource = {}) {
  const { resources, policies } = clientOf(realm).authorizationSettings;
  resources.push({ name, ...resource });
  policies.push(
    policy(`${name} policy`, type, config),
    policy(`${name} permission`, 'resource', { resources: [name], applyPolicies: [`${name} policy`] }),
  );
}

export function wireRealm() {
  const realm = acmeRealm();
  realm.roles.realm.push({
    name: 'lead',
    composite: true,
    composites: { realm: ['editor'], client: { 'shop-api': ['auditor'] } },
  });
  realm.roles.client = { 'shop-api': [{ name: 'auditor' }] };
  realm.groups = [
    { name: 'staff', realmRoles: ['user'], attributes: { site: ['hq'] }, subGroups: [{ name: 'night' }] },
  ];
  realm.users.push(
    account('lead', {
      realmRoles: ['lead', 'offline_access'],
      groups: ['/staff/night'],
      attributes: { department: ['sales'], floor: ['3'], country: ['NZ'] },
    }),
    account('manager', { realmRoles: ['user'], clientRoles: { 'shop-api': ['uma_protection'] } }),
    account('disabled', { enabled: false }),
  );
  const attribute = (name, claim, more) =>
    mapper('usermodel-attribute', { 'user.attribute': name, 'claim.name': claim, ...more });
  const direct = { directAccessGrantsEnabled: true };
  realm.clients.push(
    {
      clientId: 'mapped',
      publicClient: true,
      ...direct,
      protocolMappers: [
        attribute('department', 'org.department', { 'id.token.claim': true }),
        attribute('floor', 'floor', { 'jsonType.label': 'int' }),
        attribute('site', 'sites', { multivalued: true }),
        mapper('group-membership', { 'claim.name': 'groups', 'full.path': true }),
        mapper('hardcoded-claim', { 'claim.name': 'a\\.b', 'claim.value': 'true', 'jsonType.label': 'boolean' }),
        mapper('hardcoded-role', { role: 'admin' }),
        mapper('audience', { 'included.custom.audience': 'https://api.example' }),
      ],
    },
    {
      clientId: 'narrow',
      publicClient: true,
      ...direct,
      fullScopeAllowed: false,
      defaultClientScopes: ['basic', 'roles'],
    },
    {
      clientId: 'light',
      secret: 'light-secret',
      ...direct,
      attributes: {
        'client.use.lightweight.access.token.enabled': 'true',
        'allow.token.introspection.without.audience.check': 'true',
        'access.token.header.type.rfc9068': 'true',
      },
    },
    {
      clientId: 'web',
      secret: 'web secret:+%',
      redirectUris: ['http://127.0.0.1/app/*'],
      webOrigins: ['https://web.example'],
      serviceAccountsEnabled: true,
    },
    {
      clientId: 'strict',
      publicClient: true,
      redirectUris: ['http://127.0.0.1/cb'],
      attributes: { 'pkce.code.challenge.method': 'S256' },
    },
    { clientId: 'bearer', secret: 'bearer-secret', bearerOnly: true },
    { clientId: 'off', secret: 'off-secret', enabled: false },
  );
  realm.scopeMappings = [{ client: 'narrow', roles: ['editor'] }];
  clientOf(realm, 'other-api').authorizationSettings.allowRemoteResourceManagement = false;
  return realm;
}
