// The session that has been opened for a request, so that its later guards need not open it again.
import { Slot } from '../util/slot.ts';
import type { Browser, Logins, Session } from './browser.ts';

type Visitor = Omit<Browser, 'response'>;

const opened = new Slot<{ logins: Logins; scope: string; session: Session }>();

/** Another instance's or tenant's does not count. */
export function sessionOf({ logins, tenant, request }: Visitor): Session | undefined {
  const known = opened.get(request);
  return known?.logins === logins && known.scope === tenant.scope ? known.session : undefined;
}

export function noteOpened({ logins, tenant, request }: Visitor, session: Session): void {
  opened.set(request, { logins, scope: tenant.scope, session });
}

export function noteEnded({ request }: Visitor): void {
  opened.set(request, undefined);
}
