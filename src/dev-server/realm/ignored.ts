// Finds the settings in an export that would change Keycloak's answers, and that this server does not follow.
import { isObject } from '../../util/json.ts';
import { isKnownMapper } from '../oidc/mappers.ts';
import { BUILT_IN_CLIENTS } from './built-ins.ts';
import { isUsable } from './passwords.ts';
import type { ImportReport } from './report.ts';
import {
  type AuthorizationExport,
  type ClientExport,
  type MapperExport,
  READ_KEYS,
  type RealmExport,
} from './schema.ts';

function isSet(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (isObject(value)) return Object.values(value).some(isSet);
  return ![undefined, false, 'false', '', 0, '0'].includes(value as string);
}

/** Names and labels, which no answer depends on. */
const COSMETIC = ['id', 'name', 'description', 'displayName', 'displayNameHtml', 'baseUrl', 'alwaysDisplayInConsole'];

/** Attributes of a client that the server follows, or that Keycloak sets on every client to no effect here. */
const KNOWN_CLIENT_ATTRIBUTES =
  /^(?:access\.token\.lifespan|access\.token\.header\.type\.rfc9068|allow\.token\.introspection\.without\.audience\.check|client\.introspection\.response\.allow\.jwt\.claim\.enabled|client\.use\.lightweight\.access\.token\.enabled|client_credentials\.use_refresh_token|dpop\.bound\.access\.tokens|pkce\.code\.challenge\.method|post\.logout\.redirect\.uris|use\.refresh\.tokens|client\.secret\.creation\.time|realm_client|(?:back|front)channel\.logout\.session\.required)$/;

function unreadKeys(object: object, known: readonly string[]): string[] {
  return Object.entries(object)
    .filter(([key, value]) => isSet(value) && !known.includes(key) && !COSMETIC.includes(key))
    .map(([key]) => key);
}

/** A full export has dozens of settings in each of these families. */
const FAMILY = /^((?:attributes\.)?(?:otp|webAuthn|oauth2Device|actionToken|ciba|accessCodeLifespan)).+/;

function reportKeys(keys: readonly string[], place: string, report: ImportReport): void {
  const names = new Set(keys.map((key) => key.replace(FAMILY, '$1*')));
  if (names.size > 0) report.ignore(place, `the settings ${[...names].join(', ')}`);
}

/** Here an unread member is most likely a typo, and one such as `logik` would turn a policy around. */
function reportAuthorization(settings: AuthorizationExport, place: string, report: ImportReport): void {
  reportKeys(unreadKeys(settings, [...READ_KEYS.authorizationSettings, 'clientId']), place, report);
  for (const list of ['resources', 'policies'] as const)
    for (const [position, item] of settings[list].entries())
      reportKeys(unreadKeys(item, READ_KEYS[list]), `${place}.${list}[${position}] ("${item.name}")`, report);
  const lastPositions = new Map(settings.policies.map(({ name }, position) => [name, position]));
  for (const [position, { name }] of settings.policies.entries())
    if (lastPositions.get(name) !== position)
      report.ignore(`${place}.policies[${position}] ("${name}")`, 'the whole policy, since a later one has its name');
}

function reportMappers(mappers: readonly MapperExport[], place: string, report: ImportReport): void {
  for (const { name, protocolMapper } of mappers)
    if (!isKnownMapper(protocolMapper)) report.ignore(place, `the mapper "${name ?? ''}" of type ${protocolMapper}`);
}

function reportClient(client: ClientExport, place: string, report: ImportReport): void {
  if (client.protocol !== 'openid-connect') {
    report.ignore(place, `the whole client, whose protocol is ${client.protocol}`);
    return;
  }
  reportMappers(client.protocolMappers, place, report);
  const read = [...READ_KEYS.client, 'nodeReRegistrationTimeout'];
  const keys = [
    ...unreadKeys(client, read),
    ...(client.consentRequired ? ['consentRequired'] : []),
    ...unreadKeys(client.attributes, []).filter((key) => !KNOWN_CLIENT_ATTRIBUTES.test(key)),
  ];
  reportKeys(keys, place, report);
  if (!client.publicClient && client.clientAuthenticatorType !== 'client-secret')
    report.ignore(place, `the authenticator ${client.clientAuthenticatorType}, so the client cannot authenticate`);
}

function reportUsers({ users }: RealmExport, report: ImportReport): void {
  const read = [...READ_KEYS.user, 'createdTimestamp'];
  for (const [position, user] of users.entries()) {
    const place = `users[${position}] ("${user.username}")`;
    if (!user.credentials.every(isUsable))
      report.ignore(place, 'credentials other than a password in clear or hashed with PBKDF2');
    const keys = [...unreadKeys(user, read), ...(isSet(user.requiredActions) ? ['requiredActions'] : [])];
    reportKeys(keys, place, report);
  }
}

export function reportIgnored(realm: RealmExport, report: ImportReport): void {
  const keys = [
    ...unreadKeys(realm, READ_KEYS.realm),
    ...unreadKeys(realm.attributes, []).map((key) => `attributes.${key}`),
  ];
  reportKeys(keys, 'realm', report);
  for (const [position, client] of realm.clients.entries()) {
    if (BUILT_IN_CLIENTS.includes(client.clientId)) continue;
    reportClient(client, `clients[${position}] ("${client.clientId}")`, report);
    if (client.authorizationSettings)
      reportAuthorization(client.authorizationSettings, `clients[${position}].authorizationSettings`, report);
  }
  for (const [position, { name, protocol, protocolMappers }] of (realm.clientScopes ?? []).entries()) {
    const place = `clientScopes[${position}] ("${name}")`;
    if (protocol === 'openid-connect') reportMappers(protocolMappers, place, report);
    else report.ignore(place, `the whole scope, whose protocol is ${protocol}`);
  }
  reportUsers(realm, report);
}
