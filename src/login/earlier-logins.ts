// Who was logged in before, in a browser where somebody is about to log in.
import type { Tenant } from '../tenants/tenant.ts';
import type { Browser } from './browser.ts';
import { refreshLifespan } from './entry.ts';
import { leaveData, noteOwner, ownersTenants } from './session-data.ts';
import { isLoggedOut, loginIn, type StoredLogin } from './stored-login.ts';

async function loginAt(browser: Browser): Promise<StoredLogin | undefined> {
  const kept = browser.logins.hooks.read(browser);
  return kept && loginIn(kept, browser.tenant);
}

function isAlive(tenant: Tenant, login: StoredLogin): boolean {
  const { tokens, issuedAt, validUntil } = login;
  const end = tokens.refresh_token ? issuedAt + refreshLifespan(tokens) : validUntil;
  return Date.now() < end && !isLoggedOut(tenant, login);
}

async function isLoggedInAt(browser: Browser, id: string, scope: string): Promise<boolean> {
  const tenant = browser.logins.tenants.known(id);
  const login = tenant?.scope === scope && (await loginAt({ ...browser, tenant }));
  return Boolean(tenant && login && isAlive(tenant, login));
}

/** Sets the session's data aside, unless its owner is known to be logged in to another tenant still. */
export async function endEarlierLogins(browser: Browser): Promise<void> {
  const { tenant, request } = browser;
  if (!request.session) return;
  for (const other of ownersTenants(request)) {
    // A tenant that has been disabled cannot tell, and must not stand in the way of this login.
    const stays =
      other.scope === tenant.scope || (await isLoggedInAt(browser, other.id, other.scope).catch(() => false));
    if (!stays) leaveData({ ...browser, tenant: other });
  }
  // Last, since reading a login also names the tenant that the request is served for.
  const login = await loginAt(browser);
  if (login) noteOwner(request.session, tenant, login.mark);
  leaveData(browser);
}
