// The calls of RFC 7591 and RFC 7592. openid-client has only the first, and makes it with a discovery of its own.
import { EnforcerError } from '../../errors.ts';
import type { JsonObject } from '../../util/json.ts';
import { failure, objectOf, unexpected } from '../answers.ts';
import { isToken } from '../arguments.ts';
import type { Connection } from '../connection.ts';
import type { Answer } from '../transport.ts';
import type { ClientMetadata } from './metadata.ts';

/** All that is needed to find a registration again. Keep it like a password. */
export interface SavedRegistration {
  /** The format. */
  readonly version: 1;
  /** The `registration_client_uri`. */
  readonly uri: string;
  /** The `registration_access_token`. */
  readonly token: string;
}

export interface RegistrationState {
  readonly clientId: string;
  readonly clientSecret: string | undefined;
  readonly metadata: ClientMetadata;
  readonly saved: SavedRegistration;
}

const PURPOSE = 'registration';

/** A read need not repeat the URI, and sends a token only if it has changed (RFC 7592, section 3). */
function stateOf(body: JsonObject, known?: SavedRegistration): RegistrationState {
  const { client_id: clientId, client_secret: secret, ...rest } = body;
  const {
    registration_client_uri: uri = known?.uri,
    registration_access_token: token = known?.token,
    ...metadata
  } = rest;
  if (typeof clientId !== 'string' || clientId === '' || typeof uri !== 'string' || !isToken(token))
    throw unexpected(PURPOSE, 'a client with a registration URI and token');
  const clientSecret = typeof secret === 'string' ? secret : undefined;
  return { clientId, clientSecret, metadata, saved: { version: 1, uri, token } };
}

export class RegistrationEndpoint {
  readonly #connection: () => Connection;

  constructor(connection: () => Connection) {
    this.#connection = connection;
  }

  async create(metadata: ClientMetadata, initialToken: string | undefined): Promise<RegistrationState> {
    const url = await this.#connection().discovery.endpoint('registration_endpoint');
    return stateOf(objectOf(PURPOSE, await this.#send('POST', url, initialToken, metadata)));
  }

  async read(saved: SavedRegistration): Promise<RegistrationState> {
    return stateOf(objectOf(PURPOSE, await this.#send('GET', await this.#address(saved), saved.token)), saved);
  }

  async replace(saved: SavedRegistration, body: JsonObject): Promise<RegistrationState> {
    return stateOf(objectOf(PURPOSE, await this.#send('PUT', await this.#address(saved), saved.token, body)), saved);
  }

  async delete(saved: SavedRegistration): Promise<void> {
    const answer = await this.#send('DELETE', await this.#address(saved), saved.token);
    if (answer.status !== 204) throw failure(PURPOSE, answer);
  }

  /** The token goes to this tenant's server only, whatever was saved, and to its internal address if it has one. */
  async #address({ uri }: SavedRegistration): Promise<string> {
    const { authority, discovery } = this.#connection();
    const endpoint = await discovery.endpoint('registration_endpoint');
    const { href, origin } = URL.canParse(uri) ? new URL(uri) : { href: '', origin: '' };
    if (authority.kind !== 'keycloak' && origin === new URL(endpoint).origin) return href;
    const bases = [endpoint, ...authority.issuers.map((issuer) => `${issuer}/clients-registrations/openid-connect`)];
    const id = /\/[^/?#]+$/.exec(href)?.[0];
    if (id && bases.some((base) => URL.canParse(base) && new URL(base + id).href === href)) return endpoint + id;
    throw new EnforcerError('invalid-argument', `The registration's URI does not belong to ${authority.issuer}.`);
  }

  #send(method: string, url: string, token: string | undefined, json?: object): Promise<Answer> {
    const headers: Record<string, string> = { accept: 'application/json' };
    if (token !== undefined) headers.authorization = `Bearer ${token}`;
    if (json !== undefined) headers['content-type'] = 'application/json';
    return this.#connection().transport.send({ purpose: PURPOSE, url, method, headers, body: JSON.stringify(json) });
  }
}
