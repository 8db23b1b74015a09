import { resolve } from 'node:path';
import { type Config, partWith } from '../../config/config.ts';
import { ConfigError } from '../../errors.ts';
import type { JsonObject } from '../../util/json.ts';

/** What a client says of itself (RFC 7591, section 2). Any other member is passed on as it is. */
export interface ClientMetadata {
  readonly client_name?: string;
  readonly redirect_uris?: readonly string[];
  /** On Keycloak, `urn:ietf:params:oauth:grant-type:uma-ticket` switches authorization on. */
  readonly grant_types?: readonly string[];
  readonly response_types?: readonly string[];
  /** Default: `client_secret_basic`. */
  readonly token_endpoint_auth_method?: string;
  readonly [member: string]: unknown;
}

/** How this application reaches the server; a registered client reaches it the same way. */
const SERVER_KEYS = ['realm', 'auth-server-url', 'issuer', 'ssl-required', 'proxy-url', 'truststore'] as const;

function credentialKeys(metadata: ClientMetadata, secret: string | undefined): JsonObject {
  const { token_endpoint_auth_method: method = 'client_secret_basic' } = metadata;
  if (method === 'none') return { 'public-client': true };
  if (secret !== undefined) {
    if (method === 'client_secret_basic') return { credentials: { secret } };
    if (method === 'client_secret_post') return { credentials: { secret, method: 'post' } };
    const algorithm = metadata.token_endpoint_auth_signing_alg ?? 'HS256';
    if (method === 'client_secret_jwt') return { credentials: { 'secret-jwt': { secret, algorithm } } };
  }
  throw new ConfigError(`config(): the server does not hold what ${method} needs. Pass it as { credentials }.`);
}

/** A keycloak.json for a registered client. */
export function configFor(
  config: Config,
  registered: { clientId: string; clientSecret: string | undefined; metadata: ClientMetadata },
  extra: JsonObject,
): JsonObject {
  const { client } = config;
  const server: JsonObject = {};
  for (const key of SERVER_KEYS) if (client[key] !== undefined) server[key] = client[key];
  // An object's paths start from the working directory, and this one may have started from a file.
  if (client.truststore && !client.truststore.includes('-----BEGIN'))
    server.truststore = resolve(partWith(config, 'truststore').directory, client.truststore);
  const credentials = extra.credentials ? {} : credentialKeys(registered.metadata, registered.clientSecret);
  return { ...server, resource: registered.clientId, ...credentials, ...extra };
}
