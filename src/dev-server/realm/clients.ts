// Imports client scopes, clients, and the roles that each may put in a token.
import { randomBytes, randomUUID } from 'node:crypto';
import { BUILT_IN_SCOPES, DEFAULT_SCOPES, OPTIONAL_SCOPES } from './built-ins.ts';
import type { Client, ClientScope } from './model.ts';
import type { ImportReport } from './report.ts';
import type { RoleCatalog } from './roles.ts';
import type { ClientExport, RealmExport } from './schema.ts';

/** Keycloak 25 moved `sub` into the scope `basic`. It adds that to every client of an older export that lacks it. */
const predatesBasicScope = ({ keycloakVersion = '', clientScopes }: RealmExport): boolean =>
  Number.parseInt(keycloakVersion, 10) < 25 &&
  clientScopes !== undefined &&
  clientScopes.every(({ name }) => name !== 'basic');

/** As in Keycloak, settings switch authorization on, and that makes the client an ordinary confidential one. */
export function settleAuthorization(client: ClientExport, position: number, report: ImportReport): void {
  if (!client.authorizationSettings && !client.authorizationServicesEnabled) return;
  for (const key of ['publicClient', 'bearerOnly'] as const)
    if (client[key]) report.ignore(`clients[${position}] ("${client.clientId}")`, `${key}, since it has authorization`);
  if (client.publicClient) client.secret = undefined;
  Object.assign(client, { authorizationServicesEnabled: true, publicClient: false, bearerOnly: false });
}

export const hasServiceAccount = ({ serviceAccountsEnabled, authorizationServicesEnabled }: ClientExport): boolean =>
  serviceAccountsEnabled || authorizationServicesEnabled;

export function importClientScopes(realm: RealmExport, roles: RoleCatalog, report: ImportReport): ClientScope[] {
  const declared = realm.clientScopes ?? BUILT_IN_SCOPES;
  report.requireUnique('clientScopes', declared, 'name', ({ name }) => name);
  const always = ['offline_access', ...(predatesBasicScope(realm) ? ['basic', 'service_account'] : [])];
  const added = BUILT_IN_SCOPES.filter(
    ({ name }) => always.includes(name) && declared.every((scope) => scope.name !== name),
  );
  return [...declared, ...added]
    .filter(({ protocol }) => protocol === 'openid-connect')
    .map(({ id = randomUUID(), name, attributes, protocolMappers }) => ({
      id,
      name,
      inTokenScope: attributes['include.in.token.scope'] !== 'false',
      mappers: protocolMappers,
      roles: name === 'offline_access' ? [roles.get('clientScopes', undefined, name)] : [],
    }));
}

function scopeNames(realm: RealmExport, client: ClientExport): { defaults: string[]; optional: readonly string[] } {
  const ownList = client.defaultClientScopes ?? client.optionalClientScopes;
  const builtIn = realm.clientScopes === undefined;
  const realmDefaults = [...(builtIn ? DEFAULT_SCOPES : []), ...(realm.defaultDefaultClientScopes ?? [])];
  const realmOptional = [
    ...(builtIn ? OPTIONAL_SCOPES : ['offline_access']),
    ...(realm.defaultOptionalClientScopes ?? []),
  ];
  return {
    defaults: [
      ...(ownList ? (client.defaultClientScopes ?? []) : realmDefaults),
      ...(predatesBasicScope(realm) ? ['basic'] : []),
      ...(hasServiceAccount(client) ? ['service_account'] : []),
    ],
    optional: ownList ? (client.optionalClientScopes ?? []) : realmOptional,
  };
}

export function importClients(
  realm: RealmExport,
  scopes: readonly ClientScope[],
  report: ImportReport,
): Map<string, Client> {
  report.requireUnique('clients', realm.clients, 'clientId', ({ clientId }) => clientId);
  report.requireUnique('clients', realm.clients, 'id', ({ id }) => id);
  const clients = new Map<string, Client>();
  for (const [position, settings] of realm.clients.entries()) {
    if (settings.protocol !== 'openid-connect') continue;
    const { id = randomUUID(), clientId, secret = randomBytes(24).toString('base64url') } = settings;
    const { defaults, optional } = scopeNames(realm, settings);
    for (const name of [...(settings.defaultClientScopes ?? []), ...(settings.optionalClientScopes ?? [])]) {
      if ([...scopes, ...(realm.clientScopes ?? [])].every((scope) => scope.name !== name))
        report.ignore(
          `clients[${position}] ("${clientId}")`,
          `the client scope "${name}", which the realm does not have`,
        );
    }
    clients.set(clientId, {
      id,
      clientId,
      secret,
      settings,
      defaultScopes: scopes.filter(({ name }) => defaults.includes(name)),
      optionalScopes: scopes.filter(({ name }) => optional.includes(name) && !defaults.includes(name)),
      roles: [],
    });
  }
  return clients;
}

export function importScopeMappings(
  realm: RealmExport,
  holders: { clients: ReadonlyMap<string, Client>; clientScopes: readonly ClientScope[] },
  roles: RoleCatalog,
): void {
  const lists = [[undefined, realm.scopeMappings] as const, ...Object.entries(realm.clientScopeMappings)];
  for (const [roleClientId, mappings] of lists) {
    for (const { client, clientScope, roles: names } of mappings) {
      const holder = holders.clients.get(client ?? '') ?? holders.clientScopes.find(({ name }) => name === clientScope);
      holder?.roles.push(...names.map((name) => roles.get('clientScopeMappings', roleClientId, name)));
    }
  }
  for (const client of holders.clients.values())
    client.roles.push(...roles.all.filter(({ clientId }) => clientId === client.clientId));
}
