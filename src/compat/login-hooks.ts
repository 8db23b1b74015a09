// The login flows' way to keycloak-connect's stores, and to the methods that applications replace.
import type { Config } from '../config/config.ts';
import { callHook } from '../hosts/refusal.ts';
import type { Browser, BrowserRequest, Exchange, Kept, LoginHooks, Session } from '../login/browser.ts';
import { type CookieJar, tenantsIn } from '../login/cookie-jar.ts';
import { cookiesOf } from '../login/cookies.ts';
import { noteOwner } from '../login/session-data.ts';
import { parseLogin } from '../login/stored-login.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { Replaceable } from './adapter.ts';
import { attachGrant, hasGrant, type KauthRequest, sessionGrant, storedGrant } from './kauth.ts';
import { isReplaced } from './replaced.ts';
import { exchanges, serve, servingOf } from './serving.ts';
import { CookieStore, changeLogin, cookieName, keeperOf, readCookies, requireSession, SessionStore } from './stores.ts';
import type { AppRequest, Grant } from './types.ts';
import { withoutLegacyWords } from './validation.ts';

/** The default of `redirectToLogin`. */
export function wantsLogin(
  keycloak: Replaceable,
  defaultConfig: Config | undefined,
  request?: BrowserRequest,
): boolean {
  const config = request && servingOf(request)?.tenant?.config;
  return !(config && config !== defaultConfig ? config.client['bearer-only'] : keycloak.config.bearerOnly);
}

export class ConnectHooks implements LoginHooks {
  readonly #keycloak: Replaceable;
  readonly #jar: CookieJar;
  readonly #defaultConfig: Config | undefined;

  constructor(keycloak: Replaceable, jar: CookieJar, defaultConfig: Config | undefined) {
    this.#keycloak = keycloak;
    this.#jar = jar;
    this.#defaultConfig = defaultConfig;
  }

  keepsLogins(): boolean {
    return keeperOf(this.#keycloak) !== undefined;
  }

  requireKeeping(request: BrowserRequest): void {
    if (keeperOf(this.#keycloak) instanceof SessionStore) requireSession(request);
  }

  tenantsOf(request: BrowserRequest): string[] {
    const keeper = keeperOf(this.#keycloak);
    if (keeper === CookieStore) return tenantsIn(Object.keys(cookiesOf(request)), cookieName(this.#jar));
    return keeper ? tenantsIn(Object.keys(request.session ?? {}), SessionStore.TOKEN_KEY) : [];
  }

  read(browser: Browser): Kept | undefined {
    const request = this.#served(browser);
    const keeper = keeperOf(this.#keycloak);
    const data = keeper?.get(request);
    if (!data) return undefined;
    const entry = typeof data === 'string' ? data : JSON.stringify(data);
    const cookie = keeper === CookieStore ? readCookies(request) : undefined;
    const onServer = keeper instanceof SessionStore;
    return cookie?.entry === entry ? cookie : { entry, trusted: onServer, outdated: false, onServer };
  }

  write(browser: Browser, entry: string): void {
    const keycloak = this.#keycloak;
    const grant = this.#grantOf(browser, entry);
    if (isReplaced(keycloak.storeGrant)) keycloak.storeGrant(grant, this.#served(browser), browser.response);
    else grant.store?.(this.#served(browser), browser.response);
  }

  remove(browser: Browser): void {
    const request = this.#served(browser);
    this.#grantOf(browser, '{}').unstore?.(request, browser.response);
    delete request.kauth?.grant;
  }

  /** `unstoreGrant` names no tenant and tells no result, so it serves only where the application has replaced it. */
  clear(tenant: Tenant, sessionId: string): unknown {
    const keycloak = this.#keycloak;
    const keeper = keeperOf(keycloak);
    if (!(keeper instanceof SessionStore) || isReplaced(keycloak.unstoreGrant)) return keycloak.unstoreGrant(sessionId);
    return changeLogin(keeper.store, sessionId, tenant.id, (entry, session) => {
      const login = parseLogin(tenant, String(entry), true);
      if (login) noteOwner(session, tenant, login.mark);
    });
  }

  /** A replaced `storeGrant` needs a request, so it gets the tokens with the browser's next one. */
  replace(tenant: Tenant, sessionId: string, old: string, fresh: string): unknown {
    const keeper = keeperOf(this.#keycloak);
    if (!(keeper instanceof SessionStore) || isReplaced(this.#keycloak.storeGrant)) return undefined;
    return changeLogin(keeper.store, sessionId, tenant.id, (entry) => (entry === old ? fresh : entry));
  }

  isLoginKey(key: string): boolean {
    return key.split('~', 1)[0] === SessionStore.TOKEN_KEY;
  }

  wantsLogin(browser: Browser): boolean {
    return this.#keycloak.redirectToLogin(this.#served(browser) as AppRequest);
  }

  preferences(): ReturnType<LoginHooks['preferences']> {
    return this.#keycloak.config;
  }

  loginUrl(tenant: Tenant, state: string, redirectUri: string): string | undefined {
    return this.#hasOwnPages(tenant) ? this.#keycloak.loginUrl(state, redirectUri) : undefined;
  }

  logoutUrl(tenant: Tenant, back: string, idToken: string | undefined): string | undefined {
    return this.#hasOwnPages(tenant) ? this.#keycloak.logoutUrl(back, idToken) : undefined;
  }

  async redeem(browser: Browser, code: string, exchange: Exchange): ReturnType<LoginHooks['redeem']> {
    const keycloak = this.#keycloak;
    const request = this.#served(browser);
    exchanges.set(request, exchange);
    let grant: Grant;
    try {
      grant = await keycloak.getGrantFromCode(code, request, browser.response);
    } catch (error) {
      throw withoutLegacyWords(error);
    }
    const accept = (session: Session): void => {
      const made = typeof grant === 'object' ? grant : undefined;
      attachGrant(request, () => sessionGrant(keeperOf(keycloak), browser.tenant, session, made));
      callHook(browser.logins.reporter, 'authenticated', () => keycloak.authenticated(request as AppRequest));
    };
    return { entry: String(grant), accept };
  }

  loggingOut(browser: Browser, entry: string | undefined): void {
    const request = this.#served(browser);
    if (entry !== undefined && !hasGrant(request)) attachGrant(request, () => this.#grantOf(browser, entry));
    callHook(browser.logins.reporter, 'deauthenticated', () => this.#keycloak.deauthenticated(request as AppRequest));
  }

  #served({ request, tenant }: Browser): KauthRequest {
    serve(request, this.#jar, tenant);
    return request;
  }

  #grantOf({ tenant }: Browser, entry: string): Grant {
    return storedGrant(keeperOf(this.#keycloak), tenant, entry);
  }

  /** `loginUrl` and `logoutUrl` know only the default tenant's realm. */
  #hasOwnPages({ config, authority }: Tenant): boolean {
    return config === this.#defaultConfig && authority.kind === 'keycloak';
  }
}
