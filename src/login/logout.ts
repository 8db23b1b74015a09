// Logouts that the user asks the application for.

import type { ServerResponse } from 'node:http';
import { revokeToken } from '../client/outgoing/grants.ts';
import { verdictOfError } from '../decision/verdict.ts';
import { Refusal } from '../errors.ts';
import { senderOf } from '../hosts/headers.ts';
import { type Handling, redirect } from '../hosts/refusal.ts';
import { HttpFacts, tokenOf } from '../hosts/request.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { within } from '../util/async.ts';
import { peekClaims } from '../util/jwt.ts';
import { baseOf, queryOf } from './address.ts';
import { type Browser, type BrowserRequest, type Logins, pickTenant } from './browser.ts';
import { refreshLifespan } from './entry.ts';
import { emit, eventOf, type LogoutEvent } from './events.ts';
import { sessionOf } from './open-sessions.ts';
import { watchResponse } from './private-response.ts';
import { latestOf, refreshableOf } from './refresh.ts';
import { providerTime } from './refresh-call.ts';
import { noteOwner } from './session-data.ts';
import { dropLogin } from './sessions.ts';
import { loginIn, parseLogin, type StoredLogin } from './stored-login.ts';

/** How long a logout waits to learn the provider's time, in ms. */
const CLOCK_WAIT_MS = 2000;

/** In ms. */
export const toleranceOf = ({ config }: Tenant): number => config.client['clock-tolerance'] * 1000;

/** The user is logged out here whatever else fails, so a failure is reported and no more. */
function reportFailure({ logins }: Browser, code: string, what: string): (error: unknown) => undefined {
  return (error) => void logins.reporter.warn(code, `${what} ${verdictOfError(error).reason}`);
}

/** The end of a login, as the provider's clock would tell it. This machine's may be off by "clock-tolerance". */
async function endOf({ tenant }: Browser, login: StoredLogin): Promise<number> {
  const tolerance = toleranceOf(tenant);
  const tokens = tolerance > 0 && refreshableOf(tenant, latestOf(tenant, login));
  // Too early a time would spare a copy that has been refreshed. Too late a one holds up the next login of this session.
  const told = tokens && (await within(providerTime(tenant, tokens), CLOCK_WAIT_MS, () => undefined).catch(() => {}));
  return Math.max(told || Date.now() + tolerance, login.mark.issuedAt);
}

async function revoke(browser: Browser, token: VerifiedToken, login: StoredLogin | undefined): Promise<void> {
  const { tenant } = browser;
  const at = login ? await endOf(browser, login) : Math.max(Date.now(), token.issuedAt);
  const named = login && token.session ? ({ by: 'session', id: token.session } as const) : undefined;
  // A copy may have been refreshed a moment ago, so its tokens have all their time left.
  const lifespan = login && Math.max(refreshLifespan(login.tokens), login.validUntil - login.issuedAt);
  const until = Math.ceil((lifespan ? at + lifespan : token.validUntil) + 2 * toleranceOf(tenant));
  await tenant.state
    .announce({ type: 'logout', at, until, ...(named ?? { by: 'token', id: token.hash }) })
    .catch(reportFailure(browser, 'logout-not-shared', 'A logout did not reach the other instances.'));
}

async function bearerOf({ tenant, request }: Browser): Promise<VerifiedToken | undefined> {
  const header = tenant.config.client['token-header'];
  const raw = tokenOf(request, header);
  try {
    return raw === undefined ? undefined : await tenant.verifier.verify(raw, senderOf(new HttpFacts(request), header));
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The login as this request has left it: a cookie still holds the tokens from before a refresh. */
export async function currentLogin(browser: Browser): Promise<StoredLogin | undefined> {
  const { logins, tenant } = browser;
  const session = sessionOf(browser);
  if (session) return parseLogin(tenant, session.entry, true);
  const kept = logins.hooks.read(browser);
  return kept && loginIn(kept, tenant);
}

/** Ends the caller's login, or else its bearer token, in this application. */
export async function logOut(browser: Browser, kind: LogoutEvent['kind']): Promise<StoredLogin | undefined> {
  const { logins, tenant } = browser;
  const unreadable = reportFailure(browser, 'logout-incomplete', "A logout could not read the caller's tokens.");
  const login = await currentLogin(browser).catch(unreadable);
  const token = login?.mark ?? (await bearerOf(browser).catch(unreadable));
  if (token) logins.hooks.loggingOut(browser, login?.entry);
  if (login) noteOwner(browser.request.session, tenant, login.mark);
  dropLogin(browser);
  if (!token) return undefined;

  await revoke(browser, token, login);
  emit(logins, 'logout', { ...eventOf(browser, token), kind });
  const refreshToken = login && latestOf(tenant, login).tokens.refresh_token;
  // An offline token outlives the provider's own logout. Revoking an ordinary one can end the user's whole session.
  if (refreshToken && peekClaims(refreshToken)?.typ !== 'Refresh')
    await revokeToken(tenant.connection, refreshToken).catch(
      reportFailure(browser, 'logout-incomplete', 'A logout could not revoke the refresh token.'),
    );
  return login;
}

async function browserOf(
  logins: Logins,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<Browser | undefined> {
  watchResponse(request, response);
  const tenant = await pickTenant(logins, request);
  return tenant && { logins, tenant, request, response };
}

export async function logOutLocally(logins: Logins, request: BrowserRequest, response: ServerResponse): Promise<void> {
  const browser = await browserOf(logins, request, response);
  if (browser) await logOut(browser, 'local');
}

/** The query's `redirect_url` if it is on the application's origin or listed; else the application's root. */
function returnAddress({ settings, reporter }: Logins, request: BrowserRequest): string {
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

/** Keycloak's logout page with nothing to say where to go next, as `logoutUrl` gives it without an ID token. */
const DEAD_END = /\/protocol\/openid-connect\/logout$/;

/** The provider's logout page (OpenID Connect RP-Initiated Logout), or `back` if that would not send the browser back. */
async function endSessionUrl(browser: Browser, back: string, idToken: string | undefined): Promise<string> {
  const { logins, tenant } = browser;
  const own = logins.hooks.logoutUrl(tenant, back, idToken);
  if (own !== undefined && !DEAD_END.test(own)) return own;
  // Keycloak's session may have outlived the login. It asks before it ends one, and comes straight back without one.
  const logsIn = logins.hooks.keepsLogins() && !tenant.config.client['bearer-only'];
  if (!idToken && !(logsIn && tenant.authority.kind === 'keycloak')) return back;
  const endpoint = own ?? (await tenant.connection.discovery.openid()).end_session_endpoint;
  if (typeof endpoint !== 'string') return back;
  const url = new URL(endpoint, back);
  url.searchParams.set('client_id', tenant.connection.authentication.clientId);
  url.searchParams.set('post_logout_redirect_uri', back);
  if (idToken) url.searchParams.set('id_token_hint', idToken);
  return url.href;
}

export async function handleLogout(logins: Logins, handling: Handling): Promise<boolean> {
  const { request, response } = handling;
  let browser: Browser | undefined;
  try {
    browser = await browserOf(logins, request, response);
    const login = browser && (await logOut(browser, 'rp-initiated'));
    const back = returnAddress(logins, request);
    redirect(response, browser ? await endSessionUrl(browser, back, login?.tokens.id_token) : back);
  } catch (error) {
    logins.refusals.refuseUnguarded(handling, verdictOfError(error), browser?.tenant);
  }
  return true;
}
