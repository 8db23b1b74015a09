// `req.kauth.grant`.

import type { BrowserRequest, Session } from '../login/browser.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { Slot } from '../util/slot.ts';
import { decodeGrant, Grant } from './grant.ts';
import type { GrantStore } from './stores.ts';
import { showClaims, Token, textOf } from './token.ts';
import type * as Public from './types.ts';

export interface KauthRequest extends BrowserRequest {
  kauth?: Public.KeycloakAuth;
}

/** They belong to the login at one tenant, whose scope is kept, so no other may take them for the application's own. */
const sessionGrants = new WeakMap<object, string>();

/** The getter of a request's grant that has not been made yet. */
const unread = new Slot<object>();

/** The RPT that a guard has attached in place of the header's token. */
const headerRpts = new WeakMap<KauthRequest, string>();

function withClaims(grant: Public.Grant, token: VerifiedToken): Public.Grant {
  showClaims(grant.access_token, token);
  return grant;
}

export function bearerGrant({ config }: Tenant, token: VerifiedToken): Public.Grant {
  return withClaims(decodeGrant({ access_token: token.raw }, config.client.resource), token);
}

/** A grant that can store and unstore the entry. `made` is the application's own grant for it. */
export function storedGrant(
  keeper: GrantStore | undefined,
  tenant: Tenant,
  entry: string,
  made?: Public.Grant,
): Public.Grant {
  const grant = made ?? decodeGrant(entry, tenant.config.client.resource);
  keeper?.wrap?.(grant);
  sessionGrants.set(grant, tenant.scope);
  return grant;
}

export function sessionGrant(
  keeper: GrantStore | undefined,
  tenant: Tenant,
  { entry, token }: Session,
  made?: Public.Grant,
): Public.Grant {
  // With another token, it is the application's own, and is verified as such.
  if (made && textOf(made.access_token) !== token.raw) return made;
  return withClaims(storedGrant(keeper, tenant, entry, made), token);
}

/** Decoding a token costs more than a cached decision, and most requests never look at the grant. */
export function attachGrant(request: KauthRequest, make: () => Public.Grant): void {
  request.kauth ??= {};
  const { kauth } = request;
  const settle = (value: Public.Grant | undefined): Public.Grant | undefined => {
    Object.defineProperty(kauth, 'grant', { value, writable: true, enumerable: true, configurable: true });
    return value;
  };
  const get = (): Public.Grant | undefined => settle(make());
  unread.set(request, get);
  Object.defineProperty(kauth, 'grant', { get, set: settle, enumerable: true, configurable: true });
}

/** Whether the grant is there, and nobody has looked at it. The application can replace `req.kauth` without doing so. */
export function hasUnreadGrant(request: KauthRequest): boolean {
  const { kauth } = request;
  const get = kauth && Object.getOwnPropertyDescriptor(kauth, 'grant')?.get;
  return get !== undefined && get === unread.get(request);
}

export function hasGrant(request: KauthRequest): boolean {
  return hasUnreadGrant(request) || Boolean(request.kauth?.grant);
}

/** The token of a grant that the application put on the request, or of a login for `scope`. It is not verified yet. */
export function applicationToken({ kauth }: KauthRequest, scope?: string): string | undefined {
  const grant = kauth?.grant;
  return grant && (sessionGrants.get(grant) ?? scope) === scope ? textOf(grant.access_token) : undefined;
}

/** Whether the application, or a store of its own, has attached a token other than the header's. */
export function hasOtherToken(request: KauthRequest, headerToken: string | undefined): boolean {
  const token = hasUnreadGrant(request) ? undefined : applicationToken(request);
  return token !== undefined && token !== headerToken && token !== headerRpts.get(request);
}

/** Shows the RPT as the request's access token. The ID token, the refresh token and what is stored stay. */
export function attachRpt(
  request: KauthRequest,
  { config }: Tenant,
  headerToken: string | undefined,
  rpt: string,
): void {
  const earlier = request.kauth?.grant;
  const make = (): Public.Grant => {
    if (!earlier) return decodeGrant({ access_token: rpt }, config.client.resource);
    const grant = Object.assign(new Grant(earlier), earlier, { access_token: new Token(rpt, config.client.resource) });
    const scope = sessionGrants.get(earlier);
    if (scope !== undefined) sessionGrants.set(grant, scope);
    return grant;
  };
  // The application's grant stays the application's, so that later guards do not go back to the header.
  if (request.kauth && hasOtherToken(request, headerToken)) request.kauth.grant = make();
  else {
    headerRpts.set(request, rpt);
    attachGrant(request, make);
  }
}
