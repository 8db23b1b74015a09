import { parse } from '../config/values.ts';
import type { Reporter } from '../reporter.ts';
import { argument, token as tokenSchema } from './arguments.ts';
import type { Connection } from './connection.ts';
import { TokenExchange } from './outgoing/exchange.ts';
import { Fetcher, type TokenSource } from './outgoing/fetch.ts';
import { revokeToken, type TokenSet } from './outgoing/grants.ts';
import { NamedClients } from './outgoing/named-clients.ts';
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
import { FreshTokens, type TokenClient } from './outgoing/token-client.ts';
import type { Protection } from './protection.ts';
import { ProtectionApi } from './protection-api/protection-api.ts';
import { Registration } from './registration/registration.ts';

/** @internal */
export interface ClientSideParts {
  readonly connection: Connection;
  readonly protection: Protection;
  readonly reporter: Reporter;
  /** Evicts what the enforcer's caches hold for a resource. */
  changed(resourceId: string): Promise<void>;
}

/** What an application does as a client of one tenant's server. Nothing is called until a method needs it. */
export class ClientSide {
  /** Resources, tickets, shares and UMA policies. */
  readonly protection: ProtectionApi;
  /** Dynamic client registration. */
  readonly registration: Registration;
  readonly #parts: ClientSideParts;
  readonly #clients: NamedClients;
  readonly #fetcher: Fetcher;
  readonly #tokens = new Map<string | undefined, FreshTokens>();
  readonly #exchanges = new Map<Connection, TokenExchange>();

  /** @internal */
  constructor(parts: ClientSideParts) {
    this.#parts = parts;
    this.#clients = new NamedClients(parts.connection);
    this.#fetcher = new Fetcher(parts.connection.config);
    this.protection = new ProtectionApi({ ...parts, exchange: (token) => this.exchange(token) });
    this.registration = new Registration(parts.connection);
  }

  /** The token client of an entry of `clients`; without a name, that of this application's service account. */
  tokens(name?: string): TokenClient {
    let tokens = this.#tokens.get(name);
    if (!tokens) {
      const settings = name === undefined ? parse(tokenOptions, {}, 'tokens()') : this.#clients.settings(name);
      tokens = new FreshTokens(this.#clients.connection(name), settings, this.#parts.reporter);
      this.#tokens.set(name, tokens);
    }
    return tokens;
  }

  /** A new token client, for a grant that is known only at run time. Keep it: each holds its own token. */
  createTokens(options: TokenOptions): TokenClient {
    const settings = parse(tokenOptions, options, 'createTokens()');
    return new FreshTokens(this.#clients.connection(settings.client), settings, this.#parts.reporter);
  }

  /** Exchanges a caller's access token. The result is kept until either token expires. */
  async exchange(token: string, options: ExchangeOptions = {}): Promise<TokenSet> {
    const target = argument('exchange()', 'options', exchangeOptions, options);
    return this.#exchangeOf(target.client).exchange(argument('exchange()', 'token', tokenSchema, token), target);
  }

  /** Revokes an access or refresh token that was issued to the client. */
  async revoke(token: string, options: ClientChoice = {}): Promise<void> {
    const { client } = argument('revoke()', 'options', clientChoice, options);
    await revokeToken(this.#clients.connection(client), argument('revoke()', 'token', tokenSchema, token));
    for (const exchange of this.#exchanges.values()) exchange.forget(token);
    for (const tokens of this.#tokens.values()) tokens.forget(token);
  }

  /** A `fetch` that sends the service's token, to `origins` only. */
  serviceFetch(options: ServiceFetchOptions): ServiceFetch {
    const { origins, tokens } = parse(serviceFetchOptions, options, 'serviceFetch()');
    const source = typeof tokens === 'object' ? tokens : this.tokens(tokens);
    return (input, init) => this.#fetcher.fetch(origins, source, input, init ?? {});
  }

  /** A `fetch` that passes on the caller's token, or one exchanged for it, to `origins` only. */
  callerFetch(options: CallerFetchOptions): CallerFetch {
    const { origins, client, ...target } = parse(callerFetchOptions, options, 'callerFetch()');
    const exchange = (target.audience ?? target.scope) && this.#exchangeOf(client);
    return async (input, init) => {
      const token = argument('fetch', 'token', tokenSchema, init?.token);
      const source: TokenSource = {
        accessToken: async () => (exchange ? (await exchange.exchange(token, target)).accessToken : token),
        // A new exchange would rest on the same session and rights as the one refused.
        discard() {},
      };
      return this.#fetcher.fetch(origins, source, input, init);
    };
  }

  /** Closes the connections of named clients and fetch wrappers. `keycloak.close()` calls it. */
  async close(): Promise<void> {
    await Promise.all([this.#clients.close(), this.#fetcher.close()]);
  }

  #exchangeOf(client: string | undefined): TokenExchange {
    const connection = this.#clients.connection(client);
    const exchange = this.#exchanges.get(connection) ?? new TokenExchange(connection);
    this.#exchanges.set(connection, exchange);
    return exchange;
  }
}
