import { isElsewhere, type NamedClient } from '../../config/clients.ts';
import { type Config, partWith } from '../../config/config.ts';
import { ConfigError, KeycloakError } from '../../errors.ts';
import { adviseName } from '../../util/spelling.ts';
import type { Connection } from '../connection.ts';

type Server = Partial<Config['client']>;

function serverOf(own: Config['client'], client: NamedClient): Server {
  if (!isElsewhere(client)) return {};
  const { issuer, 'token-endpoint': token_endpoint, 'revocation-endpoint': revocation_endpoint } = client;
  const isKeycloak = (client.realm ?? client['auth-server-url']) !== undefined;
  const named = issuer ?? token_endpoint;
  return {
    realm: isKeycloak ? (client.realm ?? own.realm) : undefined,
    'auth-server-url': isKeycloak ? (client['auth-server-url'] ?? own['auth-server-url']) : undefined,
    issuer: named === undefined ? undefined : [named],
    endpoints: token_endpoint === undefined ? undefined : { token_endpoint, revocation_endpoint },
    'realm-public-key': undefined,
    'shared-secret': undefined,
  };
}

/** The limits, the truststore and the proxy carry over; the credentials never do. */
function configOf(own: Config, name: string, client: NamedClient): Config {
  const { resource = own.client.resource, credentials = {} } = client;
  const { origin, directory } = partWith(own, 'clients');
  return {
    ...own,
    origin: `${origin}, in "clients.${name}"`,
    directory,
    // Its other keys stand in its own entry.
    parts: own.parts
      ?.filter(({ given }) => given.includes('truststore'))
      .map((part) => ({ ...part, given: ['truststore'] })),
    enforcerKey: undefined,
    client: { ...own.client, ...serverOf(own.client, client), resource, credentials, 'public-client': false },
  };
}

/** The entries of `clients`, and their connections, which are opened on first use. */
export class NamedClients {
  readonly #own: Connection;
  readonly #connections = new Map<string, Connection>();
  #closed = false;

  constructor(own: Connection) {
    this.#own = own;
  }

  settings(name: string): NamedClient {
    const { origin, client } = this.#own.config;
    const found = typeof name === 'string' && Object.hasOwn(client.clients, name) ? client.clients[name] : undefined;
    if (found) return found;
    const known = Object.keys(client.clients);
    const advice = known.length ? adviseName(String(name), known) : 'Add it there.';
    throw new ConfigError(`${origin}: "clients" has no client ${JSON.stringify(String(name))}. ${advice}`);
  }

  /** Without a name, the application's own. */
  connection(name?: string): Connection {
    if (name === undefined) return this.#own;
    const client = this.settings(name);
    if (client.resource === undefined && client.credentials === undefined) return this.#own;
    let connection = this.#connections.get(name);
    if (!connection) {
      if (this.#closed) throw new KeycloakError('closed', `The client "${name}" was asked for after close().`);
      connection = this.#own.sibling(configOf(this.#own.config, name, client));
      this.#connections.set(name, connection);
    }
    return connection;
  }

  /** The application's own among them. */
  opened(): Connection[] {
    return [this.#own, ...this.#connections.values()];
  }

  async release(): Promise<void> {
    await Promise.all([...this.#connections.values()].map(({ transport }) => transport.release()));
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#connections.values()].map(({ transport }) => transport.close()));
  }
}
