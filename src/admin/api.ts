// Keycloak's Admin API, as an administrator or as the client's service account.
import * as z from 'zod';
import { errorCodeOf, failure, jsonOf, objectOf, unexpected } from '../client/answers.ts';
import type { Connection } from '../client/connection.ts';
import type { Answer } from '../client/transport.ts';
import { ConfigError, KeycloakError } from '../errors.ts';
import { SharedCall } from '../util/shared-call.ts';

/** An import or an export of thousands of resources takes far more than a decision does. */
const MIN_TIMEOUT_MS = 60_000;
const MAX_BYTES = 256 * 1024 * 1024;

export const HOW_TO_SIGN_IN =
  'KEYCLOAK_ADMIN_USER and KEYCLOAK_ADMIN_PASSWORD (of the realm master), or KEYCLOAK_ADMIN_TOKEN';

export interface AdminCall {
  /** For messages, such as `client lookup`. */
  readonly purpose: string;
  /** Segments below the realm; each is encoded. */
  readonly path: readonly string[];
  readonly query?: Record<string, string>;
  readonly method?: string;
  readonly json?: unknown;
}

interface TokenSource {
  get(): Promise<string>;
  /** The server has refused `token`. */
  discard(token: string): void;
}

export const named = z.looseObject({ id: z.string(), name: z.string() });

const serverOf = ({ authority }: Connection): string => authority.url.replace(/\/realms\/[^/]+$/, '');

export class AdminApi {
  readonly connection: Connection;
  readonly #tokens: TokenSource;

  constructor(connection: Connection, tokens: TokenSource) {
    this.connection = connection;
    this.#tokens = tokens;
  }

  async read<Result>(call: AdminCall, schema: z.ZodType<Result>): Promise<Result> {
    return this.#parse(call, await this.#send(call), schema);
  }

  /** Undefined if there is no such thing. */
  async find<Result>(call: AdminCall, schema: z.ZodType<Result>): Promise<Result | undefined> {
    const answer = await this.#send(call);
    const isAbsent = answer.status === 204 || (answer.status === 404 && errorCodeOf(answer) !== undefined);
    return isAbsent ? undefined : this.#parse(call, answer, schema);
  }

  async write(call: AdminCall & { method: string }): Promise<void> {
    const answer = await this.#send(call);
    // Deleting a resource or a policy takes along the permissions that had no other.
    const isGone = call.method === 'DELETE' && answer.status === 404;
    if (answer.status === 200) throw unexpected(call.purpose, "Keycloak's");
    if (answer.status !== 201 && answer.status !== 204 && !isGone) throw failure(call.purpose, answer);
  }

  /** The types of policy that the server has, or undefined if it does not tell this administrator. */
  async policyTypes(): Promise<string[] | undefined> {
    const call = { purpose: 'server info', path: [] };
    const answer = await this.#sendTo(`${serverOf(this.connection)}/admin/serverinfo`, call);
    if (answer.status !== 200) return undefined;
    const policy = z.object({ providers: z.record(z.string(), z.unknown()) });
    const { data } = z.object({ providers: z.object({ policy }) }).safeParse(jsonOf(call.purpose, answer));
    return data && Object.keys(data.providers.policy.providers);
  }

  #parse<Result>({ purpose }: AdminCall, answer: Answer, schema: z.ZodType<Result>): Result {
    const result = schema.safeParse(jsonOf(purpose, answer));
    if (!result.success) throw unexpected(purpose, "what Keycloak's Admin API gives");
    return result.data;
  }

  async #send(call: AdminCall): Promise<Answer> {
    const { purpose, path, query } = call;
    const { realm } = this.connection.authority;
    const segments = ['admin', 'realms', realm, ...path].map(encodeURIComponent).join('/');
    const url = `${serverOf(this.connection)}/${segments}${query ? `?${new URLSearchParams(query)}` : ''}`;
    const answer = await this.#sendTo(url, call);
    const { status } = answer;
    if (status !== 401 && status !== 403) return answer;
    const advice =
      status === 401
        ? 'The token has expired or is of another server. One in KEYCLOAK_ADMIN_TOKEN lasts a minute by default.'
        : `The administrator lacks a right in the realm "${realm}". See Users > the user > Role mapping.`;
    throw new KeycloakError('admin-rejected', `The ${purpose} call was answered with ${status}. ${advice}`, { status });
  }

  async #sendTo(url: string, { purpose, method, json }: AdminCall): Promise<Answer> {
    const { transport, config } = this.connection;
    const timeout = Math.max(MIN_TIMEOUT_MS, config.client['socket-timeout-millis']);
    const sendAs = (token: string): Promise<Answer> => {
      const headers: Record<string, string> = { authorization: `Bearer ${token}`, accept: 'application/json' };
      if (json !== undefined) headers['content-type'] = 'application/json';
      return transport.send({
        purpose,
        url,
        method,
        headers,
        body: JSON.stringify(json),
        timeout,
        maxBytes: MAX_BYTES,
      });
    };
    const token = await this.#tokens.get();
    const answer = await sendAs(token);
    if (answer.status !== 401) return answer;
    this.#tokens.discard(token);
    const renewed = await this.#tokens.get();
    return renewed === token ? answer : sendAs(renewed);
  }
}

function passwordTokens(connection: Connection, username: string, password: string): TokenSource {
  const purpose = 'administrator login';
  let current: string | undefined;
  const login = new SharedCall(async () => {
    const answer = await connection.transport.send({
      purpose,
      url: `${serverOf(connection)}/realms/master/protocol/openid-connect/token`,
      method: 'POST',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams({ grant_type: 'password', client_id: 'admin-cli', username, password }).toString(),
      timeout: MIN_TIMEOUT_MS,
    });
    const { status } = answer;
    if ([400, 401, 403, 404].includes(status)) {
      const advice =
        errorCodeOf(answer) === 'invalid_grant'
          ? 'Check KEYCLOAK_ADMIN_USER and KEYCLOAK_ADMIN_PASSWORD: they must be the name and password of a user of the realm master. With a second factor, use KEYCLOAK_ADMIN_TOKEN.'
          : 'The realm master or its client admin-cli takes no password at this address. Use KEYCLOAK_ADMIN_TOKEN.';
      throw new KeycloakError('admin-rejected', `The ${purpose} was refused with ${status}. ${advice}`, { status });
    }
    const { access_token: token } = objectOf(purpose, answer);
    if (typeof token !== 'string') throw unexpected(purpose, 'a token');
    current = token;
    return token;
  });
  return {
    get: async () => current ?? login.run(),
    discard(token) {
      if (current === token) current = undefined;
    },
  };
}

/** The administrator that the environment names, if it names one. */
export function administrator(connection: Connection, env: NodeJS.ProcessEnv): AdminApi | undefined {
  const { KEYCLOAK_ADMIN_USER: user, KEYCLOAK_ADMIN_PASSWORD: password } = env;
  const token = env.KEYCLOAK_ADMIN_TOKEN?.trim().replace(/^bearer\s+/i, '');
  if (token) {
    if (!/^[!-~]+$/.test(token)) throw new ConfigError('KEYCLOAK_ADMIN_TOKEN must hold an access token, and no more.');
    return new AdminApi(connection, { get: async () => token, discard: () => {} });
  }
  if (user && password) return new AdminApi(connection, passwordTokens(connection, user, password));
  if (!user && !password) return undefined;
  throw new ConfigError(`KEYCLOAK_ADMIN_${user ? 'PASSWORD' : 'USER'} is not set. Set ${HOW_TO_SIGN_IN}.`);
}
