// Who was logged in before, in a browser where somebody is about to log in.
import type { Browser } from './browser.ts';
import { leaveData, noteOwner, ownersTenants } from './session-data.ts';
import { openSession } from './sessions.ts';
import { loginIn } from './stored-login.ts';

/** Only a refresh can tell whether a login whose token has expired is still alive. */
async function isLoggedInAt(browser: Browser, id: string, scope: string): Promise<boolean> {
  const tenant = browser.logins.tenants.known(id);
  return tenant?.scope === scope && (await openSession({ ...browser, tenant })) !== undefined;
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
  const kept = browser.logins.hooks.read(browser);
  const login = kept && (await loginIn(kept, tenant));
  if (login) noteOwner(request.session, tenant, login.mark);
  leaveData(browser);
}
