// Turns a stored login into a session: refreshed if it is due, verified, and dropped if it has ended.

import { KeycloakError, Refusal } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { MaybePromise } from '../util/async.ts';
import { type Browser, credentialsOf, type Kept, type Session } from './browser.ts';
import { emit, eventOf } from './events.ts';
import { isRejectedAgain, noteKept } from './loops.ts';
import { noteEnded, noteOpened, sessionOf } from './open-sessions.ts';
import { freshen, keep } from './refresh.ts';
import { loggedOut } from './refresh-call.ts';
import { mayHaveRunOut } from './run-out.ts';
import { claimData, leaveData } from './session-data.ts';
import { isLoggedOut, loginIn, type StoredLogin } from './stored-login.ts';

export function dropLogin(browser: Browser): void {
  browser.logins.hooks.remove(browser);
  noteEnded(browser);
  leaveData(browser);
}

/** The provider has ended the login. Only this token ends here: a copy that is stale may be all that it refused. */
function noteRefused(browser: Browser, token: VerifiedToken, validUntil: number): void {
  const { logins, tenant } = browser;
  const at = Date.now();
  const until = Math.ceil(validUntil + 2000 * tenant.config.client['clock-tolerance']);
  if (at < until) tenant.state.announce({ type: 'logout', at, until, by: 'token', id: token.hash }).catch(() => {});
  emit(logins, 'logout', { ...eventOf(browser, token), kind: 'ended' });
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

async function renew(browser: Browser, stored: StoredLogin, kept: Kept, runOut?: string): Promise<StoredLogin> {
  const { tenant } = browser;
  const checkLogout = (): void => {
    if (isLoggedOut(tenant, stored)) throw loggedOut();
  };
  await tenant.state.starting;
  // Before a refresh and after it: the new tokens would be younger than the logout.
  checkLogout();
  const login = await freshen(browser, stored, kept, runOut);
  checkLogout();
  // Stored before anything else can fail, since the old refresh token may be used up.
  if (login !== stored || kept.outdated) await keep(browser, login, kept);
  return login;
}

/**
 * The request's session, if it has a live one. Throws if that cannot be told, and then keeps the login.
 * `runOut` is an access token that has run out during this request.
 */
export async function openSession(browser: Browser, runOut?: string): Promise<Session | undefined> {
  const { logins, tenant } = browser;
  const known = sessionOf(browser);
  if (known && !runOut) return known;
  const kept = logins.hooks.read(browser);
  const stored = kept && (await loginIn(kept, tenant));
  if (!stored) {
    // A cookie for another path may be there, though this request does not bring it.
    if (logins.settings.cookies.path === '/') leaveData(browser);
    return undefined;
  }
  claimData(browser, stored.mark);
  noteKept(tenant, stored.mark);
  let login: StoredLogin | undefined;
  let session: Session | undefined;
  try {
    login = await renew(browser, stored, kept, runOut);
    session = { entry: login.entry, token: await verifyLogin(tenant, login), idToken: login.idToken };
    await identify(tenant, session);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (login && !runOut && mayHaveRunOut(tenant, error.code, login.validUntil))
      return openSession(browser, login.tokens.access_token);
    if (login && login !== stored && error.code === 'token-expired')
      throw new KeycloakError(
        'server-timeout',
        "A refreshed token expired before it could be used. Check this machine's clock.",
      );
    // An identity that the application refuses gets no grant, but logging in again would not help it.
    if (session) throw error;
    logins.reporter.debug(`A session has ended (${error.code}): ${error.message}`);
    dropLogin(browser);
    // A revocation had its event when it arrived.
    if (error.code !== 'token-revoked') noteRefused(browser, stored.mark, stored.validUntil);
    return undefined;
  }
  noteOpened(browser, session);
  return session;
}

/** Ends a session whose token the server has just refused, and tells whether a new login may help. */
export function endRejected(browser: Browser, { token }: Session): boolean {
  dropLogin(browser);
  noteRefused(browser, token, token.validUntil);
  return !isRejectedAgain(browser.tenant, token);
}
