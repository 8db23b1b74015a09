import * as z from 'zod';
import { boundTokenKeys } from './bound-tokens.ts';
import { clientsSchema } from './clients.ts';
import { credentialsSchema } from './credentials.ts';
import { identitySchema } from './identity.ts';
import { resourceMetadataSchema } from './resource-metadata.ts';
import { anyObject, block, choice, flag, headerText, httpUrl, integer, list, oneOrMore, text } from './values.ts';

const serverUrl = httpUrl
  .refine((url) => !/[?#@]/.test(url), 'must have no query, fragment or password')
  .refine((url) => !/\/realms\/[^/]+\/*$/.test(url), 'must end before /realms/…; the realm goes in "realm"');

const endpoint = (meaning: string) => httpUrl.optional().describe(meaning);

const endpoints = block({
  jwks_uri: endpoint('The signing keys.'),
  authorization_endpoint: endpoint('Where browsers log in.'),
  pushed_authorization_request_endpoint: endpoint('Where authorization requests are pushed.'),
  token_endpoint: endpoint('Where tokens are obtained.'),
  userinfo_endpoint: endpoint('UserInfo.'),
  introspection_endpoint: endpoint('Token introspection.'),
  revocation_endpoint: endpoint('Token revocation.'),
  end_session_endpoint: endpoint('Where browsers log out.'),
});

const providerModule = block({
  name: text.describe('A module: a path from this file, or a package name.'),
  enabled: flag.default(true).describe('false leaves the module unloaded.'),
  properties: anyObject.default({}).describe("Passed to the factory's init."),
});

/** The top level of keycloak.json. Unknown keys are ignored, since other adapters share the file. */
export const clientSchema = z.object({
  realm: text.optional().describe("The realm's name."),
  'auth-server-url': serverUrl.optional().describe("Keycloak's base URL, as this application reaches it."),
  issuer: oneOrMore(text)
    .optional()
    .describe(
      'The accepted "iss", if auth-server-url is an internal address. Alone, it names another OpenID provider.',
    ),
  resource: text.optional().describe('The client id of this application.'),
  credentials: credentialsSchema.default({}),
  'bearer-only': flag.default(false).describe('Never redirect to a login page.'),
  'autodetect-bearer-only': flag.default(true).describe('Answer scripts and API clients with 401, not a redirect.'),
  'pushed-authorization-requests': flag
    .default(false)
    .describe("Push each login's parameters to the server (RFC 9126), even if discovery does not require it."),
  'public-client': flag.default(false).describe('The client has no credentials.'),
  'verify-token-audience': flag.default(false).describe('Require the client id in a token\'s "aud".'),
  audience: oneOrMore(text).optional().describe('Require one of these in a token\'s "aud".'),
  'realm-public-key': text
    .optional()
    .describe('A public key (base64, PEM or JWK text) in place of the published ones.'),
  'shared-secret': text
    .min(32, 'must have at least 32 characters')
    .optional()
    .describe("The HMAC secret of the application's own tokens. Not for a Keycloak realm."),
  endpoints: endpoints.optional().describe("Another provider's endpoints, in place of discovery."),
  'min-time-between-jwks-requests': integer(0)
    .default(10)
    .describe('Seconds after a fetch of the keys before an unknown key id may cause another.'),
  'clock-tolerance': integer(0).default(0).describe('Seconds by which "exp" and "nbf" may be off.'),
  'token-header': headerText
    .regex(/^[\w-]+$/, 'must be a header name')
    .toLowerCase()
    .default('authorization')
    .describe('The request header that holds the token.'),
  'token-query-parameter': text
    .regex(/^[\w.-]+$/, 'must be the name of a parameter, such as "access_token"')
    .refine((name) => !/^(true|false)$/.test(name), 'must be the name of a parameter, such as "access_token"')
    .optional()
    .describe('A query parameter that may hold the token of a GET, for EventSource and WebSocket.'),
  ...boundTokenKeys,
  'resource-metadata': resourceMetadataSchema,
  'online-introspection': flag.default(false).describe('Ask the server whether each token is still active.'),
  'principal-attribute': text.optional().describe("The claim that holds the principal's name."),
  'use-resource-role-mappings': flag
    .default(false)
    .describe("Give the principal this client's roles, not the realm's."),
  clients: clientsSchema.default({}),
  identity: identitySchema.prefault({}),
  'connection-pool-size': integer(1).default(64).describe('The most connections to Keycloak.'),
  'max-waiting-calls': integer(1).default(1000).describe('The most calls under way or queued; beyond it, 503 at once.'),
  'socket-timeout-millis': integer(-1).default(5000).describe('The limit for one whole call, in ms.'),
  'decision-timeout-millis': integer(1)
    .optional()
    .describe('The limit for one whole decision, in ms. Default: 15000, or three calls if that is longer.'),
  'proxy-url': httpUrl.optional().describe('An HTTP proxy for the calls to Keycloak.'),
  truststore: text.optional().describe('Certificate authorities to trust: a PEM file, or PEM text.'),
  'ssl-required': choice('all', 'external', 'none')
    .default('external')
    .describe('all refuses plain HTTP to Keycloak; external warns unless the address is private.'),
  'enable-cors': flag.default(false).describe('Answer preflights, and admit the origins that the token lists.'),
  'cors-max-age': integer(-1).optional().describe('Access-Control-Max-Age, in seconds.'),
  'cors-allowed-methods': headerText.optional().describe('Access-Control-Allow-Methods. Default: the one asked for.'),
  'cors-allowed-headers': headerText.optional().describe('Access-Control-Allow-Headers. Default: those asked for.'),
  'cors-exposed-headers': headerText.optional().describe('Access-Control-Expose-Headers, besides WWW-Authenticate.'),
  providers: list(providerModule).default([]).describe('Modules that export a claim provider factory.'),
});

export type ClientSettings = z.output<typeof clientSchema>;
export type ProviderModule = z.output<typeof providerModule>;
