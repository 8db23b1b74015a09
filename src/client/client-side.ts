import { parse } from '../config/values.ts';
import { argument, token as tokenSchema } from './arguments.ts';
import type { Connection } from './connection.ts';
import type { Link } from './link.ts';
import { TokenExchange } from './outgoing/exchange.ts';
import type { TokenSource } from './outgoing/fetch.ts';
import { revokeToken, type TokenSet } from './outgoing/grants.ts';
import {
  type CallerFetch,
  type CallerFetchOptions,
  type ClientChoice,
  callerFetchOptions,
  clientChoice,
  type ExchangeOptions,
  exchangeOptions,
  type ServiceFetch,
  type ServiceFetchOptions,
  serviceFetchOptions,
  type TokenOptions,
  tokenOptions,
} from './outgoing/options.ts';
import { FreshTokens, type TokenClient, type TokenSettings } from './outgoing/token-client.ts';
import { ProtectionApi } from './protection-api/protection-api.ts';
import { Registration } from './registration/registration.ts';

const sides = new WeakMap<Link, ClientSide>();

/** @internal */
export function clientSideOf(link: Link): ClientSide {
  const side = sides.get(link) ?? new ClientSide(link);
  sides.set(link, side);
  return side;
}

/**
 * What an application does as a client of one tenant's server. Nothing is called until a method needs it.
 * It outlasts the tenant's renewal or eviction, and so does all that it gives.
 */
export class ClientSide {
  /** Resources, tickets, shares and UMA policies. */
  readonly protection: ProtectionApi;
  /** Dynamic client registration. */
  readonly registration: Registration;
  readonly #link: Link;
  readonly #tokens = new Map<string | undefined, FreshTokens>();
  readonly #exchanges = new WeakMap<Connection, TokenExchange>();

  /** @internal */
  constructor(link: Link) {
    this.#link = link;
    this.protection = new ProtectionApi({
      get connection() {
        return link.current.connection;
      },
      get protection() {
        return link.current.protection;
      },
      changed: (resourceId) => link.latest.changed(resourceId),
      exchange: (token) => this.exchange(token),
    });
    this.registration = new Registration(() => link.current.connection);
  }

  /** The token client of an entry of `clients`; without a name, that of this application's service account. */
  tokens(name?: string): TokenClient {
    // A wrong name or a bad key file is a fault of the set-up, and shows now.
    this.#link.latest.clients.connection(name);
    let tokens = this.#tokens.get(name);
    if (!tokens) {
      tokens = this.#freshTokens(name, name === undefined ? parse(tokenOptions, {}, 'tokens()') : name);
      this.#tokens.set(name, tokens);
    }
    return tokens;
  }

  /** A new token client, for a grant that is known only at run time. Keep it: each holds its own token. */
  createTokens(options: TokenOptions): TokenClient {
    const settings = parse(tokenOptions, options, 'createTokens()');
    this.#link.latest.clients.connection(settings.client);
    return this.#freshTokens(settings.client, settings);
  }

  /** Exchanges a caller's access token. The result is kept until either token expires, a logout, or `invalidate()`. */
  async exchange(token: string, options: ExchangeOptions = {}): Promise<TokenSet> {
    const target = argument('exchange()', 'options', exchangeOptions, options);
    return this.#exchangeOf(target.client).exchange(argument('exchange()', 'token', tokenSchema, token), target);
  }

  /** Revokes an access or refresh token that was issued to the client. */
  async revoke(token: string, options: ClientChoice = {}): Promise<void> {
    const { client } = argument('revoke()', 'options', clientChoice, options);
    const { clients } = this.#link.current;
    await revokeToken(clients.connection(client), argument('revoke()', 'token', tokenSchema, token));
    for (const connection of clients.opened()) this.#exchanges.get(connection)?.forget(token);
    for (const tokens of this.#tokens.values()) tokens.forget(token);
  }

  /** A `fetch` that sends the service's token, to `origins` only. */
  serviceFetch(options: ServiceFetchOptions): ServiceFetch {
    const { origins, tokens } = parse(serviceFetchOptions, options, 'serviceFetch()');
    const source = typeof tokens === 'object' ? tokens : this.tokens(tokens);
    return async (input, init) => this.#link.current.fetcher.fetch(origins, source, input, init ?? {});
  }

  /** A `fetch` that passes on the caller's token, or one exchanged for it, to `origins` only. */
  callerFetch(options: CallerFetchOptions): CallerFetch {
    const { origins, client, ...target } = parse(callerFetchOptions, options, 'callerFetch()');
    const exchanges = target.audience ?? target.scope;
    this.#link.latest.clients.connection(client);
    return async (input, init) => {
      const token = argument('fetch', 'token', tokenSchema, init?.token);
      const source: TokenSource = {
        accessToken: async () =>
          exchanges ? (await this.#exchangeOf(client).exchange(token, target)).accessToken : token,
        // A new exchange would rest on the same session and rights as the one refused.
        discard() {},
      };
      return this.#link.current.fetcher.fetch(origins, source, input, init);
    };
  }

  /** Closes the connections of named clients and fetch wrappers. `keycloak.close()` calls it. */
  async close(): Promise<void> {
    await this.#link.closeConnections();
  }

  /** `grant` is the settings, or the name of the entry that has them. */
  #freshTokens(client: string | undefined, grant: TokenSettings | string): FreshTokens {
    return new FreshTokens(() => {
      const { clients, watch } = this.#link.current;
      const settings = typeof grant === 'string' ? clients.settings(grant) : grant;
      return { connection: clients.connection(client), settings, watch };
    });
  }

  #exchangeOf(client: string | undefined): TokenExchange {
    const { clients, watch } = this.#link.current;
    const connection = clients.connection(client);
    const exchange = this.#exchanges.get(connection) ?? new TokenExchange(connection, watch);
    this.#exchanges.set(connection, exchange);
    return exchange;
  }
}
