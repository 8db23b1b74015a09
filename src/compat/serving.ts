// keycloak-connect's stores and methods are given nothing but the request, so whom it is served for goes beside it.

import type { IncomingMessage } from 'node:http';
import type { Exchange } from '../login/browser.ts';
import type { CookieJar } from '../login/cookie-jar.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { Slot } from '../util/slot.ts';

interface Serving {
  /** Each instance has its own. */
  readonly jar: CookieJar;
  readonly tenant: Tenant | undefined;
}

const servings = new Slot<Serving>();

/** The code exchange of the callback that is being answered. */
export const exchanges = new WeakMap<IncomingMessage, Exchange>();

/** Of the instance that handled the request last. */
export const servingOf = (request: IncomingMessage): Serving | undefined => servings.get(request);

/** Without `tenant`, the one that this instance has picked before stays. Gives the tenant. */
export function serve(request: IncomingMessage, jar: CookieJar, tenant?: Tenant): Tenant | undefined {
  const earlier = servings.get(request);
  if (earlier?.jar === jar && earlier.tenant === (tenant ?? earlier.tenant)) return earlier.tenant;
  servings.set(request, { jar, tenant });
  return tenant;
}
