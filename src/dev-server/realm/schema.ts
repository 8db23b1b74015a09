// The parts of a realm export that the server reads. Objects are loose: `ignored.ts` reports what else matters.
import { z } from 'zod';
import { renamed } from './spellings.ts';

// Keycloak's JSON reader converts between strings, numbers and booleans, and files typed by hand rely on it.
const asText = (value: unknown): unknown => (['number', 'boolean'].includes(typeof value) ? String(value) : value);
const scalar = z.preprocess(asText, z.string());
const name = z.preprocess(asText, z.string('expected a name').min(1, 'expected a name, which cannot be empty'));
const text = scalar.optional();
const texts = z.array(scalar);
const list = <Item extends z.ZodType>(item: Item) => z.array(item).default([]);

/** It also trims the text of a flag or a number, and reads a blank one as absent. */
function fromText<Schema extends z.ZodType>(schema: Schema) {
  return z.preprocess((value) => (typeof value === 'string' ? value.trim() || undefined : value), schema);
}

const boolean = z.union(
  [z.boolean(), z.stringbool(), z.int().transform(Boolean)],
  'Invalid input: expected true or false',
);
const flag = (absent: boolean) => fromText(boolean.default(absent)).default(absent);
const whole = z.union(
  [
    z.number().transform(Math.trunc),
    z
      .string()
      .regex(/^[+-]?\d+$/)
      .transform(Number),
  ],
  'Invalid input: expected a whole number',
);
const seconds = (absent: number) => fromText(whole.default(absent)).default(absent);
const sessionSeconds = (absent: number) => seconds(absent).transform((value) => (value > 0 ? value : absent));
const settings = z.record(z.string(), scalar).default({});
export const multiValued = z.record(z.string(), z.union([z.array(scalar), scalar.transform((value) => [value])]));
export const strategy = z.enum(['UNANIMOUS', 'AFFIRMATIVE', 'CONSENSUS']);
export const logic = z.enum(['POSITIVE', 'NEGATIVE']);

const rolesByClient = z.record(z.string(), texts).default({});
const roleMappings = { realmRoles: list(name), clientRoles: rolesByClient };
const withClientKey = renamed('application', 'client');

const role = z.looseObject({
  id: text,
  name,
  composites: z.preprocess(withClientKey, z.looseObject({ realm: list(name), client: rolesByClient })).optional(),
});

const groupFields = z.object({ id: text, name, attributes: multiValued.default({}), ...roleMappings });
export type GroupExport = z.output<typeof groupFields> & { subGroups?: GroupExport[] | undefined };
const group: z.ZodType<GroupExport> = groupFields.extend({ subGroups: z.lazy(() => z.array(group).optional()) });

const user = z.looseObject({
  id: text,
  username: name,
  enabled: flag(false),
  email: text,
  emailVerified: flag(false),
  firstName: text,
  lastName: text,
  attributes: multiValued.default({}),
  credentials: list(z.looseObject({ type: text, value: scalar.optional(), secretData: text, credentialData: text })),
  requiredActions: list(name),
  groups: list(name),
  serviceAccountClientId: text,
  notBefore: seconds(0),
  ...roleMappings,
});

const mapper = z.looseObject({ name: text, protocol: text, protocolMapper: name, config: settings });

export const scopeReference = z.union([
  z.looseObject({ id: text, name }),
  name.transform((value) => ({ name: value })),
]);

export const resourceFields = {
  _id: text,
  name,
  displayName: text,
  type: text,
  uri: text,
  uris: texts.optional(),
  icon_uri: text,
  owner: z.union([z.looseObject({ id: text, name: text }), name.transform((id) => ({ id, name: id }))]).optional(),
  ownerManagedAccess: flag(false),
  scopes: z.array(scopeReference).optional(),
  resource_scopes: z.array(scopeReference).optional(),
  attributes: multiValued.optional(),
};
const resource = z.looseObject(resourceFields);

const policy = z.looseObject({
  id: text,
  name,
  type: name,
  logic: logic.optional(),
  decisionStrategy: strategy.optional(),
  config: settings,
  policies: texts.optional(),
  resources: texts.optional(),
  scopes: texts.optional(),
});

const authorizationSettings = z.looseObject({
  allowRemoteResourceManagement: flag(true),
  policyEnforcementMode: z.enum(['ENFORCING', 'PERMISSIVE', 'DISABLED']).default('ENFORCING'),
  decisionStrategy: strategy.default('UNANIMOUS'),
  scopes: list(scopeReference),
  resources: list(resource),
  policies: list(policy),
});

const client = z.looseObject({
  id: text,
  clientId: name,
  enabled: flag(true),
  protocol: z.string().default('openid-connect'),
  clientAuthenticatorType: z.string().default('client-secret'),
  secret: scalar.optional(),
  publicClient: flag(false),
  bearerOnly: flag(false),
  consentRequired: flag(false),
  standardFlowEnabled: flag(true),
  directAccessGrantsEnabled: flag(false),
  serviceAccountsEnabled: flag(false),
  authorizationServicesEnabled: flag(false),
  fullScopeAllowed: fromText(boolean.optional()).optional(),
  defaultRoles: list(name),
  rootUrl: text,
  redirectUris: list(scalar),
  webOrigins: texts.optional(),
  notBefore: seconds(0),
  attributes: settings,
  protocolMappers: list(mapper),
  defaultClientScopes: texts.optional(),
  optionalClientScopes: texts.optional(),
  authorizationSettings: authorizationSettings.optional(),
});

const clientScope = z.looseObject({
  id: text,
  name,
  protocol: z.string().default('openid-connect'),
  attributes: settings,
  protocolMappers: list(mapper),
});

const scopeMapping = z.looseObject({ client: text, clientScope: text, roles: list(name) });

export const realmSchema = z.looseObject({
  realm: z.string('Invalid input: expected the name of the realm. Is this a realm export?').min(1),
  enabled: flag(false),
  keycloakVersion: text,
  notBefore: seconds(0),
  accessTokenLifespan: seconds(300),
  accessCodeLifespan: seconds(60),
  ssoSessionIdleTimeout: sessionSeconds(1800),
  ssoSessionMaxLifespan: sessionSeconds(36_000),
  adminEventsEnabled: flag(false),
  revokeRefreshToken: flag(false),
  refreshTokenMaxReuse: seconds(0),
  loginWithEmailAllowed: flag(true),
  attributes: settings,
  roles: z
    .preprocess(
      withClientKey,
      z.looseObject({ realm: list(role), client: z.record(z.string(), z.array(role)).default({}) }),
    )
    .prefault({}),
  defaultRole: role.optional(),
  defaultRoles: list(name),
  groups: list(group),
  defaultGroups: list(name),
  users: list(z.preprocess(renamed('applicationRoles', 'clientRoles'), user)),
  clients: list(client),
  clientScopes: z.array(clientScope).optional(),
  defaultDefaultClientScopes: texts.optional(),
  defaultOptionalClientScopes: texts.optional(),
  scopeMappings: list(scopeMapping),
  clientScopeMappings: z.record(z.string(), z.array(scopeMapping)).default({}),
});

/** The members that are read, by the kind of object. */
export const READ_KEYS = {
  realm: Object.keys(realmSchema.shape),
  client: Object.keys(client.shape),
  user: Object.keys(user.shape),
  authorizationSettings: Object.keys(authorizationSettings.shape),
  resources: Object.keys(resource.shape),
  policies: Object.keys(policy.shape),
} as const;

export const emptyAuthorizationSettings = (): AuthorizationExport => authorizationSettings.parse({});

export type RealmExport = z.output<typeof realmSchema>;
export type ClientExport = z.output<typeof client>;
export type ClientScopeExport = z.output<typeof clientScope>;
export type MapperExport = z.output<typeof mapper>;
export type UserExport = z.output<typeof user>;
export type ResourceExport = z.output<typeof resource>;
export type AuthorizationExport = z.output<typeof authorizationSettings>;
