import { authorityOf } from '../config/authority.ts';
import { type Config, missingKey } from '../config/config.ts';
import { hasCredentials, kindOf } from '../config/credentials.ts';
import { loadSigningKey, type SigningKey, signAssertion } from './assertion.ts';
import { revealSecret } from './secrets.ts';

/** A form post in the making. */
export interface OutgoingForm {
  readonly fields: URLSearchParams;
  readonly headers: Record<string, string>;
}

/** RFC 6749, section 2.3.1: both parts are form-encoded before they are joined. */
function basic(clientId: string, secret: string): string {
  return `Basic ${Buffer.from(`${encodeURIComponent(clientId)}:${encodeURIComponent(secret)}`).toString('base64')}`;
}

/** Proves who the client is. It reads the configuration at each call, so a changed secret takes effect at once. */
export class ClientAuthentication {
  readonly #config: Config;
  readonly #signingKey: SigningKey | undefined;

  constructor(config: Config) {
    const { credentials } = config.client;
    this.#config = config;
    // Read now, so that a bad key stops the start and not the first request.
    if (credentials.jwt && kindOf(credentials) === 'jwt') this.#signingKey = loadSigningKey(config, credentials.jwt);
  }

  get clientId(): string {
    const { resource } = this.#config.client;
    if (resource === undefined) throw missingKey(this.#config, 'resource', "Add this application's client id.");
    return resource;
  }

  get confidential(): boolean {
    const { client } = this.#config;
    return !client['public-client'] && hasCredentials(client.credentials);
  }

  async apply({ fields, headers }: OutgoingForm): Promise<void> {
    const config = this.#config;
    const { credentials, 'public-client': isPublic } = config.client;
    const { secret, method, jwt, 'secret-jwt': secretJwt } = credentials;
    const kind = isPublic ? undefined : kindOf(credentials);

    if (kind === 'secret' && secret !== undefined) {
      const value = typeof secret === 'string' ? secret : await revealSecret(config, 'credentials.secret', secret);
      if (method !== 'post') {
        headers.authorization = basic(this.clientId, value);
        return;
      }
      fields.set('client_secret', value);
    } else if (kind === 'secret-jwt' && secretJwt?.secret !== undefined) {
      const key = Buffer.from(await revealSecret(config, 'credentials.secret-jwt.secret', secretJwt.secret));
      await this.#assert(fields, { key, alg: secretJwt.algorithm }, secretJwt);
    } else if (kind === 'jwt' && jwt && this.#signingKey) await this.#assert(fields, this.#signingKey, jwt);
    // This is all that a public client sends, and one whose certificate is its proof (RFC 8705, section 2).
    fields.set('client_id', this.clientId);
  }

  async #assert(
    fields: URLSearchParams,
    key: SigningKey,
    settings: { audience?: string; 'token-timeout': number },
  ): Promise<void> {
    // The issuer comes from the configuration: a server must not choose whom an assertion is good for.
    const { audience = authorityOf(this.#config).issuer, 'token-timeout': seconds } = settings;
    fields.set('client_assertion_type', 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
    fields.set('client_assertion', await signAssertion(key, { clientId: this.clientId, audience, seconds }));
  }
}
