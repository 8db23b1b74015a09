// Whose request it is: the header's token, a grant that the application attached, or a browser session.

import type { Caller, Credentials } from '../decision/caller.ts';
import type { CredentialSources, LoginMode } from '../hosts/connect.ts';
import type { Holder, KnownCaller } from '../hosts/gate.ts';
import { senderOf } from '../hosts/headers.ts';
import type { Handling } from '../hosts/refusal.ts';
import { HttpFacts, tokenOf } from '../hosts/request.ts';
import { type Browser, credentialsOf, pickTenant, type Session } from '../login/browser.ts';
import { anonymousHolder, failedHolder, sessionHolder } from '../login/holder.ts';
import { loadFlows } from '../login/load.ts';
import { sessionOf } from '../login/open-sessions.ts';
import { watchResponse } from '../login/private-response.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { Slot } from '../util/slot.ts';
import type { Adapter } from './adapter.ts';
import { attachByHooks, isCustomised } from './grants.ts';
import {
  applicationToken,
  attachGrant,
  bearerGrant,
  hasGrant,
  hasOtherToken,
  hasUnreadGrant,
  type KauthRequest,
  sessionGrant,
} from './kauth.ts';
import { serve } from './serving.ts';
import { keeperOf } from './stores.ts';

/** What `middleware()` found on a request. */
interface Finding {
  readonly by: GrantSources;
  /** Undefined if none could be picked. */
  readonly tenant: Tenant | undefined;
  readonly headerToken?: string | undefined;
  readonly caller?: Caller | undefined;
  readonly isSession?: boolean;
  /** Why there is no grant, if it is not for lack of a token. */
  readonly failure?: unknown;
}

const findings = new Slot<Finding>();

function presented({ config }: Tenant, request: KauthRequest, token: string | undefined): Credentials {
  return { token, sender: senderOf(new HttpFacts(request), config.client['token-header']), answersChallenges: true };
}

export class GrantSources implements CredentialSources {
  readonly #adapter: Adapter;

  constructor(adapter: Adapter) {
    this.#adapter = adapter;
  }

  logins(request: KauthRequest): readonly string[] {
    return this.#adapter.logins.hooks.tenantsOf(request);
  }

  /** Whether this instance's `middleware()` has had the request, and so has answered the login's own paths. */
  hasSeen(request: KauthRequest): boolean {
    return findings.get(request)?.by === this;
  }

  /** `middleware()`'s work: sets `req.kauth.grant` for a valid token or session. It never rejects. */
  async attach({ request, response }: Handling): Promise<void> {
    const { logins, jar } = this.#adapter;
    (request as KauthRequest).kauth ??= {};
    this.#watch(request, response);
    let tenant: Tenant | undefined;
    let headerToken: string | undefined;
    try {
      tenant = serve(request, jar, logins.tenants.only() ?? (await pickTenant(logins, request)));
      const browser = tenant && { logins, tenant, request, response };
      headerToken = tenant && tokenOf(request, tenant.config.client['token-header']);
      const caller = browser && (await browser.tenant.users.during(() => this.#attachFor(browser, headerToken)));
      findings.set(request, {
        by: this,
        tenant,
        headerToken,
        caller,
        isSession: Boolean(browser && sessionOf(browser)),
      });
    } catch (failure) {
      // Where no tenant could be picked, a guard will meet the same fault, and answer it.
      findings.set(request, { by: this, tenant, headerToken, failure });
    }
  }

  holder(
    handling: Handling,
    tenant: Tenant,
    header: string | undefined,
    login: LoginMode,
  ): MaybePromise<Holder> | undefined {
    const { request, response } = handling;
    this.#watch(request, response);
    const isOverruled = this.#isOverruled(request, tenant, header);
    if (header !== undefined && !isOverruled) return undefined;

    const { keycloak, logins, jar } = this.#adapter;
    serve(request, jar, tenant);
    const browser = { logins, tenant, request, response };
    const finding = findings.get(request);
    const failure = finding?.by === this && finding.tenant?.scope === tenant.scope ? finding.failure : undefined;
    const mode = header === undefined ? login : 'never';
    const reopen = ({ token }: Session): Promise<Holder> =>
      this.#replaceToken(browser, token.raw).then(
        (session) => (session ? sessionHolder(browser, session, mode) : anonymousHolder(browser, mode)),
        failedHolder,
      );
    const holderOf = (session: Session | undefined): Holder =>
      session
        ? sessionHolder(browser, session, mode, () => reopen(session))
        : failure
          ? failedHolder(failure)
          : anonymousHolder(browser, mode);
    if (isOverruled && !hasGrant(request)) return holderOf(undefined);

    const session = sessionOf(browser);
    const keeps = keeperOf(keycloak) !== undefined;
    // An instance without a store goes by the login that another has opened for the same client.
    const borrowed = keeps || tenant.config.client['bearer-only'] ? undefined : tenant.scope;
    const token = session && hasUnreadGrant(request) ? undefined : applicationToken(request, borrowed);
    if (token !== undefined) return { credentials: presented(tenant, request, token) };
    return session || failure || !keeps ? holderOf(session) : this.#attachSession(browser).then(holderOf, failedHolder);
  }

  /** The caller that `middleware()` verified, if a guard would come to the same one and it has not ended since. */
  known(handling: Handling): KnownCaller | undefined {
    const { by, tenant, caller, isSession } = findings.get(handling.request) ?? {};
    if (by !== this || !tenant || !caller || !tenant.enforcer.callers.isLive(caller)) return undefined;
    if (tenant !== this.#adapter.logins.tenants.only()) return undefined;
    const token = tokenOf(handling.request, tenant.config.client['token-header']);
    if (isSession && !sessionOf({ logins: this.#adapter.logins, tenant, request: handling.request })) return undefined;
    const holder = this.holder(handling, tenant, token, 'never');
    if (isPromise(holder)) return undefined;
    const credentials = holder?.credentials ?? presented(tenant, handling.request, token);
    const isSame = credentials.token === caller.token.raw && Boolean(credentials.session) === isSession;
    return isSame ? { tenant, credentials, caller } : undefined;
  }

  /** express-session may set its cookie on any response, whoever the caller is. */
  #watch(request: KauthRequest, response: Handling['response']): void {
    if (keeperOf(this.#adapter.keycloak) && request.session) watchResponse(request, response);
  }

  async #attachFor(browser: Browser, header: string | undefined): Promise<Caller | undefined> {
    const { tenant, request } = browser;
    const { callers } = tenant.enforcer;
    const isHooked = isCustomised(this.#adapter.keycloak);
    if (isHooked) await attachByHooks(this.#adapter.keycloak, request, browser.response);
    else if (header === undefined && keeperOf(this.#adapter.keycloak)) await this.#attachSession(browser);

    const session = sessionOf(browser);
    const credentials = session
      ? credentialsOf(session)
      : presented(tenant, request, isHooked ? applicationToken(request) : header);
    // What the application's own code has attached is a guard's to refuse.
    if (isHooked || session) return callers.recognise(credentials);
    const caller = await callers.identify(credentials);
    if (caller) attachGrant(request, () => bearerGrant(tenant, caller.token));
    return caller;
  }

  async #attachSession(browser: Browser, runOut?: string): Promise<Session | undefined> {
    const session = await (await loadFlows()).openSession(browser, runOut);
    if (session)
      attachGrant(browser.request, () => sessionGrant(keeperOf(this.#adapter.keycloak), browser.tenant, session));
    return session;
  }

  /** The application's own checks of a grant have their say on the new token too. */
  async #replaceToken(browser: Browser, runOut: string): Promise<Session | undefined> {
    const { keycloak } = this.#adapter;
    const session = await this.#attachSession(browser, runOut);
    if (session && isCustomised(keycloak)) await attachByHooks(keycloak, browser.request, browser.response);
    return hasGrant(browser.request) ? session : undefined;
  }

  /** Whether `middleware()` looked at this very header, and the request now has no grant, or one with another token. */
  #isOverruled(request: KauthRequest, tenant: Tenant, header: string | undefined): boolean {
    const finding = findings.get(request);
    if (finding?.tenant?.scope !== tenant.scope || finding.headerToken !== header) return false;
    // Programs make several instances for one client. Another's word counts only on a caller that it has seen and judged.
    if (finding.by !== this && (finding.failure || (header === undefined && !finding.isSession))) return false;
    return !hasGrant(request) || hasOtherToken(request, header);
  }
}
