import { missingKey } from '../config/config.ts';
import { errorCodeOf } from './answers.ts';
import type { Connection } from './connection.ts';
import { payerOfToken } from './payer.ts';
import { ServiceToken } from './service-token.ts';
import type { Answer } from './transport.ts';

export interface ProtectionCall {
  purpose: string;
  /** A name in the server's metadata, or `admin` for the realm in the Admin API. */
  endpoint: 'resource_registration_endpoint' | 'permission_endpoint' | 'policy_endpoint' | 'admin';
  /** Segments below the endpoint; each is encoded. */
  path?: readonly string[];
  query?: Record<string, string>;
  method?: string;
  json?: unknown;
  repeatable?: boolean;
  /** A user's token, in place of the service token. */
  token?: string;
  /** The user who causes it. Default: that of `token`. */
  payer?: string;
}

/** Makes calls to the Protection API. */
export class Protection {
  /** The URIs of each change that is being announced, for the enforcer, which may be unable to read them back. */
  readonly written = new Map<string, readonly string[]>();
  readonly #connection: Connection;
  readonly #serviceToken: ServiceToken;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.#serviceToken = new ServiceToken(connection);
  }

  get clientId(): string {
    return this.#connection.authentication.clientId;
  }

  isBacklogged(payer: string): boolean {
    return this.#connection.transport.isBacklogged(payer);
  }

  /** Throws unless the client can have a service token. */
  requireCredentials(): void {
    if (!this.#connection.authentication.confidential)
      throw missingKey(
        this.#connection.config,
        'credentials',
        'Only a confidential client can read resources: add { "secret": "…" }, and leave "public-client" off.',
      );
  }

  async send(call: ProtectionCall): Promise<Answer> {
    if (call.token !== undefined) return this.#sendAs(call.token, call);
    this.requireCredentials();
    const token = await this.#serviceToken.get();
    const answer = await this.#sendAs(token, call);
    const refused = answer.status === 401 || (answer.status === 403 && errorCodeOf(answer) === 'invalid_bearer_token');
    if (!refused) return answer;
    this.#serviceToken.discard(token);
    return this.#sendAs(await this.#serviceToken.get(), call);
  }

  async #sendAs(token: string, call: ProtectionCall): Promise<Answer> {
    const { purpose, endpoint, path = [], query, method, json, repeatable, payer = payerOfToken(call.token) } = call;
    const { authority, discovery } = this.#connection;
    const base =
      endpoint === 'admin' ? authority.url.replace(/\/realms\/[^/]+$/, '/admin$&') : await discovery.endpoint(endpoint);
    const url = [base, ...path.map(encodeURIComponent)].join('/') + (query ? `?${new URLSearchParams(query)}` : '');
    const headers: Record<string, string> = { authorization: `Bearer ${token}`, accept: 'application/json' };
    if (json !== undefined) headers['content-type'] = 'application/json';
    return this.#connection.transport.send({
      purpose,
      url,
      method,
      headers,
      body: JSON.stringify(json),
      repeatable,
      payer,
    });
  }
}
