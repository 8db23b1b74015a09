import { NO_CLAIMS } from '../claims/pushed-claims.ts';
import type { RequestFacts } from '../claims/request-facts.ts';
import type { Route } from '../paths/path-rules.ts';
import type { Pattern } from '../paths/pattern.ts';
import type { GrantedPermission, Need, PushedClaims } from '../permissions.ts';
import type { Principal, TokenClaims } from '../principal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';

export type Source = 'token' | 'cache' | 'server';

const NONE: readonly never[] = [];

/** One request on its way through the pipeline: what it came with, and what has been found out so far. */
export class Evaluation {
  /** Undefined for a question that comes without an HTTP request. */
  readonly facts: RequestFacts | undefined;
  readonly startedAt = Date.now();
  /** Set once a step has had to wait, after which `startedAt` no longer tells the time. */
  waited = false;
  tenant: Tenant | undefined;

  rawToken: string | undefined;
  /** Set if the token comes from a browser session rather than a header. */
  session: { readonly idToken: TokenClaims | undefined; readonly token?: VerifiedToken } | undefined;
  /** The login page or the login's error page, which the browser is sent to in place of a refusal. */
  redirect: string | undefined;
  /** Whether a missing permission may be answered with a challenge. */
  challenges = false;

  token: VerifiedToken | undefined;
  principal: Principal | undefined;

  /** The reading of the path that was decided last, and so the one that refused. */
  route: Route | undefined;
  pattern: Pattern | undefined;
  /** The server's best pattern, which may name parameters that the rule does not. */
  serverPattern: Pattern | undefined;
  /** The resource server that is asked, if not this client. */
  audience: string | undefined;
  needs: readonly Need[] = NONE;
  claims: PushedClaims = NO_CLAIMS;
  /** What the guard's `claims` option gave; they are among `claims` already. */
  guardClaims: unknown;
  /** Whether some claim point or guard pushes claims here, even if every value is missing. */
  pushes = false;
  entries: readonly GrantedPermission[] = NONE;
  source: Source | undefined;
  rpt: string | undefined;

  constructor(facts: RequestFacts | undefined) {
    this.facts = facts;
  }

  get now(): number {
    return this.waited ? Date.now() : this.startedAt;
  }
}
