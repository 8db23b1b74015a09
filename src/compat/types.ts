// The types of keycloak-connect. What its own typings lacked is optional, so that programs' stand-ins still fit.

import type { IncomingMessage, ServerResponse } from 'node:http';
// biome-ignore lint/suspicious/noTsIgnore: Express's types may be absent, and the declarations keep only this form.
/** @ts-ignore */
import type * as Express from 'express';
import type { LoginDemandOptions } from '../config/login-demand.ts';

// biome-ignore lint/suspicious/noExplicitAny: keycloak-connect's typings say `any` here, and programs rely on it.
export type Untyped = any;

/** Express's request where its types are installed. */
export type AppRequest = Express.Request;
export type AppResponse = Express.Response;

export interface Token {
  token?: string;
  header?: Record<string, Untyped>;
  /** The claims, which are not verified by decoding. */
  content?: Record<string, Untyped>;
  isExpired(): boolean;
  /** `role` of the own client, `realm:role` of the realm, or `client:role` of another client. */
  hasRole(roleName: string): boolean;
  hasApplicationRole(appName: string, roleName: string): boolean;
  hasRealmRole(roleName: string): boolean;
  hasPermission?(resource: string, scope?: string): boolean;
}

export interface GrantProperties {
  access_token?: Token;
  refresh_token?: Token;
  id_token?: Token;
  /** A number of seconds, though keycloak-connect's typings call it a string. */
  expires_in?: Untyped;
  token_type?: string;
}

export interface Grant extends GrantProperties {
  update(grant: Grant): void;
  /** The token response as JSON. */
  toString(): string | undefined;
  isExpired(): boolean;
  /** There once the grant has been stored. */
  store?(request: IncomingMessage, response?: ServerResponse): void;
  unstore?(request: IncomingMessage, response?: ServerResponse): void;
}

/** `req.kauth`. It is not declared on Express's request, since many programs declare their own. */
export interface KeycloakAuth {
  grant?: Grant;
}

/** A token response, whose tokens may be text or decoded. */
export type GrantData = string | GrantProperties | { access_token?: string; refresh_token?: string; id_token?: string };

export type Callback<Result> = (error: Error, result: Result) => void;

export interface AuthZRequest {
  audience?: string;
  response_mode?: string;
  claim_token?: string;
  claim_token_format?: string;
  permissions: { id: string; scopes?: string[] }[];
}

/** What `checkPermissions` needs of a request. */
export interface TokenBearer {
  headers: IncomingMessage['headers'];
  kauth?: { grant?: GrantProperties };
}

export interface GrantManager {
  obtainDirectly(username: string, password: string, callback?: Callback<Grant>, scope?: string): Promise<Grant>;
  obtainFromCode(
    request: IncomingMessage,
    code: string,
    sessionId?: string,
    sessionHost?: string,
    callback?: Callback<Grant>,
  ): Promise<Grant>;
  /** @deprecated keycloak-connect's typings have this form, but it never worked. Pass the request first. */
  obtainFromCode(code: string, sessionId?: string, sessionHost?: string, callback?: Callback<Grant>): Promise<Grant>;
  obtainFromClientCredentials(callback?: Callback<Grant>, scope?: string): Promise<Grant>;
  ensureFreshness(grant: Grant, callback?: Callback<Grant>): Promise<Grant>;
  validateAccessToken<T extends Token | string>(token: T, callback?: Callback<false | T>): Promise<false | T>;
  userInfo<T extends Token | string, Claims>(token: T, callback?: Callback<Claims>): Promise<Claims>;
  createGrant(data: GrantData): Promise<Grant>;
  validateGrant(grant: Grant): Promise<Grant>;
  validateToken(token: Token, expectedType?: string): Promise<Token>;
  checkPermissions(question: AuthZRequest, request: TokenBearer, callback?: (body: Untyped) => unknown): Promise<Grant>;
}

/** The keys that keycloak-connect's typings name. Any object is accepted as a configuration, and then validated. */
export interface KeycloakConfig {
  realm: string;
  'auth-server-url': string;
  resource: string;
  'ssl-required': string;
  'confidential-port': string | number;
  'bearer-only'?: boolean;
}

export type GuardFn = (accessToken: Token, request: AppRequest, response: AppResponse) => boolean | Promise<boolean>;

/** One role, with no colon to interpret. `role` is one of the principal's; `client` defaults to this one. */
export type RoleSpec =
  | { readonly realmRole: string }
  | { readonly clientRole: string; readonly client?: string }
  | { readonly role: string };

export interface EnforcerOptions extends LoginDemandOptions {
  response_mode?: string;
  resource_server_id?: string;
  claims?: (...args: Untyped[]) => unknown;
}

export interface MiddlewareOptions {
  /** Below the mount point. Default: the option `login.logoutPath`, or `/logout`. */
  logout?: string;
  /** Below the mount point. Default: the option `login.adminPath`, or `/`. */
  admin?: string;
}
