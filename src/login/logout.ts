// Logouts that the user asks the application for.
import type { ServerResponse } from 'node:http';
import { revokeToken } from '../client/outgoing/grants.ts';
import { attachGrant, hasGrant, storedGrant } from '../compat/kauth.ts';
import type { AppRequest } from '../compat/types.ts';
import { verdictOfError } from '../decision/verdict.ts';
import { Refusal } from '../errors.ts';
import { pickTenant } from '../hosts/pick-tenant.ts';
import { callHook, type Next, redirect, refuseRequest } from '../hosts/refusal.ts';
import { tokenOf } from '../hosts/request.ts';
import type { Instance } from '../instance.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { peekClaims } from '../util/jwt.ts';
import { run } from '../util/steps.ts';
import { baseOf, queryOf } from './address.ts';
import { emit, type LogoutEvent } from './events.ts';
import { type Browser, dropLogin, eventOf } from './sessions.ts';
import { usesUrlHooks } from './start.ts';
import { findLogin, parseLogin, type StoredLogin } from './stored-login.ts';
import { type BrowserRequest, visitOf } from './visit.ts';

/** The user is logged out here whatever else fails, so a failure is reported and no more. */
function reportFailure({ visit }: Browser, code: string, what: string): (error: unknown) => undefined {
  return (error) => void visit.instance.reporter.warn(code, `${what} ${verdictOfError(error).reason}`);
}

async function revoke(browser: Browser, token: VerifiedToken, wholeSession: boolean): Promise<void> {
  const { visit, tenant } = browser;
  const at = Math.max(Date.now(), token.issuedAt);
  const named = wholeSession && token.session ? ({ by: 'session', id: token.session } as const) : undefined;
  await visit.instance.state
    .announce({ type: 'logout', scope: tenant.scope, at, ...(named ?? { by: 'token', id: token.hash }) })
    .catch(reportFailure(browser, 'logout-not-shared', 'A logout did not reach the other instances.'));
}

async function bearerOf({ tenant, request }: Browser): Promise<VerifiedToken | undefined> {
  const raw = tokenOf(request, tenant.config.client['token-header']);
  try {
    return raw === undefined ? undefined : await tenant.verifier.verify(raw);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The login as this request has left it: a cookie still holds the tokens from before a refresh. */
export async function currentLogin(browser: Browser): Promise<StoredLogin | undefined> {
  const { visit, tenant, request } = browser;
  return visit.session ? parseLogin(tenant, visit.session.entry, true) : run(findLogin(visit, tenant, request));
}

/** Ends the caller's login, or else its bearer token, in this application. */
export async function logOut(browser: Browser, kind: LogoutEvent['kind']): Promise<StoredLogin | undefined> {
  const { visit, tenant, request } = browser;
  const { instance } = visit;
  const unreadable = reportFailure(browser, 'logout-incomplete', "A logout could not read the caller's tokens.");
  const login = await currentLogin(browser).catch(unreadable);
  const token = login?.mark ?? (await bearerOf(browser).catch(unreadable));
  if (login && !hasGrant(request, visit)) attachGrant(request, visit, () => storedGrant(visit, login.entry));
  if (token) callHook(instance, 'deauthenticated', () => instance.keycloak.deauthenticated(request as AppRequest));
  dropLogin(browser);
  if (!token) return undefined;

  await revoke(browser, token, login !== undefined);
  emit(instance, 'logout', { ...eventOf(browser, token), kind });
  const refreshToken = login?.tokens.refresh_token;
  // An offline token outlives the provider's own logout. Revoking an ordinary one can end the user's whole session.
  if (refreshToken && peekClaims(refreshToken)?.typ !== 'Refresh')
    await revokeToken(tenant.connection, refreshToken).catch(
      reportFailure(browser, 'logout-incomplete', 'A logout could not revoke the refresh token.'),
    );
  return login;
}

async function browserOf(
  instance: Instance,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<Browser | undefined> {
  const tenant = await run(pickTenant(instance, request));
  return tenant && { visit: visitOf(request, instance, tenant), tenant, request, response };
}

export async function logOutLocally(
  instance: Instance,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<void> {
  const browser = await browserOf(instance, request, response);
  if (browser) await logOut(browser, 'local');
}

/** The query's `redirect_url` if it is on the application's origin or listed; else the application's root. */
function returnAddress({ login: settings, reporter }: Instance, request: BrowserRequest): string {
  const root = `${baseOf(request, settings)}/`;
  const wanted = queryOf(request).get('redirect_url');
  if (!wanted) return root;
  const url = URL.canParse(wanted, root) ? new URL(wanted, root) : undefined;
  const isOwn = url?.href.startsWith(`${new URL(root).origin}/`);
  // Keycloak compares with the registered address as text, so a good one goes as it was written.
  if (url && (isOwn || settings.logoutReturnUrls.includes(url.href)))
    return `${wanted}/` === url.href ? wanted : url.href;
  reporter.warn(
    'logout-return-refused',
    'A logout asked to return to another origin. If that is wanted, add the address to "login.logoutReturnUrls".',
  );
  return root;
}

/** The provider's logout page (OpenID Connect RP-Initiated Logout), or `back` if it has none. */
async function endSessionUrl(browser: Browser, back: string, idToken: string | undefined): Promise<string> {
  const { visit, tenant } = browser;
  if (usesUrlHooks(browser)) return visit.instance.keycloak.logoutUrl(back, idToken);
  const { end_session_endpoint: endpoint } = await tenant.connection.discovery.openid();
  if (typeof endpoint !== 'string') return back;
  const url = new URL(endpoint);
  url.searchParams.set('client_id', tenant.connection.authentication.clientId);
  url.searchParams.set('post_logout_redirect_uri', back);
  if (idToken) url.searchParams.set('id_token_hint', idToken);
  return url.href;
}

export async function handleLogout(
  instance: Instance,
  request: BrowserRequest,
  response: ServerResponse,
  next: Next,
): Promise<boolean> {
  let browser: Browser | undefined;
  try {
    browser = await browserOf(instance, request, response);
    const login = browser && (await logOut(browser, 'rp-initiated'));
    const back = returnAddress(instance, request);
    redirect(response, browser ? await endSessionUrl(browser, back, login?.tokens.id_token) : back);
  } catch (error) {
    refuseRequest(instance, { request, response, next }, verdictOfError(error), browser?.tenant);
  }
  return true;
}
