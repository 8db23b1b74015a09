// Keeps a browser's login fresh. Only a token that has expired waits for its refresh.
import { unexpected } from '../client/answers.ts';
import { verdictOfError } from '../decision/verdict.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { invalidToken } from '../util/jwt.ts';
import type { Browser, Kept } from './browser.ts';
import { emit, eventOf } from './events.ts';
import { sessionOf } from './open-sessions.ts';
import { setCookiesUnless } from './private-response.ts';
import {
  endsSession,
  inTime,
  loggedOut,
  type Refreshable,
  refreshIdentity,
  refreshOnce,
  STRAGGLER_MS,
} from './refresh-call.ts';
import { inSession, isStored } from './session-data.ts';
import { isLoggedOut, parseLogin, type StoredLogin } from './stored-login.ts';

/** After an early refresh has failed, the next is not tried for this long, in ms. */
const RETRY_REFRESH_MS = 10_000;
/** A slow request can write the session that it loaded, with its spent token, back to a store this much later, in ms. */
const WRITE_BACK_MS = 600_000;
/** A straggler's tokens may have been replaced several times. */
const MAX_STEPS = 20;

const notRefreshable = (): Error => invalidToken('token-rejected', 'can no longer be refreshed');

export function refreshableOf({ config }: Tenant, { tokens }: StoredLogin): Refreshable | undefined {
  const { refresh_token } = tokens;
  return refresh_token && !config.client['bearer-only'] ? { ...tokens, refresh_token } : undefined;
}

function isDue({ issuedAt, validUntil }: StoredLogin, aheadSeconds: number): boolean {
  // Never in the first half of a token's life, or a short-lived one would be refreshed for every request.
  return Date.now() >= Math.min(validUntil, Math.max(validUntil - aheadSeconds * 1000, (issuedAt + validUntil) / 2));
}

function successorIn(tenant: Tenant, entry: string, { mark }: StoredLogin): StoredLogin {
  const login = parseLogin(tenant, entry, true);
  if (login && (mark.subject === undefined || login.mark.subject === mark.subject)) return login;
  throw unexpected('token', "this login's tokens");
}

/** The newest login that this instance knows to have come of that one. */
export function latestOf(tenant: Tenant, first: StoredLogin): StoredLogin {
  let login = first;
  for (let step = 0; step < MAX_STEPS && login.tokens.refresh_token; step++) {
    const kept = tenant.state.refreshes.kept(refreshIdentity(tenant, login.tokens.refresh_token));
    if (!kept || kept.text === login.entry) break;
    login = successorIn(tenant, kept.text, login);
  }
  return login;
}

/** Steps from result to result until one is valid, or new. The browser may have been away while they expired. */
async function refresh(browser: Browser, first: StoredLogin): Promise<StoredLogin> {
  const { logins, tenant } = browser;
  let login = first;
  let isNew = false;
  const onRefreshed = (): void => {
    isNew = true;
    emit(logins, 'refresh', eventOf(browser, first.mark));
  };
  for (let step = 0; step < MAX_STEPS; step++) {
    const tokens = refreshableOf(tenant, login);
    if (!tokens) break;
    const entry = await refreshOnce(tenant, tokens, { isSession: true, since: first.since, onRefreshed }).catch(
      (error: unknown) => {
        if (!endsSession(tenant, error)) throw error;
        first.isRefused = true;
        throw notRefreshable();
      },
    );
    login = successorIn(tenant, entry, login);
    if (isNew || Date.now() < login.validUntil) break;
  }
  return login;
}

/** Stores the login now, not when the response ends. A failure loses nothing, since the result is kept. */
export async function keep(browser: Browser, login: StoredLogin, { onServer }: Kept): Promise<void> {
  const { logins, tenant, request, response } = browser;
  const write = (): void => logins.hooks.write(browser, login.entry);
  if (onServer) {
    write();
    return inSession(request, 'save').catch(reportUnsaved(browser));
  }
  // A slow answer must not put these cookies over newer ones. A browser that has none still collects the result.
  const tooLate = Date.now() + STRAGGLER_MS / 3;
  setCookiesUnless(request, response, () => Date.now() > tooLate || isLoggedOut(tenant, login), write);
}

const reportUnsaved =
  ({ logins }: Browser) =>
  (error: unknown): void =>
    logins.reporter.warn('session-store-failed', `Refreshed tokens were not saved. ${verdictOfError(error).reason}`);

/** For tokens that the request did not wait for. What cannot be stored now is collected by the next request. */
function keepLater(browser: Browser, kept: Kept, login: StoredLogin, refreshing: Promise<StoredLogin>): void {
  const { logins, tenant, request, response } = browser;
  const sessionId = request.session?.id;
  const store = async (fresh: StoredLogin): Promise<unknown> => {
    if (isLoggedOut(tenant, login)) return;
    // Saving this request's copy of the session would undo what others have done to it since, even its destruction.
    if (kept.onServer && sessionId) return logins.hooks.replace(tenant, sessionId, login.entry, fresh.entry);
    if (response.headersSent || sessionOf(browser)?.entry !== login.entry) return;
    // The handler may have stored other tokens, or ended the session.
    const entry = logins.hooks.read(browser)?.entry;
    return (entry === login.entry || entry === kept.entry) && keep(browser, fresh, kept);
  };
  refreshing.then(store, () => {}).catch(reportUnsaved(browser));
}

/** A browser that brings refreshed tokens has no more use for the spent ones. */
function noteCollected({ state }: Tenant, login: StoredLogin, { onServer }: Kept): void {
  if (login.replaces) state.refreshes.release(login.replaces, onServer ? WRITE_BACK_MS : STRAGGLER_MS);
  login.replaces = undefined;
}

/**
 * The login that is to serve this request. Throws a Refusal if the provider has ended it.
 * `runOut` is an access token that counts as expired, whatever this clock says.
 */
export async function freshen(
  browser: Browser,
  stored: StoredLogin,
  kept: Kept,
  runOut?: string,
): Promise<StoredLogin> {
  const { logins, tenant } = browser;
  const { refreshAhead } = logins.settings;
  noteCollected(tenant, stored, kept);
  if ((runOut === undefined && !isDue(stored, refreshAhead)) || !refreshableOf(tenant, stored)) return stored;
  const login = latestOf(tenant, stored);
  if (login.isRefused) throw notRefreshable();
  if (Date.now() >= login.validUntil || login.tokens.access_token === runOut) {
    const wasStored = kept.onServer && isStored(browser.request);
    const refreshing = refresh(browser, login);
    const fresh = await inTime(tenant, refreshing).catch((error: unknown) => {
      keepLater(browser, kept, stored, refreshing);
      throw error;
    });
    // Another request may have destroyed the session meanwhile, and saving the tokens would bring it back.
    if ((await wasStored) && (await isStored(browser.request)) === false) throw loggedOut();
    return fresh;
  }
  if (isDue(login, refreshAhead) && Date.now() >= login.retryAt && tenant.state.refreshes.reachesAll) {
    login.retryAt = Date.now() + RETRY_REFRESH_MS;
    keepLater(browser, kept, login, refresh(browser, login));
  }
  return login;
}
