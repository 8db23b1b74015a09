// Protocol mappers: what a client and its scopes put in a token.

import { splitClaimPath } from '../../policy/attributes.ts';
import type { Role } from '../../policy/model.ts';
import { isObject, parseJson } from '../../util/json.ts';
import { type Client, type User, userAttributes, withAncestors } from '../realm/model.ts';
import type { MapperExport } from '../realm/schema.ts';
import type { Claims } from './keys.ts';
import { allowedOrigins } from './origins.ts';

export type Destination = 'access' | 'lightweight' | 'id' | 'userinfo' | 'introspection';

export interface MapperInput {
  readonly user: User;
  readonly client: Client;
  readonly roles: readonly Role[];
  readonly notes: Readonly<Record<string, string | undefined>>;
}

type Config = MapperExport['config'];
type Mapper = (claims: Claims, config: Config, input: MapperInput) => void;

function convert(value: string, type: string | undefined): unknown {
  if (type === 'boolean') return value.toLowerCase() === 'true';
  if (type === 'long' || type === 'int') return /^[+-]?\d+$/.test(value) ? Number(value) : undefined;
  return type === 'JSON' ? parseJson(value) : value;
}

/** Claims that Keycloak lets no mapper change. */
const RESERVED = ['jti', 'typ', 'iat', 'exp', 'iss', 'scope', 'nonce', 'session_state', '__proto__'];

function put(claims: Claims, name: string | undefined, value: unknown, merge = false): void {
  const path = splitClaimPath(name ?? '');
  const last = path.pop();
  if (value === undefined || last === undefined || RESERVED.includes(path[0] ?? last)) return;
  let parent = claims;
  for (const step of path) {
    if (!Object.hasOwn(parent, step) || !isObject(parent[step])) parent[step] = Object.create(null);
    parent = parent[step] as Claims;
  }
  parent[last] = merge && Object.hasOwn(parent, last) ? [...new Set([parent[last], value].flat())] : value;
}

function putValues(
  claims: Claims,
  config: Config,
  values: readonly (string | undefined)[],
  name = config['claim.name'],
): void {
  const converted = values.flatMap((value) => (value === undefined ? [] : [convert(value, config['jsonType.label'])]));
  const several = config.multivalued === 'true';
  if (converted.length > 0) put(claims, name, several ? converted : converted[0], several);
}

export function addAudience(claims: Claims, audience: string | undefined): void {
  if (!audience) return;
  const all = [...new Set([claims.aud ?? [], audience].flat())];
  claims.aud = all.length === 1 ? audience : all;
}

function putRoles(
  claims: Claims,
  config: Config,
  roles: readonly Role[],
  prefix = '',
  name = config['claim.name'],
): void {
  const names = roles.map((role) => prefix + role.name);
  if (names.length === 0) return;
  const several = config.multivalued === 'true';
  put(claims, name, several ? names : `[${names.join(', ')}]`, several);
}

const clientRoles: Mapper = (claims, config, { roles }) => {
  const only = config['usermodel.clientRoleMapping.clientId'];
  for (const clientId of new Set(roles.map((role) => role.clientId))) {
    if (clientId === undefined || (only && only !== clientId)) continue;
    const name = config['claim.name']?.replace('${client_id}', () => clientId.replaceAll('.', '\\.'));
    const prefix = config['usermodel.clientRoleMapping.rolePrefix']?.replace('${client_id}', () => clientId);
    putRoles(
      claims,
      config,
      roles.filter((role) => role.clientId === clientId),
      prefix,
      name,
    );
  }
};

/** The user's own values, else those of the first group that has any; or all of them, if they are to be gathered. */
const attribute: Mapper = (claims, config, { user }) => {
  const name = config['user.attribute'] ?? '';
  const inherited = user.groups.flatMap(withAncestors).map(({ attributes }) => new Map(Object.entries(attributes)));
  const found = [userAttributes(user), ...inherited]
    .map((each) => each.get(name) ?? [])
    .filter((values) => values.length > 0);
  putValues(claims, config, config['aggregate.attrs'] === 'true' ? [...new Set(found.flat())] : (found[0] ?? []));
};

const property: Mapper = (claims, config, { user }) => {
  const { emailVerified, enabled } = user.settings;
  const others = new Map(
    Object.entries({ id: user.id, emailVerified: String(emailVerified), enabled: String(enabled) }),
  );
  const name = config['user.attribute'] ?? '';
  putValues(claims, config, [others.get(name) ?? userAttributes(user).get(name)?.[0]]);
};

const address: Mapper = (claims, config, { user }) => {
  const parts = ['formatted', 'street', 'locality', 'region', 'postal_code', 'country'].flatMap((part) => {
    const value = userAttributes(user).get(config[`user.attribute.${part}`] ?? part)?.[0];
    return value === undefined ? [] : [[part === 'street' ? 'street_address' : part, value]];
  });
  if (parts.length > 0) claims.address = Object.fromEntries(parts);
};

const MAPPERS = new Map<string, Mapper>(
  Object.entries<Mapper>({
    sub: (claims, _, { user }) => put(claims, 'sub', user.id),
    acr: (claims) => put(claims, 'acr', '1'),
    address,
    audience: (claims, config) =>
      addAudience(claims, config['included.client.audience'] || config['included.custom.audience']),
    'audience-resolve'(claims, _, { roles, client }) {
      for (const { clientId } of roles) if (clientId !== client.clientId) addAudience(claims, clientId);
    },
    'allowed-origins'(claims, _, { client }) {
      const origins = allowedOrigins(client);
      if (origins.length > 0) claims['allowed-origins'] = origins;
    },
    'full-name'(claims, _, { user: { settings } }) {
      put(claims, 'name', [settings.firstName, settings.lastName].filter(Boolean).join(' ') || undefined);
    },
    'group-membership'(claims, config, { user }) {
      const groups = user.groups.map((group) => (config['full.path'] === 'true' ? group.path : group.name));
      putValues(claims, { ...config, multivalued: 'true' }, groups);
    },
    'hardcoded-claim': (claims, config) => putValues(claims, config, [config['claim.value']]),
    'usermodel-attribute': attribute,
    'usermodel-property': property,
    'usermodel-client-role': clientRoles,
    'usermodel-realm-role'(claims, config, { roles }) {
      const own = roles.filter(({ clientId }) => clientId === undefined);
      putRoles(claims, config, own, config['usermodel.realmRoleMapping.rolePrefix']);
    },
    'usersessionmodel-note'(claims, config, { notes }) {
      const name = config['user.session.note'] ?? '';
      if (Object.hasOwn(notes, name)) putValues(claims, config, [notes[name]]);
    },
  }).map(([type, mapper]) => [`oidc-${type}-mapper`, mapper]),
);

export const HARDCODED_ROLE = 'oidc-hardcoded-role-mapper';
/** These two apply to an access token unless they are switched off. */
const ON_BY_DEFAULT = ['oidc-audience-resolve-mapper', 'oidc-allowed-origins-mapper'];

export const isKnownMapper = (type: string): boolean => MAPPERS.has(type) || type === HARDCODED_ROLE;

function appliesTo(destination: Destination, { protocolMapper, config }: MapperExport): boolean {
  const access = config['access.token.claim'] ?? String(ON_BY_DEFAULT.includes(protocolMapper));
  const switches = {
    access,
    lightweight: config['lightweight.claim'],
    id: config['id.token.claim'],
    userinfo: config['userinfo.token.claim'] ?? config['id.token.claim'],
    introspection: config['introspection.token.claim'] ?? access,
  };
  return switches[destination] === 'true';
}

export function applyMappers(
  claims: Claims,
  mappers: readonly MapperExport[],
  destination: Destination,
  input: MapperInput,
): Claims {
  for (const mapper of mappers)
    if (appliesTo(destination, mapper)) MAPPERS.get(mapper.protocolMapper)?.(claims, mapper.config, input);
  return claims;
}
