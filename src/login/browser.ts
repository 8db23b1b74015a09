// What the login flows work with. Whatever an application may replace reaches them through `LoginHooks`.
import type { ServerResponse } from 'node:http';
import type { Announcer } from '../decision/announcer.ts';
import type { Credentials } from '../decision/caller.ts';
import type { Refusals } from '../hosts/refusal.ts';
import { type Request, tokenOf } from '../hosts/request.ts';
import type { TokenClaims } from '../principal.ts';
import type { Reporter } from '../reporter.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { isNavigation } from './address.ts';
import type { Asked } from './asked.ts';
import type { LoginSettings } from './settings.ts';

type Done = (error?: unknown) => void;

/** express-session's `req.session`. Other session middleware lacks the methods. */
export interface AppSession {
  [key: string]: unknown;
  id?: string;
  regenerate?(done: Done): void;
  save?(done: Done): void;
}

/** A request, with what Express and session middleware may have added. */
export interface BrowserRequest extends Request {
  session?: AppSession;
  sessionStore?: { get(id: string, done: (error: unknown, session?: unknown) => void): void };
  res?: ServerResponse;
}

/** A browser's login, ready for use. */
export interface Session {
  /** As it is stored. */
  readonly entry: string;
  readonly token: VerifiedToken;
  readonly idToken: TokenClaims | undefined;
}

/** What the code exchange needs of the login that a callback belongs to. */
export interface Exchange {
  readonly redirectUri: string;
  readonly verifier: string;
  readonly nonce: string;
  readonly asked: Asked | undefined;
}

/** An entry as a browser has brought it. */
export interface Kept {
  readonly entry: string;
  /** Only this application can have written it. */
  readonly trusted: boolean;
  /** It should be written again: it is in plain text, or sealed with an old secret. */
  readonly outdated: boolean;
  /** It is in a session store, and not with the browser. */
  readonly onServer?: boolean;
}

export interface LoginHooks {
  /** Whether there is a place to keep logins. */
  keepsLogins(): boolean;
  /** Throws if this request could not keep one. */
  requireKeeping(request: BrowserRequest): void;
  /** The ids of the tenants, other than the default one, that the browser has a login for. */
  tenantsOf(request: BrowserRequest): string[];
  read(browser: Browser): Kept | undefined;
  write(browser: Browser, entry: string): void;
  remove(browser: Browser): void;
  /** Puts `fresh` in the place of `old` in the stored session with that id, if `old` is still there. */
  replace(tenant: Tenant, sessionId: string, old: string, fresh: string): unknown;
  /** Whether that member of `req.session` holds a login. */
  isLoginKey(key: string): boolean;
  /** Takes the tenant's login out of the stored session with that id. */
  clear(tenant: Tenant, sessionId: string): unknown;

  wantsLogin(browser: Browser): boolean;
  /** What a login asks for besides `openid`, and the identity provider that it goes straight to. */
  preferences(): { readonly scope: string | undefined; readonly idpHint: string | undefined };
  /** Undefined where the provider's page is to be discovered. */
  loginUrl(tenant: Tenant, state: string, redirectUri: string): string | undefined;
  logoutUrl(tenant: Tenant, back: string, idToken: string | undefined): string | undefined;
  /** Trades the code for tokens, and keeps them. `accept` is called once they have passed every check. */
  redeem(
    browser: Browser,
    code: string,
    exchange: Exchange,
  ): Promise<{ entry: string; accept(session: Session): void }>;
  /** `entry` is undefined for a bearer token. */
  loggingOut(browser: Browser, entry: string | undefined): void;
}

/** One instance's means of logging browsers in and out. */
export interface Logins {
  readonly settings: LoginSettings;
  readonly hooks: LoginHooks;
  readonly tenants: TenantSelector;
  readonly refusals: Refusals;
  readonly events: Pick<Announcer, 'emit'>;
  readonly reporter: Reporter;
}

/** One request's way to its tenant's login. */
export interface Browser {
  readonly logins: Logins;
  readonly tenant: Tenant;
  readonly request: BrowserRequest;
  readonly response: ServerResponse;
}

export function credentialsOf({ token, idToken }: Session): Credentials {
  return { token: token.raw, session: { idToken, verified: token }, answersChallenges: false };
}

export function pickTenant({ tenants, hooks }: Logins, request: BrowserRequest): Promise<Tenant | undefined> {
  return tenants.pick({ request, token: (header) => tokenOf(request, header), logins: () => hooks.tenantsOf(request) });
}

/** Whether the caller could follow a redirect to a login page, and the application could keep the result. */
export function canLogIn({ logins, tenant: { authority, config }, request }: Browser): boolean {
  if (!logins.hooks.keepsLogins() || authority.kind === 'local') return false;
  return !config.client['autodetect-bearer-only'] || isNavigation(request);
}
