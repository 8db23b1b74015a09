import * as z from 'zod';
import { credentialsSchema, secret } from './credentials.ts';
import { block, httpUrl, integer, oneOrMore, text } from './values.ts';

export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
export const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';

const GRANT_TYPES = new Map([
  ['client-credentials', 'client_credentials'],
  ['client_credentials', 'client_credentials'],
  ['password', 'password'],
  ['refresh', 'refresh_token'],
  ['refresh_token', 'refresh_token'],
  ['token-exchange', TOKEN_EXCHANGE],
  ['jwt-bearer', JWT_BEARER],
]);

/** The parameter that carries `token`, by grant type. */
export const TOKEN_PARAMETERS = new Map([
  ['refresh_token', 'refresh_token'],
  [TOKEN_EXCHANGE, 'subject_token'],
  [JWT_BEARER, 'assertion'],
]);

const RESERVED_PARAMETERS = /^(grant_type|client_(id|secret|assertion|assertion_type))$/;

/** The `grant_type` that goes on the wire. */
export const grantTypeOf = (grant: string): string => GRANT_TYPES.get(grant) ?? grant;

/** Which token to ask for, and how. */
export const grantKeys = {
  grant: text
    .refine(
      // RFC 6749, section 4.5: any other grant is named by a URI. This catches a misspelt one.
      (grant) => GRANT_TYPES.has(grant) || grant === 'authorization_code' || grant.includes(':'),
      'must be client-credentials, password, refresh, token-exchange, jwt-bearer, or the URI of another grant',
    )
    .default('client-credentials')
    .describe('client-credentials, password, refresh, token-exchange, jwt-bearer, or the URI of another grant.'),
  scope: oneOrMore(text).optional().describe('The scopes to ask for.'),
  audience: oneOrMore(text).optional().describe('The "audience" parameter, as token exchange takes it.'),
  username: text.optional().describe('The account, for the password grant.'),
  password: secret.optional().describe("The account's password, for the password grant."),
  token: secret.optional().describe('What the grant trades in: the refresh token, subject token or assertion.'),
  parameters: z
    .record(z.string(), oneOrMore(secret), 'must be an object, written in { }')
    .default({})
    .describe('Further form parameters. A list repeats the parameter.'),
  margin: integer(0)
    .default(30)
    .describe("Seconds before expiry at which renewal starts, at most half the token's life."),
};

export type GrantSettings = z.output<z.ZodObject<typeof grantKeys>>;

export function checkGrant(settings: GrantSettings, context: z.RefinementCtx): void {
  const fault = (message: string, ...path: string[]): void => context.addIssue({ code: 'custom', message, path });
  const { grant, parameters } = settings;
  const type = grantTypeOf(grant);
  const needs = { username: type === 'password', password: type === 'password', token: TOKEN_PARAMETERS.has(type) };
  for (const key of ['username', 'password', 'token'] as const) {
    if (needs[key] && settings[key] === undefined) fault(`is missing. The grant ${grant} needs it`, key);
    if (!needs[key] && settings[key] !== undefined) fault(`has no effect with the grant ${grant}. Set "grant"`, key);
  }
  for (const name of Object.keys(parameters))
    if (RESERVED_PARAMETERS.test(name)) fault('is set by "grant", "resource" or "credentials"', 'parameters', name);
}

const namedClient = block({
  ...grantKeys,
  resource: text.optional().describe("The client id. Default: this application's, with its credentials."),
  credentials: credentialsSchema.optional().describe('The credentials of that client; none for a public one.'),
  realm: text.optional().describe('Another realm. It needs "resource".'),
  'auth-server-url': httpUrl.optional().describe('Another Keycloak. It needs "resource".'),
  issuer: httpUrl.optional().describe('Alone, another OpenID provider, found by discovery. It needs "resource".'),
  'token-endpoint': httpUrl
    .optional()
    .describe('The token endpoint of a server without discovery. It needs "resource".'),
  'revocation-endpoint': httpUrl.optional().describe('The revocation endpoint that goes with "token-endpoint".'),
});

export type NamedClient = z.output<typeof namedClient>;

/** Whether the client's tokens come from another server or realm than the application's. */
export function isElsewhere(client: NamedClient): boolean {
  return (client.realm ?? client['auth-server-url'] ?? client.issuer ?? client['token-endpoint']) !== undefined;
}

function checkServer(client: NamedClient, context: z.RefinementCtx): void {
  const fault = (key: string, message: string): void => context.addIssue({ code: 'custom', message, path: [key] });
  if (isElsewhere(client) && client.resource === undefined)
    fault('resource', "is missing. This application's own credentials never go to another realm or server");
  if (client['token-endpoint'] && (client.realm ?? client['auth-server-url']))
    fault('token-endpoint', 'cannot go with "realm" or "auth-server-url". Keep one of them');
  if (client['revocation-endpoint'] && !client['token-endpoint'])
    fault('revocation-endpoint', 'needs "token-endpoint"');
}

export const clientsSchema = z
  .record(z.string(), namedClient.superRefine(checkGrant).superRefine(checkServer), 'must be an object, written in { }')
  .describe('Named clients for outgoing calls.');
