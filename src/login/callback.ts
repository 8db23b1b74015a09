// The second half of the code flow.

import { setTimeout as sleep } from 'node:timers/promises';
import { unexpected } from '../client/answers.ts';
import type { NeededLogin } from '../config/login-demand.ts';
import { verdictOfError } from '../decision/verdict.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import { type Handling, redirect } from '../hosts/refusal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { locationOf, queryOf, redirectUriOf, requestedTarget, splitTarget, withoutCallback } from './address.ts';
import { type Asked, maxAgeIn } from './asked.ts';
import { type Browser, type BrowserRequest, canLogIn, type Logins, pickTenant, type Session } from './browser.ts';
import { CookieWriter } from './cookies.ts';
import { endEarlierLogins } from './earlier-logins.ts';
import { claimEntry } from './entry.ts';
import { emit, eventOf } from './events.ts';
import { isNeverKept } from './loops.ts';
import { noteNoSso, passOnNoSso } from './no-sso.ts';
import { noteOpened } from './open-sessions.ts';
import { findPending, forgetPending, isRetry, type PendingLogin } from './pending.ts';
import { watchResponse } from './private-response.ts';
import { claimData, inSession, renewSessionId } from './session-data.ts';
import { dropLogin, identify, openSession, verifyLogin } from './sessions.ts';
import { extraParameters, startLogin, type Wish } from './start.ts';
import { parseLogin } from './stored-login.ts';
import { isInvalidGrant } from './token-calls.ts';

type Callback = Browser & { readonly query: URLSearchParams };

/** OpenID Connect Core 1.0, section 3.1.2.6: what `prompt=none` gets when the user would have to do something. */
const NOBODY_THERE = /^(login|interaction|consent|account_selection)_required$/;

const ADVICE: Record<string, string | undefined> = {
  'token-audience': ' Give the client an audience mapper for itself, or turn "verify-token-audience" off.',
  'token-expired': " Check this machine's clock.",
};

/** Keycloak's answers when its own login page was left open too long, or another tab logged in first. */
const isExpiredPage = (query: URLSearchParams): boolean =>
  query.get('error') === 'temporarily_unavailable' &&
  /^(authentication_expired|already_logged_in)$/.test(query.get('error_description') ?? '');

const errorOf = (query: URLSearchParams): string => /^[\w.-]{1,64}$/.exec(query.get('error') ?? '')?.[0] ?? 'unknown';

/** RFC 9207: an answer from one provider must not be taken to another. */
async function checkIssuer({ tenant, query }: Callback): Promise<void> {
  const named = query.getAll('iss');
  const { authorization_response_iss_parameter_supported: promised } = await tenant.connection.discovery.openid();
  // Keycloak promises it, but leaves it out for a client in its compatibility mode.
  const missing = named.length === 0 && promised === true && tenant.authority.kind !== 'keycloak';
  if (missing || named.some((issuer) => !tenant.authority.issuers.includes(issuer)))
    throw new Refusal(401, 'login-issuer', 'The callback does not come from the issuer that the login went to.');
}

/** The cookie is the browser's to change, so `login.parameters` has its say again. */
async function askedOf(callback: Callback, { asked }: PendingLogin): Promise<Asked | undefined> {
  // A function may rely on what only a guarded route gives the request.
  const maxAge = maxAgeIn((await extraParameters(callback).catch(() => undefined))?.max_age);
  return maxAge === undefined || maxAge >= (asked?.maxAge ?? Infinity) ? asked : { at: Date.now(), ...asked, maxAge };
}

async function logIn(callback: Callback, pending: PendingLogin, asked: Asked | undefined): Promise<Session> {
  const { logins, tenant, request, query } = callback;
  const code = query.get('code');
  if (!code) throw new Refusal(400, 'login-failed', 'The callback has no code.');
  await checkIssuer(callback);
  logins.hooks.requireKeeping(request);
  await endEarlierLogins(callback);
  // Before the exchange, which tells Keycloak the id that its logout calls are to name.
  await renewSessionId(request);
  const { nonce, verifier, target } = pending;
  const exchange = { nonce, verifier, asked, redirectUri: redirectUriOf(request, logins.settings, target) };
  const { entry, accept } = await logins.hooks.redeem(callback, code, exchange);
  try {
    const login = parseLogin(tenant, claimEntry(entry, tenant.scope), true);
    if (!login) throw unexpected('token', "this client's tokens");
    const session = { entry: login.entry, token: await verifyLogin(tenant, login), idToken: login.idToken };
    await identify(tenant, session);
    if (isNeverKept(tenant, login.mark, request, pending))
      throw new ConfigError(
        'Browsers log in and come back without the session cookie. Check its "secure", path and domain, and "trust proxy".',
      );
    noteOpened(callback, session);
    claimData(callback, login.mark);
    accept(session);
    // A browser follows the redirect without waiting for express-session to save by itself.
    await inSession(request, 'save');
    emit(logins, 'login', eventOf(callback, login.mark));
    return session;
  } catch (error) {
    dropLogin(callback);
    throw error;
  }
}

/** The guard would send a login that falls short straight back to the provider. The user stays logged in with it. */
async function checkStepUp({ tenant }: Callback, { token }: Session, needed: NeededLogin): Promise<void> {
  const { shortfallOf } = await import('../decision/step-up.ts');
  const shortfall = (demand: NeededLogin): string | undefined =>
    shortfallOf(demand, token.claims, tenant.config.client['clock-tolerance']);
  const [tooWeak, tooOld] = [shortfall({ ...needed, maxAge: undefined }), shortfall(needed)];
  if (tooWeak) throw new Refusal(401, 'login-too-weak', tooWeak);
  if (tooOld) throw new Refusal(401, 'login-too-old', tooOld);
}

/** For a callback that cannot be completed through no fault of the user. Gives where to go instead. */
async function startOver(callback: Callback, wish: Wish, failure?: Error): Promise<string> {
  const { logins, query } = callback;
  // A session that a guard has found too old would start the same login again.
  if (!(failure && wish.demands?.needed) && (await openSession(callback)))
    return locationOf(logins.settings, wish.target);
  const mayRetry = !isRetry(query.get('state') ?? '') && canLogIn(callback);
  if (mayRetry && logins.hooks.wantsLogin(callback)) return startLogin(callback, { ...wish, retry: true });
  throw (
    failure ??
    new Refusal(400, 'login-stale', 'The login is unknown or has expired. The browser may be refusing cookies.')
  );
}

async function complete(callback: Callback, pending: PendingLogin): Promise<string> {
  const { logins, request, response, query } = callback;
  const { target, silent } = pending;
  const asked = await askedOf(callback, pending);
  const wish = { target, silent, demands: asked };
  forgetPending(new CookieWriter(request, response, logins.settings), pending);
  if (isExpiredPage(query)) return startOver(callback, wish);
  if (silent && NOBODY_THERE.test(errorOf(query))) {
    passOnNoSso(callback);
    await inSession(request, 'save');
    return locationOf(logins.settings, target);
  }
  if (query.has('error')) throw refusedLogin(query);
  try {
    const session = await logIn(callback, pending, asked);
    if (asked?.needed) await checkStepUp(callback, session, asked.needed);
    return locationOf(logins.settings, target);
  } catch (error) {
    if (error instanceof Refusal && error.code === 'login-too-old') return startOver(callback, wish, error);
    // `iat` is in whole seconds, so a token from the second of a logout counts as older than the logout.
    if (error instanceof EnforcerError && error.code === 'token-revoked') await sleep(1000);
    else if (!isInvalidGrant(error)) throw error;
    return startOver(callback, wish);
  }
}

function refusedLogin(query: URLSearchParams): Refusal {
  return new Refusal(403, 'login-refused', `The provider answered the login with ${errorOf(query)}.`);
}

/** The tenant that the login began with, whatever the callback's own address would pick. */
async function tenantOf(logins: Logins, request: BrowserRequest, id?: string): Promise<Tenant | undefined> {
  const tenant = (id === undefined ? undefined : logins.tenants.known(id)) ?? (await pickTenant(logins, request));
  return id === undefined || tenant?.id === id ? tenant : undefined;
}

const isAtFixedPath = ({ settings }: Logins, request: BrowserRequest): boolean =>
  splitTarget(requestedTarget(request))[0] === settings.callbackPath;

/** Where the browser goes next; undefined if the request is to go on as an anonymous one. */
async function answer(callback: Callback, pending: PendingLogin | undefined): Promise<string | undefined> {
  const { logins, request, query } = callback;
  if (!logins.hooks.keepsLogins())
    throw new Refusal(400, 'login-not-set-up', 'A login needs the option "store" or "cookies".');
  if (pending) return complete(callback, pending);
  // Sending a browser that keeps no cookies back to the page would start the silent check again.
  if (NOBODY_THERE.test(errorOf(query))) return void noteNoSso(request);
  if (query.has('error') && !isExpiredPage(query)) throw refusedLogin(query);
  const target = isAtFixedPath(logins, request) ? '/' : withoutCallback(requestedTarget(request));
  return startOver(callback, { target, silent: false });
}

/** For a tenant made at run time, in another process: `resolveTenant` can make it here from the page that was asked for. */
function viaPage(logins: Logins, request: BrowserRequest, query: URLSearchParams, pending?: PendingLogin): string {
  if (!pending || !isAtFixedPath(logins, request) || query.has('auth_callback'))
    throw new Refusal(400, 'login-stale', 'The login belongs to no tenant.');
  return locationOf(logins.settings, withoutCallback(pending.target, 'auth_callback=1', String(query)));
}

/** Resolves to whether it has dealt with the request. */
export async function handleCallback(logins: Logins, handling: Handling): Promise<boolean> {
  const { settings, reporter, refusals } = logins;
  const { request, response } = handling;
  const query = queryOf(request);
  watchResponse(request, response);
  let tenant: Tenant | undefined;
  try {
    const pending = findPending(request, query.get('state') ?? '');
    tenant = await tenantOf(logins, request, pending?.tenant);
    const callback = tenant && { logins, tenant, request, response, query };
    const location = callback
      ? await callback.tenant.users.during(() => answer(callback, pending))
      : viaPage(logins, request, query, pending);
    if (location === undefined) return false;
    redirect(response, location);
  } catch (error) {
    const verdict = verdictOfError(error);
    // The server issued this token a moment ago, so the fault is in the set-up.
    if (verdict.code.startsWith('token-'))
      reporter.warn(verdict.code, `A login failed. ${verdict.reason}${ADVICE[verdict.code] ?? ''}`);
    const code = verdict.code === 'login-refused' ? errorOf(query) : verdict.code;
    const location = settings.errorPath && locationOf(settings, `${settings.errorPath}?error=${code}`);
    refusals.refuseUnguarded(handling, verdict, tenant, location);
  }
  return true;
}
