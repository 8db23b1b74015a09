// `req.kauth.grant`.
import { keeperOf } from '../login/stores.ts';
import type { BrowserRequest, Session, Visit } from '../login/visit.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { decodeGrant, Grant } from './grant.ts';
import { showClaims, Token, textOf } from './token.ts';

/** They belong to one tenant's login, so no other tenant or instance may take them for the application's own. */
const sessionGrants = new WeakSet<object>();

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
  sessionGrants.add(grant);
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

export function hasGrant({ kauth }: BrowserRequest, visit: Visit): boolean {
  return kauth !== undefined && 'grant' in kauth && (visit.lazyGrant || Boolean(kauth.grant));
}

/** The token of a grant that the application put on the request. It still has to be verified. */
export function applicationToken({ kauth }: BrowserRequest): string | undefined {
  const grant = kauth?.grant;
  return grant && !sessionGrants.has(grant) ? textOf(grant.access_token) : undefined;
}

/** Shows the RPT as the request's access token. The ID token, the refresh token and what is stored stay. */
export function attachRpt(request: BrowserRequest, visit: Visit, rpt: string): void {
  const earlier = request.kauth?.grant;
  attachGrant(request, visit, () => {
    if (!earlier) return decodeGrant({ access_token: rpt }, clientIdOf(visit));
    const grant = Object.assign(new Grant(earlier), earlier, { access_token: new Token(rpt, clientIdOf(visit)) });
    if (sessionGrants.has(earlier)) sessionGrants.add(grant);
    return grant;
  });
}
