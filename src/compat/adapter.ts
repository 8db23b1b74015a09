import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logins } from '../login/browser.ts';
import type { CookieJar } from '../login/cookie-jar.ts';
import type { AdapterConfig } from './config.ts';
import type { GrantStore } from './stores.ts';
import type { AppRequest, AppResponse, Grant, GrantManager } from './types.ts';

/** The members of a Keycloak object that applications replace. They are looked up at each use. */
export interface Replaceable {
  readonly config: AdapterConfig;
  readonly grantManager: GrantManager;
  readonly stores: readonly GrantStore[];
  accessDenied(request: AppRequest, response: AppResponse): void;
  redirectToLogin(request: AppRequest): boolean;
  authenticated(request: AppRequest): void;
  deauthenticated(request: AppRequest): void;
  loginUrl(state: string, redirectUri: string): string;
  logoutUrl(redirectUrl: string, idTokenHint?: string): string;
  getGrant(request: IncomingMessage, response: ServerResponse): Promise<Grant>;
  storeGrant(grant: Grant, request: IncomingMessage, response?: ServerResponse): Grant;
  unstoreGrant(sessionId: string): void;
  getGrantFromCode(code: string, request: IncomingMessage, response: ServerResponse): Promise<Grant>;
}

/** What keycloak-connect's surface is built on. */
export interface Adapter {
  readonly keycloak: Replaceable;
  readonly logins: Logins;
  readonly jar: CookieJar;
}
