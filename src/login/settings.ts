import type { IncomingMessage } from 'node:http';
import * as z from 'zod';
import { block, callback, flag, httpUrl, integer, list, oneOrMore, parse, text } from '../config/values.ts';
import type { MaybePromise } from '../util/async.ts';

/** Parameters of the authorization request. One that is undefined is left out. */
export type LoginParameters = Readonly<Record<string, string | undefined>>;

/** The option `login`. */
export interface LoginOptions {
  /** The public URL of the application's root. Default: the request's origin, which honours `trust proxy`. */
  readonly baseUrl?: string;
  /** The one path that logins return to. Default: the page that was asked for, with `auth_callback=1`. */
  readonly callbackPath?: string;
  /** The page for a failed login, which gets the query `error`. It is public. Default: `accessDenied` answers. */
  readonly errorPath?: string;
  /** More parameters for the authorization request, such as `ui_locales` or `kc_idp_hint`. */
  readonly parameters?: LoginParameters | ParametersOf;
  /** How long before its expiry a session's access token is refreshed, in seconds. Default 30. */
  readonly refreshAhead?: number;
  /** Below the mount point. Default `/logout`. */
  readonly logoutPath?: string;
  /** Below the mount point: where the server's logout calls arrive. Default `/`. */
  readonly adminPath?: string;
  /** Addresses on other origins that a logout may return to. */
  readonly logoutReturnUrls?: readonly string[];
  /** Answers `k_frontchannel_logout`, whose calls are not signed. Default false. */
  readonly frontChannelLogout?: boolean;
}

/** Declared as a method, so that a function of a framework's own request type fits. */
type ParametersOf = { of(request: IncomingMessage): MaybePromise<LoginParameters | undefined> }['of'];

/** The option `cookies`. */
export interface CookieOptions {
  /** At least 32 characters. Of a list, the first seals and all open. Default: derived from the client's secret. */
  readonly secret?: string | readonly string[];
  /** Default `keycloak-token`. */
  readonly name?: string;
  /** Default `/`. */
  readonly path?: string;
  /** Default: the host alone. */
  readonly domain?: string;
  /** Default: whether the application is reached by HTTPS. */
  readonly secure?: boolean;
  /** Default `lax`. */
  readonly sameSite?: 'lax' | 'none';
  /** Seconds from the last refresh. Default: until the browser closes. */
  readonly maxAge?: number;
}

/** What the code flow depends on, and so nobody else may set. */
export const OWN_PARAMETERS = [
  'client_id',
  'redirect_uri',
  'response_type',
  'response_mode',
  'state',
  'nonce',
  'code_challenge',
  'code_challenge_method',
];

export const scopeOf = (extra: string | undefined): string => (extra ? `openid ${extra}` : 'openid');

const path = text.regex(/^\/(?!\/)[\w.~!$&'()*+,=:@%/-]*$/, 'must be a path that starts with one /, without a query');

const parameters = z
  .record(z.string(), z.string().optional())
  .refine((given) => !OWN_PARAMETERS.some((name) => name in given), `must not set any of ${OWN_PARAMETERS.join(', ')}`);

const loginSchema = block({
  baseUrl: httpUrl
    .refine((url) => !/[?#@]/.test(url), 'must have no query, fragment or password')
    .transform((url) => new URL(url).href.replace(/\/+$/, ''))
    .optional(),
  callbackPath: path.optional(),
  errorPath: path.optional(),
  parameters: z
    .union([callback<ParametersOf>(), parameters], 'must map names to strings, or be a function of the request')
    .optional(),
  refreshAhead: integer(0).default(30),
  logoutPath: path.default('/logout'),
  adminPath: path.default('/'),
  logoutReturnUrls: list(httpUrl.transform((url) => new URL(url).href)).default([]),
  frontChannelLogout: flag.default(false),
});

const cookieSchema = block({
  secret: oneOrMore(text.min(32, 'must have at least 32 characters'))
    .refine((secrets) => secrets.length > 0, 'must not be empty')
    .optional(),
  name: text.regex(/^[\w-]{1,100}$/, 'must be letters, digits, - and _').optional(),
  path: path.default('/'),
  domain: text.regex(/^\.?[a-z\d-]+(\.[a-z\d-]+)*$/i, 'must be a domain name').optional(),
  secure: flag.optional(),
  sameSite: z.enum(['lax', 'none'], 'must be lax or none: a strict cookie is not sent after a login').default('lax'),
  maxAge: integer(1).optional(),
}).refine(({ sameSite, secure }) => sameSite !== 'none' || secure !== false, 'needs "secure" with sameSite none');

export type LoginSettings = z.output<typeof loginSchema> & { readonly cookies: z.output<typeof cookieSchema> };

export function parseLoginSettings(login: unknown, cookies: unknown): LoginSettings {
  const origin = 'new Keycloak()';
  return {
    ...parse(loginSchema, login ?? {}, origin, ['login']),
    cookies: parse(cookieSchema, cookies && cookies !== true ? cookies : {}, origin, ['cookies']),
  };
}
