import { type Authority, authorityOf } from '../config/authority.ts';
import type { Config } from '../config/config.ts';
import { isHttpUrl } from '../config/values.ts';
import type { Reporter } from '../reporter.ts';
import { isObject } from '../util/json.ts';
import { failure, rejectsAssertion } from './answers.ts';
import { ClientAuthentication } from './authentication.ts';
import { Discovery } from './discovery.ts';
import { type Answer, Transport, type TransportOptions } from './transport.ts';
import { keycloakTransportOptions } from './transport-options.ts';

export interface FormPost {
  purpose: string;
  /** The endpoint's name in the server's metadata. */
  endpoint: string;
  fields: URLSearchParams;
  /** Sent in place of the client's credentials. */
  bearer?: string;
  accept?: string;
  payer?: string;
}

/** One client's way to one server. */
export class Connection {
  readonly config: Config;
  readonly authority: Authority;
  readonly transport: Transport;
  readonly discovery: Discovery;
  readonly authentication: ClientAuthentication;
  readonly reporter: Reporter;
  readonly #observe: TransportOptions['observe'];

  constructor(config: Config, authority: Authority, reporter: Reporter, observe?: TransportOptions['observe']) {
    const options = keycloakTransportOptions(config, reporter);
    if (authority.kind === 'keycloak') options.vet?.(new URL(authority.url));
    this.config = config;
    this.authority = authority;
    this.transport = new Transport({ ...options, observe });
    this.discovery = new Discovery(config, authority, this.transport, reporter);
    this.authentication = new ClientAuthentication(config);
    this.reporter = reporter;
    this.#observe = observe;
  }

  /** Another client's connection, reported and observed like this one. Its transport is the caller's to close. */
  sibling(config: Config): Connection {
    return new Connection(config, authorityOf(config), this.reporter, this.#observe);
  }

  /** For posts that do no harm when sent twice. */
  async postForm({ purpose, endpoint, fields, bearer, payer, accept = 'application/json' }: FormPost): Promise<Answer> {
    const url = await this.#endpoint(endpoint);
    const headers: Record<string, string> = { 'content-type': 'application/x-www-form-urlencoded', accept };
    if (bearer === undefined) await this.authentication.apply({ fields, headers });
    else headers.authorization = `Bearer ${bearer}`;
    const body = fields.toString();
    const answer = await this.transport.send({ purpose, url, payer, method: 'POST', headers, body, repeatable: true });
    // Callers would take it for a fault of the user's token.
    if (rejectsAssertion(answer)) throw failure(purpose, answer);
    return answer;
  }

  #endpoint(name: string): Promise<string> {
    if (this.authority.kind !== 'openid' || !this.config.client.credentials.tls) return this.discovery.endpoint(name);
    // RFC 8705, section 5. Keycloak's aliases are its ordinary endpoints.
    return this.discovery.openid().then(({ mtls_endpoint_aliases: aliases }) => {
      const alias = isObject(aliases) ? aliases[name] : undefined;
      return typeof alias === 'string' && isHttpUrl(alias) ? alias : this.discovery.endpoint(name);
    });
  }
}
