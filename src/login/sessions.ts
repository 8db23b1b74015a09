// Turns a stored login into a session: refreshed if it is due, verified, and dropped if it has ended.
import type { ServerResponse } from 'node:http';
import { unexpected } from '../client/answers.ts';
import { storedGrant } from '../compat/kauth.ts';
import { isReplaced } from '../compat/replaced.ts';
import { Refusal } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { MaybePromise } from '../util/async.ts';
import { invalidToken } from '../util/jwt.ts';
import { type Steps, wait } from '../util/steps.ts';
import { writeEntry } from './entry.ts';
import { emit, type SessionEvent } from './events.ts';
import { isRejectedAgain, noteKept } from './loops.ts';
import { findLogin, parseLogin, type StoredLogin } from './stored-login.ts';
import { isInvalidGrant, type Refreshed, refreshTokens } from './token-calls.ts';
import type { BrowserRequest, Session, Visit } from './visit.ts';

/** After a failed refresh, requests with a valid token do not wait for another for this long, in ms. */
const RETRY_REFRESH_MS = 10_000;

/** One request's way to its tenant's login. */
export interface Browser {
  readonly visit: Visit;
  readonly tenant: Tenant;
  readonly request: BrowserRequest;
  readonly response: ServerResponse | undefined;
}

/** Parallel requests share one refresh, which is one event. */
const announced = new WeakSet<Refreshed>();

export function eventOf({ tenant, request }: Browser, { subject, session }: VerifiedToken): SessionEvent {
  return { tenant: tenant.id, subject, session, request };
}

export function dropLogin({ visit, request, response }: Browser): void {
  storedGrant(visit, '{}').unstore?.(request, response);
  visit.session = undefined;
  delete request.kauth?.grant;
}

export function verifyLogin(tenant: Tenant, login: StoredLogin): MaybePromise<VerifiedToken> {
  const { tokens, idToken = {}, validUntil } = login;
  return tenant.authority.kind === 'keycloak' || tenant.config.client['online-introspection']
    ? tenant.verifier.verify(tokens.access_token)
    : tenant.verifier.verifyByIdToken(tokens.access_token, idToken, validUntil);
}

/** The refreshed login; the same one if it can still serve while the server fails; undefined if it has ended. */
function* refresh(browser: Browser, login: StoredLogin, refresh_token: string): Steps<StoredLogin | undefined> {
  const { visit, tenant } = browser;
  let refreshed: Refreshed;
  try {
    refreshed = yield* wait(refreshTokens(tenant, { ...login.tokens, refresh_token }));
  } catch (error) {
    if (isInvalidGrant(error)) return undefined;
    if (Date.now() >= login.validUntil) throw error;
    login.retryAt = Date.now() + RETRY_REFRESH_MS;
    return login;
  }
  const fresh = parseLogin(tenant, writeEntry(refreshed.tokens, tenant.scope, refreshed.askedAt), true);
  if (!fresh) throw unexpected('token', "this client's tokens");
  if (!announced.has(refreshed)) emit(visit.instance, 'refresh', eventOf(browser, fresh.mark));
  announced.add(refreshed);
  return fresh;
}

function isDue({ issuedAt, validUntil, retryAt }: StoredLogin, aheadSeconds: number): boolean {
  // Never in the first half of a token's life, or a short-lived one would be refreshed for every request.
  const dueAt = Math.max(validUntil - aheadSeconds * 1000, (issuedAt + validUntil) / 2, retryAt);
  return Date.now() >= Math.min(dueAt, validUntil);
}

function* renew(browser: Browser, stored: StoredLogin): Steps<Session> {
  const { visit, tenant, request, response } = browser;
  const checkLogout = (): void => {
    if (tenant.revocations.isRevoked(tenant.scope, stored.mark)) throw invalidToken('token-revoked', 'was logged out');
  };
  yield* wait(visit.instance.state.starting);
  // Before a refresh and after it: the new tokens would be younger than the logout.
  checkLogout();
  const { refresh_token } = stored.tokens;
  const refreshes =
    refresh_token && !tenant.config.client['bearer-only'] && isDue(stored, visit.instance.login.refreshAhead);
  const login = refreshes ? yield* refresh(browser, stored, refresh_token) : stored;
  if (!login) throw invalidToken('token-rejected', 'can no longer be refreshed');
  checkLogout();
  // Stored before anything else can fail, since the old refresh token may be used up.
  if (login !== stored || (visit.cookie ?? 'sealed') !== 'sealed') {
    const { keycloak } = visit.instance;
    const grant = storedGrant(visit, login.entry);
    if (isReplaced(keycloak.storeGrant)) keycloak.storeGrant(grant, request, response);
    else grant.store?.(request, response);
  }
  return { entry: login.entry, token: yield* wait(verifyLogin(tenant, login)), idToken: login.idToken };
}

/** The request's session, if it has a live one. Throws if that cannot be told, and then keeps the login. */
export function* openSession(browser: Browser): Steps<Session | undefined> {
  const { visit, tenant, request } = browser;
  const stored = yield* findLogin(visit, tenant, request);
  if (!stored) return undefined;
  noteKept(tenant, stored.mark);
  let session: Session;
  try {
    session = yield* renew(browser, stored);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    visit.instance.reporter.debug(`A session has ended (${error.code}): ${error.message}`);
    dropLogin(browser);
    // A revocation had its event when it arrived.
    if (error.code !== 'token-revoked')
      emit(visit.instance, 'logout', { ...eventOf(browser, stored.mark), kind: 'ended' });
    return undefined;
  }
  // An identity that the application refuses gets no grant, but logging in again would not help it.
  yield* wait(tenant.identities.principalOf(session.token, session.idToken));
  visit.session = session;
  return session;
}

/** Ends a session whose token the server has just refused, and tells whether a new login may help. */
export function endRejected(browser: Browser, { token }: Session): boolean {
  dropLogin(browser);
  emit(browser.visit.instance, 'logout', { ...eventOf(browser, token), kind: 'ended' });
  return !isRejectedAgain(browser.tenant, token);
}
