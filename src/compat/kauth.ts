// `req.kauth.grant`.
import { keeperOf } from '../login/stores.ts';
import type { BrowserRequest, Session, Visit } from '../login/visit.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { decodeGrant, Grant } from './grant.ts';
import { showClaims, Token, textOf } from './token.ts';

/** They belong to the login at one tenant, whose scope is kept, so no other may take them for the application's own. */
const sessionGrants = new WeakMap<object, string>();

const clientIdOf = ({ tenant }: Visit): string | undefined => tenant?.config.client.resource;

function withClaims(grant: Grant, token: VerifiedToken): Grant {
  showClaims(grant.access_token, token);
  return grant;
}

export function bearerGrant(visit: Visit, token: VerifiedToken): Grant {
  return withClaims(decodeGrant({ access_token: token.raw }, clientIdOf(visit)), token);
}

/** A grant that can store and unstore the entry. */
export function storedGrant(visit: Visit, entry: string): Grant {
  const grant = decodeGrant(entry, clientIdOf(visit));
  keeperOf(visit.instance)?.wrap?.(grant);
  sessionGrants.set(grant, visit.tenant?.scope ?? '');
  return grant;
}

export function sessionGrant(visit: Visit, { entry, token }: Session): Grant {
  return withClaims(storedGrant(visit, entry), token);
}

/** Decoding a token costs more than a cached decision, and most requests never look at the grant. */
export function attachGrant(request: BrowserRequest, visit: Visit, make: () => Grant): void {
  request.kauth ??= {};
  const { kauth } = request;
  const settle = (value: Grant | undefined): Grant | undefined => {
    visit.lazyGrant = false;
    Object.defineProperty(kauth, 'grant', { value, writable: true, enumerable: true, configurable: true });
    return value;
  };
  visit.lazyGrant = true;
  Object.defineProperty(kauth, 'grant', {
    get: () => settle(make()),
    set: settle,
    enumerable: true,
    configurable: true,
  });
}

/** Whether the visit's grant is there, unread. The application can replace `req.kauth` without touching it. */
export function hasLazyGrant({ kauth }: BrowserRequest, visit: Visit): boolean {
  return visit.lazyGrant && Object.getOwnPropertyDescriptor(kauth ?? {}, 'grant')?.get !== undefined;
}

export function hasGrant(request: BrowserRequest, visit: Visit): boolean {
  return hasLazyGrant(request, visit) || Boolean(request.kauth?.grant);
}

/** The token of a grant that the application put on the request, or of a login for `scope`. It is not verified yet. */
export function applicationToken({ kauth }: BrowserRequest, scope?: string): string | undefined {
  const grant = kauth?.grant;
  return grant && (sessionGrants.get(grant) ?? scope) === scope ? textOf(grant.access_token) : undefined;
}

/** Whether the application, or a store of its own, has attached a token other than the header's. */
export function hasOtherToken(request: BrowserRequest, visit: Visit): boolean {
  const token = hasLazyGrant(request, visit) ? undefined : applicationToken(request);
  return token !== undefined && token !== visit.headerToken && token !== visit.headerRpt;
}

/** Shows the RPT as the request's access token. The ID token, the refresh token and what is stored stay. */
export function attachRpt(request: BrowserRequest, visit: Visit, rpt: string): void {
  const earlier = request.kauth?.grant;
  const make = (): Grant => {
    if (!earlier) return decodeGrant({ access_token: rpt }, clientIdOf(visit));
    const grant = Object.assign(new Grant(earlier), earlier, { access_token: new Token(rpt, clientIdOf(visit)) });
    const scope = sessionGrants.get(earlier);
    if (scope !== undefined) sessionGrants.set(grant, scope);
    return grant;
  };
  // The application's grant stays the application's, so that later guards do not go back to the header.
  if (request.kauth && hasOtherToken(request, visit)) request.kauth.grant = make();
  else {
    visit.headerRpt = rpt;
    attachGrant(request, visit, make);
  }
}
