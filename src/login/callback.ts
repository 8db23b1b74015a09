// The second half of the code flow.
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { unexpected } from '../client/answers.ts';
import { attachGrant, sessionGrant } from '../compat/kauth.ts';
import type { AppRequest } from '../compat/types.ts';
import { withoutLegacyWords } from '../compat/validation.ts';
import { verdictOfError } from '../decision/verdict.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import { pickTenant } from '../hosts/pick-tenant.ts';
import { callHook, type Next, redirect, refuseRequest } from '../hosts/refusal.ts';
import type { Instance } from '../instance.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { run } from '../util/steps.ts';
import { locationOf, queryOf, redirectUriOf, requestedTarget, splitTarget, withoutCallback } from './address.ts';
import { canLogIn, markNoSso } from './browser.ts';
import { CookieWriter } from './cookies.ts';
import { claimEntry } from './entry.ts';
import { emit } from './events.ts';
import { isNeverKept } from './loops.ts';
import { findPending, forgetPending, isRetry, type PendingLogin } from './pending.ts';
import { type Browser, dropLogin, eventOf, openSession, verifyLogin } from './sessions.ts';
import { startLogin } from './start.ts';
import { parseLogin } from './stored-login.ts';
import { keeperOf, requireSession, SessionStore } from './stores.ts';
import { isInvalidGrant } from './token-calls.ts';
import { type BrowserRequest, currentVisit, visitOf } from './visit.ts';

type Callback = Browser & { readonly response: ServerResponse; readonly query: URLSearchParams };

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

async function inSession(request: BrowserRequest, action: 'regenerate' | 'save'): Promise<void> {
  const { session } = request;
  const method = session?.[action];
  try {
    if (method) await promisify(method).call(session);
  } catch (cause) {
    throw new EnforcerError('session-store-failed', `The session store failed to ${action} the session.`, { cause });
  }
}

/** An id that someone planted before the login must be worth nothing after it. The application's data moves along. */
async function renewSessionId(request: BrowserRequest): Promise<void> {
  const data = { ...request.session };
  await inSession(request, 'regenerate');
  if (request.session) Object.assign(request.session, data);
}

/** RFC 9207: an answer from one provider must not be taken to another. */
async function checkIssuer({ tenant, query }: Callback): Promise<void> {
  const named = query.getAll('iss');
  const { authorization_response_iss_parameter_supported: promised } = await tenant.connection.discovery.openid();
  // Keycloak promises it, but leaves it out for a client in its compatibility mode.
  const missing = named.length === 0 && promised === true && tenant.authority.kind !== 'keycloak';
  if (missing || named.some((issuer) => !tenant.authority.issuers.includes(issuer)))
    throw new Refusal(401, 'login-issuer', 'The callback does not come from the issuer that the login went to.');
}

async function logIn(callback: Callback, pending: PendingLogin): Promise<void> {
  const { visit, tenant, request, response, query } = callback;
  const { instance } = visit;
  const code = query.get('code');
  if (!code) throw new Refusal(400, 'login-failed', 'The callback has no code.');
  await checkIssuer(callback);
  if (keeperOf(instance) instanceof SessionStore) requireSession(request);
  // Before the exchange, which tells Keycloak the id that its logout calls are to name.
  await renewSessionId(request);
  const { nonce, verifier, target } = pending;
  visit.exchange = { nonce, verifier, redirectUri: redirectUriOf(request, instance.login, target) };
  const grant = await instance.keycloak.getGrantFromCode(code, request, response);
  try {
    const login = parseLogin(tenant, claimEntry(String(grant), tenant.scope), true);
    if (!login) throw unexpected('token', "this client's tokens");
    const session = { entry: login.entry, token: await verifyLogin(tenant, login), idToken: login.idToken };
    await tenant.identities.principalOf(session.token, session.idToken);
    if (isNeverKept(tenant, login.mark, request, pending))
      throw new ConfigError(
        'Browsers log in and come back without the session cookie. Check its "secure", path and domain, and "trust proxy".',
      );
    visit.session = session;
    attachGrant(request, visit, () => sessionGrant(visit, session));
    callHook(instance, 'authenticated', () => instance.keycloak.authenticated(request as AppRequest));
    // A browser follows the redirect without waiting for express-session to save by itself.
    await inSession(request, 'save');
    emit(instance, 'login', eventOf(callback, login.mark));
  } catch (error) {
    dropLogin(callback);
    throw error;
  }
}

/** For a callback that cannot be completed through no fault of the user. Gives where to go instead. */
async function startOver(callback: Callback, target: string, silent = false): Promise<string> {
  const { visit, tenant, request, query } = callback;
  const { instance } = visit;
  if (await run(openSession(callback))) return locationOf(instance.login, target);
  const mayRetry = !isRetry(query.get('state') ?? '') && canLogIn(instance, tenant, request);
  if (mayRetry && instance.keycloak.redirectToLogin(request as AppRequest))
    return startLogin(callback, { target, silent, retry: true });
  throw new Refusal(400, 'login-stale', 'The login is unknown or has expired. The browser may be refusing cookies.');
}

async function complete(callback: Callback, pending: PendingLogin): Promise<string> {
  const { visit, request, response, query } = callback;
  const { instance } = visit;
  const { target, silent } = pending;
  forgetPending(new CookieWriter(request, response, instance.login), pending);
  if (isExpiredPage(query)) return startOver(callback, target, silent);
  if (silent && NOBODY_THERE.test(errorOf(query))) {
    markNoSso(instance, request, response);
    await inSession(request, 'save');
    return locationOf(instance.login, target);
  }
  if (query.has('error')) throw refusedLogin(query);
  try {
    await logIn(callback, pending);
    return locationOf(instance.login, target);
  } catch (error) {
    // `iat` is in whole seconds, so a token from the second of a logout counts as older than the logout.
    if (error instanceof EnforcerError && error.code === 'token-revoked') await sleep(1000);
    else if (!isInvalidGrant(error)) throw error;
    return startOver(callback, target, silent);
  }
}

function refusedLogin(query: URLSearchParams): Refusal {
  return new Refusal(403, 'login-refused', `The provider answered the login with ${errorOf(query)}.`);
}

/** The tenant that the login began with, whatever the callback's own address would pick. */
async function tenantOf(instance: Instance, request: BrowserRequest, id?: string): Promise<Tenant | undefined> {
  const held = instance.registry.configs.has(id ?? '') || instance.registry.built().some((each) => each.id === id);
  if (id !== undefined && held) return instance.registry.get(id);
  const picked = await run(pickTenant(instance, request));
  return id === undefined || picked?.id === id ? picked : undefined;
}

/** Where the browser goes next; undefined if the request is to go on as an anonymous one. */
async function answer(
  instance: Instance,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<string | undefined> {
  const { login: settings } = instance;
  const query = queryOf(request);
  const pending = findPending(request, query.get('state') ?? '');
  const atFixedPath = splitTarget(requestedTarget(request))[0] === settings.callbackPath;
  const tenant = await tenantOf(instance, request, pending?.tenant);
  if (!tenant && pending && atFixedPath && !query.has('auth_callback'))
    // A tenant made at run time, in another process: `resolveTenant` can make it here from the page that was asked for.
    return locationOf(settings, withoutCallback(pending.target, 'auth_callback=1', String(query)));
  if (!tenant) throw new Refusal(400, 'login-stale', 'The login belongs to no tenant.');
  if (!keeperOf(instance)) throw new Refusal(400, 'login-not-set-up', 'A login needs the option "store" or "cookies".');

  const callback = { visit: visitOf(request, instance, tenant), tenant, request, response, query };
  tenant.users.enter();
  try {
    if (pending) return await complete(callback, pending);
    // Sending a browser that keeps no cookies back to the page would start the silent check again.
    callback.visit.anonymous = NOBODY_THERE.test(errorOf(query));
    if (callback.visit.anonymous) return undefined;
    if (query.has('error') && !isExpiredPage(query)) throw refusedLogin(query);
    return await startOver(callback, atFixedPath ? '/' : withoutCallback(requestedTarget(request)));
  } finally {
    tenant.users.leave();
  }
}

/** Resolves to whether it has dealt with the request. */
export async function handleCallback(
  instance: Instance,
  request: BrowserRequest,
  response: ServerResponse,
  next: Next,
): Promise<boolean> {
  try {
    const location = await answer(instance, request, response);
    if (location === undefined) return false;
    redirect(response, location);
  } catch (error) {
    const verdict = verdictOfError(withoutLegacyWords(error));
    const { login: settings, reporter } = instance;
    // The server issued this token a moment ago, so the fault is in the set-up.
    if (verdict.code.startsWith('token-'))
      reporter.warn(verdict.code, `A login failed. ${verdict.reason}${ADVICE[verdict.code] ?? ''}`);
    const code = verdict.code === 'login-refused' ? errorOf(queryOf(request)) : verdict.code;
    const location = settings.errorPath && locationOf(settings, `${settings.errorPath}?error=${code}`);
    refuseRequest(instance, { request, response, next }, verdict, currentVisit(request)?.tenant, location);
  }
  return true;
}
