import * as z from 'zod';
import { checkGrant, grantKeys } from '../../config/clients.ts';
import type { Secret } from '../../config/credentials.ts';
import { block, callback, text } from '../../config/values.ts';
import { isObject } from '../../util/json.ts';
import { type FetchInput, originsSchema } from './fetch.ts';
import type { TokenSet } from './grants.ts';
import type { TokenClient } from './token-client.ts';

export interface ClientChoice {
  /** The entry of `clients` whose id, credentials and server are used. Default: this application's. */
  readonly client?: string;
}

export interface ExchangeOptions extends ClientChoice {
  /** The client ids that the new token is for. */
  readonly audience?: string | readonly string[];
  readonly scope?: string | readonly string[];
}

export interface TokenOptions extends ExchangeOptions {
  /** Any other grant is named by its URI. Default: `client-credentials`. */
  readonly grant?:
    | 'client-credentials'
    | 'password'
    | 'refresh'
    | 'token-exchange'
    | 'jwt-bearer'
    | 'authorization_code'
    | `${string}:${string}`;
  readonly username?: string;
  readonly password?: Secret;
  /** What the grant trades in: the refresh token, the subject token or the assertion. */
  readonly token?: Secret;
  /** Further form parameters. A list repeats the parameter. */
  readonly parameters?: Readonly<Record<string, Secret | readonly Secret[]>>;
  /** Seconds before expiry at which renewal starts, at most half the token's life. Default: 30. */
  readonly margin?: number;
  /** Sees each new set of tokens, for example to save a rotated refresh token. */
  readonly onRenew?: (tokens: TokenSet) => unknown;
}

export interface ServiceFetchOptions {
  /** The only origins that may be called, such as `https://api.example.com`. With one, a path will do as a URL. */
  readonly origins: string | readonly string[];
  /** The name of an entry of `clients`, or a token client. Default: this application's own token. */
  readonly tokens?: string | TokenClient;
}

/** With `audience` or `scope`, the caller's token is exchanged first. */
export interface CallerFetchOptions extends ExchangeOptions {
  /** The only origins that may be called, such as `https://api.example.com`. With one, a path will do as a URL. */
  readonly origins: string | readonly string[];
}

export type ServiceFetch = (input: FetchInput, init?: RequestInit) => Promise<Response>;

/** `token` is the caller's, `req.authorization.accessToken`. Without one the call is refused. */
export type CallerFetch = (input: FetchInput, init: RequestInit & { token: string | undefined }) => Promise<Response>;

const isTokenClient = (value: unknown): boolean =>
  isObject(value) && typeof value.accessToken === 'function' && typeof value.discard === 'function';

const client = text.optional();
const exchangeKeys = { client, audience: grantKeys.audience, scope: grantKeys.scope };

export const clientChoice = block({ client });
export const exchangeOptions = block(exchangeKeys);

export const tokenOptions = block({
  ...grantKeys,
  client,
  onRenew: callback<(tokens: TokenSet) => unknown>().optional(),
}).superRefine(checkGrant);

export const serviceFetchOptions = block({
  origins: originsSchema,
  tokens: z.union([text, z.custom<TokenClient>(isTokenClient)], 'must be a name or a token client').optional(),
});

export const callerFetchOptions = block({ origins: originsSchema, ...exchangeKeys }).refine(
  ({ client, audience, scope }) => client === undefined || (audience ?? scope) !== undefined,
  { path: ['client'], message: 'has no effect without "audience" or "scope"' },
);
