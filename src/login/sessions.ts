// Turns a stored login into a session: refreshed if it is due, verified, and dropped if it has ended.

import { unexpected } from '../client/answers.ts';
import { Refusal } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { MaybePromise } from '../util/async.ts';
import { invalidToken } from '../util/jwt.ts';
import { type Browser, credentialsOf, type Session } from './browser.ts';
import { writeEntry } from './entry.ts';
import { emit, type SessionEvent } from './events.ts';
import { isRejectedAgain, noteKept } from './loops.ts';
import { noteEnded, noteOpened, sessionOf } from './open-sessions.ts';
import { loginIn, parseLogin, type StoredLogin } from './stored-login.ts';
import { isInvalidGrant, type Refreshed, refreshTokens } from './token-calls.ts';

/** After a failed refresh, requests with a valid token do not wait for another for this long, in ms. */
const RETRY_REFRESH_MS = 10_000;

/** Parallel requests share one refresh, which is one event. */
const announced = new WeakSet<Refreshed>();

export function eventOf({ tenant, request }: Browser, { subject, session }: VerifiedToken): SessionEvent {
  return { tenant: tenant.id, subject, session, request };
}

export function dropLogin(browser: Browser): void {
  browser.logins.hooks.remove(browser);
  noteEnded(browser);
}

export function verifyLogin(tenant: Tenant, login: StoredLogin): MaybePromise<VerifiedToken> {
  const { tokens, idToken = {}, validUntil } = login;
  return tenant.authority.kind === 'keycloak' || tenant.config.client['online-introspection']
    ? tenant.verifier.verify(tokens.access_token)
    : tenant.verifier.verifyByIdToken(tokens.access_token, idToken, validUntil);
}

/** Rejects if the token has ended, or if the application refuses the identity. */
export async function identify({ enforcer }: Tenant, session: Session): Promise<void> {
  await enforcer.callers.identify(credentialsOf(session));
}

/** The refreshed login; the same one if it can still serve while the server fails; undefined if it has ended. */
async function refresh(browser: Browser, login: StoredLogin, refresh_token: string): Promise<StoredLogin | undefined> {
  const { logins, tenant } = browser;
  let refreshed: Refreshed;
  try {
    refreshed = await refreshTokens(tenant, { ...login.tokens, refresh_token });
  } catch (error) {
    if (isInvalidGrant(error)) return undefined;
    if (Date.now() >= login.validUntil) throw error;
    login.retryAt = Date.now() + RETRY_REFRESH_MS;
    return login;
  }
  const fresh = parseLogin(tenant, writeEntry(refreshed.tokens, tenant.scope, refreshed.askedAt), true);
  if (!fresh) throw unexpected('token', "this client's tokens");
  if (!announced.has(refreshed)) emit(logins, 'refresh', eventOf(browser, fresh.mark));
  announced.add(refreshed);
  return fresh;
}

function isDue({ issuedAt, validUntil, retryAt }: StoredLogin, aheadSeconds: number): boolean {
  // Never in the first half of a token's life, or a short-lived one would be refreshed for every request.
  const dueAt = Math.max(validUntil - aheadSeconds * 1000, (issuedAt + validUntil) / 2, retryAt);
  return Date.now() >= Math.min(dueAt, validUntil);
}

async function renew(browser: Browser, stored: StoredLogin, outdated: boolean): Promise<Session> {
  const { logins, tenant } = browser;
  const checkLogout = (): void => {
    if (tenant.state.isRevoked(stored.mark)) throw invalidToken('token-revoked', 'was logged out');
  };
  await tenant.state.starting;
  // Before a refresh and after it: the new tokens would be younger than the logout.
  checkLogout();
  const { refresh_token } = stored.tokens;
  const refreshes =
    refresh_token && !tenant.config.client['bearer-only'] && isDue(stored, logins.settings.refreshAhead);
  const login = refreshes ? await refresh(browser, stored, refresh_token) : stored;
  if (!login) throw invalidToken('token-rejected', 'can no longer be refreshed');
  checkLogout();
  // Stored before anything else can fail, since the old refresh token may be used up.
  if (login !== stored || outdated) logins.hooks.write(browser, login.entry);
  return { entry: login.entry, token: await verifyLogin(tenant, login), idToken: login.idToken };
}

/** The request's session, if it has a live one. Throws if that cannot be told, and then keeps the login. */
export async function openSession(browser: Browser): Promise<Session | undefined> {
  const { logins, tenant } = browser;
  const known = sessionOf(browser);
  if (known) return known;
  const kept = logins.hooks.read(browser);
  const stored = kept && (await loginIn(kept, tenant));
  if (!stored) return undefined;
  noteKept(tenant, stored.mark);
  let session: Session;
  try {
    session = await renew(browser, stored, kept.outdated);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    logins.reporter.debug(`A session has ended (${error.code}): ${error.message}`);
    dropLogin(browser);
    // A revocation had its event when it arrived.
    if (error.code !== 'token-revoked') emit(logins, 'logout', { ...eventOf(browser, stored.mark), kind: 'ended' });
    return undefined;
  }
  // An identity that the application refuses gets no grant, but logging in again would not help it.
  await identify(tenant, session);
  noteOpened(browser, session);
  return session;
}

/** Ends a session whose token the server has just refused, and tells whether a new login may help. */
export function endRejected(browser: Browser, { token }: Session): boolean {
  dropLogin(browser);
  emit(browser.logins, 'logout', { ...eventOf(browser, token), kind: 'ended' });
  return !isRejectedAgain(browser.tenant, token);
}
