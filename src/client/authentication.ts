import { type Config, missingKey } from '../config/config.ts';
import { hasCredentials } from '../config/credentials.ts';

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

  constructor(config: Config) {
    this.#config = config;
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
    const { secret } = this.#config.client.credentials;
    if (!this.confidential || secret === undefined) return fields.set('client_id', this.clientId);
    headers.authorization = basic(this.clientId, typeof secret === 'string' ? secret : await secret());
  }
}
