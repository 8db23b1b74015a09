import type { Config } from '../../config/config.ts';
import { anyObject } from '../../config/values.ts';
import { EnforcerError } from '../../errors.ts';
import { deepFreeze } from '../../util/json.ts';
import { argument } from '../arguments.ts';
import type { RegistrationEndpoint, RegistrationState, SavedRegistration } from './endpoint.ts';
import { type ClientMetadata, configFor } from './metadata.ts';

/** Stores a registration where the next start finds it. `undefined` means that the client was deleted. */
export type SaveRegistration = (saved: SavedRegistration | undefined) => unknown;

/** A client that was registered at run time. Logging it shows neither its secret nor its token. */
export class RegisteredClient {
  readonly clientId: string;
  readonly #endpoint: RegistrationEndpoint;
  readonly #config: Config;
  readonly #save: SaveRegistration | undefined;
  #state: RegistrationState;
  /** The token that `save` last accepted. */
  #savedToken: string;
  #queue: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(endpoint: RegistrationEndpoint, config: Config, state: RegistrationState, save?: SaveRegistration) {
    this.clientId = state.clientId;
    this.#endpoint = endpoint;
    this.#config = config;
    this.#save = save;
    this.#state = deepFreeze(state);
    this.#savedToken = state.saved.token;
  }

  get clientSecret(): string | undefined {
    return this.#state.clientSecret;
  }

  /** What the server last said of the client, without its id, secret and registration token. */
  get metadata(): ClientMetadata {
    return this.#state.metadata;
  }

  /** What `restore` needs. An update changes the token. */
  get saved(): SavedRegistration {
    return this.#state.saved;
  }

  /** A keycloak.json for this client, with `extra` keys: the configuration of a tenant, or of a new instance. */
  config(extra: Record<string, unknown> = {}): Record<string, unknown> {
    return configFor(this.#config, this.#state, argument('config()', 'extra', anyObject, extra));
  }

  /** Fetches the metadata and the secret again. */
  read(): Promise<ClientMetadata> {
    return this.#inTurn(async () => this.#adopt(await this.#endpoint.read(this.saved)));
  }

  /** Changes the given members, and keeps the others. */
  async update(changes: ClientMetadata): Promise<ClientMetadata> {
    const given = argument('update()', 'changes', anyObject, changes);
    return this.#inTurn(async () => {
      // An update replaces everything, so it starts from what the server has now (RFC 7592, section 2.2).
      const {
        client_secret_expires_at: _expiry,
        client_id_issued_at: _issue,
        ...current
      } = await this.#adopt(await this.#endpoint.read(this.saved));
      const body = { ...current, ...given, client_id: this.clientId };
      return this.#adopt(await this.#endpoint.replace(this.saved, body));
    });
  }

  delete(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#endpoint.delete(this.saved);
      await store(this.#save, undefined, 'The client is deleted. Remove what was saved of it.');
    });
  }

  /** A call can replace the token, so the next one waits for it. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #adopt(state: RegistrationState): Promise<ClientMetadata> {
    this.#state = deepFreeze(state);
    if (state.saved.token !== this.#savedToken) {
      await store(this.#save, state.saved, 'The old token is void. Save "saved" yourself, or call read() to retry.');
      this.#savedToken = state.saved.token;
    }
    return state.metadata;
  }
}

export async function store(
  save: SaveRegistration | undefined,
  saved: SavedRegistration | undefined,
  consequence: string,
): Promise<void> {
  try {
    await save?.(saved);
  } catch (cause) {
    throw new EnforcerError('registration-not-saved', `The "save" function failed. ${consequence}`, { cause });
  }
}
