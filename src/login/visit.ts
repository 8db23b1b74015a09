import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Grant } from '../compat/types.ts';
import type { Request } from '../hosts/request.ts';
import type { Instance } from '../instance.ts';
import type { TokenClaims } from '../principal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';

const VISIT = Symbol('keycloak-enforcer');

type Done = (error?: unknown) => void;

/** express-session's `req.session`. Other session middleware lacks the methods. */
export interface AppSession {
  [key: string]: unknown;
  id?: string;
  regenerate?(done: Done): void;
  save?(done: Done): void;
}

/** A request, with what session middleware and this package may have added. */
export interface BrowserRequest extends Request {
  session?: AppSession;
  res?: ServerResponse;
  kauth?: { grant?: Grant };
  [VISIT]?: Visit;
}

/** A browser's login, ready for use. */
export interface Session {
  /** As it is stored. */
  readonly entry: string;
  readonly token: VerifiedToken;
  readonly idToken: TokenClaims | undefined;
}

/** What the code exchange needs of the login that a callback belongs to. */
export interface Exchange {
  readonly redirectUri: string;
  readonly verifier: string;
  readonly nonce: string;
}

/** What one instance's handlers tell each other about one request. */
export class Visit {
  readonly instance: Instance;
  tenant: Tenant | undefined;
  /** `middleware()` has seen the request, so no guard needs to look for the login's own paths. */
  routed = false;
  /** `middleware()` has looked for a grant, when the request had `headerToken`. */
  attached = false;
  headerToken: string | undefined;
  /** The RPT that a guard has attached in its place. */
  headerRpt: string | undefined;
  /** Why there is no grant, if it is not for lack of a token. */
  failure: unknown;
  /** `req.kauth.grant` is there, but not made until it is read. */
  lazyGrant = false;
  session: Session | undefined;
  /** How the session cookie came: a `plain` one is keycloak-connect's, which anyone could have written. */
  cookie: 'sealed' | 'old-secret' | 'plain' | undefined;
  exchange: Exchange | undefined;
  /** The server has just said that nobody is logged in. */
  anonymous = false;

  constructor(instance: Instance) {
    this.instance = instance;
  }
}

/** The visit of the instance that handled the request last. */
export function currentVisit(request: IncomingMessage): Visit | undefined {
  return (request as BrowserRequest)[VISIT];
}

/** The request's visit. What was found out for another instance or tenant does not carry over. */
export function visitOf(request: BrowserRequest, instance: Instance, tenant?: Tenant): Visit {
  const earlier = request[VISIT]?.instance === instance ? request[VISIT] : undefined;
  if (earlier && (!tenant || (earlier.tenant ?? tenant).scope === tenant.scope)) {
    earlier.tenant = tenant ?? earlier.tenant;
    return earlier;
  }
  const visit = new Visit(instance);
  visit.tenant = tenant;
  visit.routed = earlier?.routed ?? false;
  request[VISIT] = visit;
  return visit;
}
