import { KeycloakError } from '../errors.ts';
import type { Connection } from './connection.ts';
import type { WatchSubject } from './outgoing/exchange.ts';
import { Fetcher } from './outgoing/fetch.ts';
import { NamedClients } from './outgoing/named-clients.ts';
import type { Protection } from './protection.ts';

/** What the client side needs of one build of a tenant. */
export interface LinkParts {
  readonly connection: Connection;
  readonly protection: Protection;
  readonly watch: WatchSubject;
  /** Evicts what the enforcer's caches hold for a resource. */
  changed(resourceId: string): Promise<void>;
  /** Throws while the tenant is disabled. */
  assertEnabled(): void;
}

export interface Linked extends LinkParts {
  readonly clients: NamedClients;
  readonly fetcher: Fetcher;
}

/** The way from all that an application keeps, such as a token client, to the latest build of its tenant. */
export class Link {
  #parts: LinkParts;
  #linked: Linked | undefined;
  #ended = false;

  constructor(parts: LinkParts) {
    this.#parts = parts;
  }

  /** For reading the configuration. */
  get latest(): Linked {
    const { connection } = this.#parts;
    this.#linked ??= { ...this.#parts, clients: new NamedClients(connection), fetcher: new Fetcher(connection.config) };
    return this.#linked;
  }

  /** For a call. Throws if the tenant is closed, removed or disabled. */
  get current(): Linked {
    if (this.#ended) throw new KeycloakError('closed', 'The tenant of this client has been closed or removed.');
    this.#parts.assertEnabled();
    return this.latest;
  }

  /** Calls that are under way end with the old parts, whose connections close once they are idle. */
  moveTo(parts: LinkParts): void {
    this.release().catch(() => {});
    this.#parts = parts;
    this.#linked = undefined;
  }

  /** Closes the idle connections of named clients. A later call opens new ones. */
  async release(): Promise<void> {
    await this.#linked?.clients.release();
  }

  async closeConnections(): Promise<void> {
    await Promise.all([this.#linked?.clients.close(), this.#linked?.fetcher.close()]);
  }

  async end(): Promise<void> {
    this.#ended = true;
    await Promise.all([this.closeConnections(), this.#parts.connection.transport.release()]);
  }
}
