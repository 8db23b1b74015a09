// What a guard wants to know. Every kind of guard puts it in this form, and one pipeline answers.
import type { LoginDemand } from '../config/login-demand.ts';
import type { Route } from '../paths/path-rules.ts';
import type { PathPlan } from '../paths/planner.ts';
import type { Need, PushedClaims } from '../permissions.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { MaybePromise } from '../util/async.ts';
import type { Caller } from './caller.ts';
import type { Verdict } from './verdict.ts';

/** Where one reading of a path has led. */
export interface Place extends Pick<PathPlan, 'pattern' | 'serverPattern'> {
  readonly route: Route;
}

/** What is pushed with a question. Having a context with no claims in it differs from having none: an RPT will not do. */
export interface Context {
  readonly claims: PushedClaims;
  /** What the guard's own `claims` option gave. They are among `claims` already. */
  readonly own?: unknown;
}

/** What must be granted. */
export interface Plan {
  /** Set if no permission could change the outcome. */
  readonly verdict?: Verdict | undefined;
  readonly needs: readonly Need[];
  readonly place?: Place;
  /** The token is undefined when a ticket is made for an anonymous caller. */
  readonly context?: ((token: VerifiedToken | undefined) => Promise<Context | undefined>) | undefined;
}

export interface Question {
  /** All must pass. There are several where a path can be read in several ways. */
  plans(caller: Caller | undefined): MaybePromise<readonly Plan[]>;
  /** Its verdicts are the same for everyone, with or without a token. */
  readonly isOpen?: boolean;
  /** A valid token passes whatever it is granted. */
  readonly reportsOnly?: boolean;
  /** What the caller's login must meet, before any permission is looked at. */
  readonly demands?: readonly LoginDemand[] | undefined;
  /** What is known before the caller is. */
  readonly place?: Place;
  /** The resource server to ask, if it is not this client. */
  readonly audience?: string | undefined;
  readonly wantsRpt?: boolean | undefined;
  /** Whether making its plans or their contexts runs the application's code, or calls its services. */
  runsCode?(): boolean;
}

export const settled = (verdict: Verdict): Plan => ({ verdict, needs: [] });

/** Lets anyone through. */
export const openTo = (verdict: Verdict): Question => ({ isOpen: true, plans: () => [settled(verdict)] });
