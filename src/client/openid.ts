// Joins openid-client to this package: our metadata, client authentication, transport and errors.
import type * as Oidc from 'openid-client';
import { EnforcerError, KeycloakError } from '../errors.ts';
import { REFRESH_LIMIT_MS } from '../store/store.ts';
import { isObject } from '../util/json.ts';
import { failure } from './answers.ts';
import type { Connection } from './connection.ts';
import { payerOfToken } from './payer.ts';
import type { Answer } from './transport.ts';

export interface OpenidClient {
  readonly oidc: typeof Oidc;
  readonly configuration: Oidc.Configuration;
}

/** Grants that use nothing up, so that they can go over a kept-alive connection. */
const REPEATABLE_GRANTS = new Set(['client_credentials', 'urn:ietf:params:oauth:grant-type:token-exchange']);
const BODILESS_STATUSES = new Set([204, 205, 304]);
const PURPOSES = {
  token_endpoint: 'token',
  revocation_endpoint: 'revocation',
  introspection_endpoint: 'introspection',
  userinfo_endpoint: 'user info',
  jwks_uri: 'keys',
};

const clients = new WeakMap<Connection, Promise<OpenidClient>>();
/** openid-client's errors keep the response, whose body is gone or can only be read asynchronously. */
const answers = new WeakMap<object, Answer>();

function toResponse(answer: Answer): Response {
  const headers = Object.entries(answer.headers).flatMap(([name, values = []]) =>
    [values].flat().map((value): [string, string] => [name, value]),
  );
  const { status, text } = answer;
  const response = new Response(BODILESS_STATUSES.has(status) ? null : text, { status, headers });
  answers.set(response, answer);
  return response;
}

function fetchOver({ transport, config }: Connection, metadata: Readonly<Record<string, unknown>>): Oidc.CustomFetch {
  return async (url, { method, headers, body }) => {
    const purpose = Object.entries(PURPOSES).find(([endpoint]) => metadata[endpoint] === url)?.[1] ?? 'OpenID';
    const fields = body instanceof URLSearchParams ? body : undefined;
    const payer = payerOfToken(fields?.get('subject_token') ?? fields?.get('refresh_token') ?? fields?.get('token'));
    const repeatable = method === 'GET' || REPEATABLE_GRANTS.has(fields?.get('grant_type') ?? '');
    const text = body ? await new Response(body).text() : undefined;
    // A refresh token may work only once, so a late answer is worth waiting for.
    const isRefresh = fields?.get('grant_type') === 'refresh_token';
    const timeout = isRefresh ? Math.max(REFRESH_LIMIT_MS, config.client['socket-timeout-millis']) : undefined;
    const answer = await transport.send({ purpose, url, method, headers, body: text, repeatable, payer, timeout });
    // A Response cannot hold such a status.
    if (answer.status > 599) throw failure(purpose, answer);
    return toResponse(answer);
  };
}

async function configure(connection: Connection): Promise<OpenidClient> {
  const { authentication, config, discovery } = connection;
  const { clientId } = authentication;
  const [oidc, metadata] = await Promise.all([import('openid-client'), discovery.openid()]);
  const client = {
    use_mtls_endpoint_aliases: config.client.credentials.tls !== undefined,
    [oidc.clockTolerance]: config.client['clock-tolerance'],
  };
  const authenticate: Oidc.ClientAuth = async (_server, _client, fields, headers) => {
    const added: Record<string, string> = {};
    await authentication.apply({ fields, headers: added });
    for (const [name, value] of Object.entries(added)) headers.set(name, value);
  };
  const configuration = new oidc.Configuration(metadata as Oidc.ServerMetadata, clientId, client, authenticate);
  configuration[oidc.customFetch] = fetchOver(connection, metadata);
  // The transport decides on plain HTTP, by "ssl-required".
  oidc.allowInsecureRequests(configuration);
  return { oidc, configuration };
}

/** Loads openid-client on first use. A failure is not kept. */
export function openidClient(connection: Connection): Promise<OpenidClient> {
  let client = clients.get(connection);
  if (!client) {
    client = configure(connection);
    clients.set(connection, client);
    client.catch(() => clients.delete(connection));
  }
  return client;
}

function causesOf(error: unknown): Record<string, unknown>[] {
  const chain: Record<string, unknown>[] = [];
  for (let link = error; isObject(link) && !chain.includes(link); link = link.cause) chain.push(link);
  return chain;
}

/** The answer with the `error` of a challenge, since UserInfo refuses with an empty body. */
function withChallenge(answer: Answer, challenges: unknown): Answer {
  const [first]: unknown[] = Array.isArray(challenges) ? challenges : [];
  return answer.text === '' && isObject(first) ? { ...answer, text: JSON.stringify(first.parameters ?? {}) } : answer;
}

/** openid-client's errors hold whole answers, tokens included, so none of them is kept as a cause. */
export function translateError(purpose: string, error: unknown): KeycloakError {
  const chain = causesOf(error);
  const own: unknown = chain.find((link) => link instanceof EnforcerError);
  if (own instanceof KeycloakError) return own;
  if (own instanceof EnforcerError) return new KeycloakError(own.code, own.message, { cause: own });

  const answer = chain.map((link) => answers.get(isObject(link.response) ? link.response : link)).find(Boolean);
  if (answer && answer.status !== 200) return failure(purpose, withChallenge(answer, chain[0]?.cause));

  // The library's own messages are fixed texts. Those of others, such as JSON.parse, may quote their input.
  const detail = chain.findLast(({ code }) => /^(OAUTH_|ERR_INVALID_ARG)/.test(String(code)));
  const cause = Object.assign(new Error(String(detail?.message ?? chain[0]?.name ?? 'unknown')), {
    code: detail?.code,
  });
  if (detail?.code === 'OAUTH_AUTHORIZATION_RESPONSE_ERROR') {
    const code = typeof detail.error === 'string' && /^[\w.-]{1,64}$/.test(detail.error) ? detail.error : undefined;
    const message = `The ${purpose} call was answered with ${code ?? 'an error'}.`;
    return new KeycloakError('request-rejected', message, { error: code, cause });
  }
  const code = detail?.code === 'OAUTH_MISSING_SERVER_METADATA' ? 'endpoint-missing' : 'unexpected-answer';
  return new KeycloakError(code, `The ${purpose} call failed: ${cause.message}.`, { status: answer?.status, cause });
}
