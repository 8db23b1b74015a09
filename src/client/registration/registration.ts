import * as z from 'zod';
import { anyObject, block, callback, httpUrl } from '../../config/values.ts';
import { argument, token } from '../arguments.ts';
import type { Connection } from '../connection.ts';
import { RegistrationEndpoint } from './endpoint.ts';
import type { ClientMetadata } from './metadata.ts';
import { RegisteredClient, type SaveRegistration, store } from './registered-client.ts';

export interface RestoreOptions {
  /** Called, and awaited, whenever there is something new to keep. */
  readonly save?: SaveRegistration;
}

export interface RegisterOptions extends RestoreOptions {
  /** From the realm's administrator. It can be left out where the realm's policies admit anonymous registration. */
  readonly initialToken?: string;
  readonly metadata: ClientMetadata;
}

const save = callback<SaveRegistration>().optional();
const restoreOptions = block({ save });
const registerOptions = block({ initialToken: token.optional(), metadata: anyObject, save });
const savedRegistration = block({
  version: z.literal(1, 'is of a later release, which this one cannot read').optional(),
  uri: httpUrl,
  token,
});

/** Registers clients in the tenant's realm. It needs neither `resource` nor `credentials`. */
export class Registration {
  readonly #connection: () => Connection;
  readonly #endpoint: RegistrationEndpoint;

  /** @internal */
  constructor(connection: () => Connection) {
    this.#connection = connection;
    this.#endpoint = new RegistrationEndpoint(connection);
  }

  /** Each call makes a new client. If `save` fails, the client is deleted, since nothing could find it again. */
  async register(options: RegisterOptions): Promise<RegisteredClient> {
    const { initialToken, metadata, save } = argument('register()', 'options', registerOptions, options);
    const state = await this.#endpoint.create(metadata, initialToken);
    try {
      await store(save, state.saved, `The new client ${state.clientId} is given up.`);
    } catch (error) {
      // The failure to save is the one to tell of, and its message names the client.
      await this.#endpoint.delete(state.saved).catch(() => {});
      throw error;
    }
    return new RegisteredClient(this.#endpoint, this.#connection().config, state, save);
  }

  /** Finds a client again. It rejects with the status 401 if the client is gone, or the token is an old one. */
  async restore(
    saved: { readonly version?: 1; readonly uri: string; readonly token: string },
    options: RestoreOptions = {},
  ): Promise<RegisteredClient> {
    const { uri, token } = argument('restore()', 'saved', savedRegistration, saved);
    const { save } = argument('restore()', 'options', restoreOptions, options);
    const state = await this.#endpoint.read({ version: 1, uri, token });
    // Keycloak keeps the token on a read; other servers may not.
    if (state.saved.token !== token) await store(save, state.saved, 'The server has replaced the saved token.');
    return new RegisteredClient(this.#endpoint, this.#connection().config, state, save);
  }
}
