// Two faults would send a browser in circles between the application and the provider, whose login needs no prompt.
import type { Request } from '../hosts/request.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { type PendingLogin, pendingName, pendingNames } from './pending.ts';

const WINDOW_MS = 10_000;
const MAX_WATCHED = 1000;
/** A round takes three redirects, and browsers give up after twenty. */
const MAX_ROUNDS = 4;

const rejections = new ExpiringCache<{ tokenHash: string; expiresAt: number }>(MAX_WATCHED);
const unusedLogins = new ExpiringCache<{ target: string; rounds: number; tabs: string[]; expiresAt: number }>(
  MAX_WATCHED,
);

const keyOf = ({ scope }: Tenant, { session, subject }: VerifiedToken): string => scope + (session ?? subject);

/** Notes a token that the server refused. Tells whether the same session gave another such token a moment ago. */
export function isRejectedAgain(tenant: Tenant, token: VerifiedToken): boolean {
  const earlier = rejections.get(keyOf(tenant, token));
  if (!earlier) rejections.set(keyOf(tenant, token), { tokenHash: token.hash, expiresAt: Date.now() + WINDOW_MS });
  return earlier !== undefined && earlier.tokenHash !== token.hash;
}

/** Notes a login. Tells whether the browser keeps logging in for one page, and never comes back with the login. */
export function isNeverKept(
  tenant: Tenant,
  token: VerifiedToken,
  request: Request,
  { target, state }: PendingLogin,
): boolean {
  const earlier = unusedLogins.get(keyOf(tenant, token));
  // A login that was under way beside the earlier one is another tab, not another round.
  if (earlier?.tabs.includes(pendingName(state))) return false;
  const rounds = earlier?.target === target ? earlier.rounds + 1 : 1;
  const tabs = pendingNames(request);
  unusedLogins.set(keyOf(tenant, token), { target, rounds, tabs, expiresAt: Date.now() + WINDOW_MS });
  return rounds > MAX_ROUNDS;
}

export function noteKept(tenant: Tenant, token: VerifiedToken): void {
  unusedLogins.delete(keyOf(tenant, token));
}
