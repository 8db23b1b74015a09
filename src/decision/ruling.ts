import type { RequestFacts } from '../claims/request-facts.ts';
import type { Authority } from '../config/authority.ts';
import type { Config } from '../config/config.ts';
import type { GrantedPermission } from '../permissions.ts';
import { ANONYMOUS, type Caller, type Credentials } from './caller.ts';
import type { Grants, Source } from './grants.ts';
import type { Context, Place, Plan } from './question.ts';
import type { Verdict } from './verdict.ts';

/** Whose decision it is. */
export interface Realm {
  readonly id: string;
  readonly config: Config;
  readonly authority: Authority;
}

/** One plan, as far as it got. */
export interface Stage {
  readonly plan: Plan;
  readonly context?: Context | undefined;
  readonly grants?: Grants;
  readonly verdict: Verdict;
}

/** A verdict with all that led to it. It holds tokens and claim values; a Decision is what may be shown of it. */
export interface Ruling<R extends Realm = Realm> {
  readonly verdict: Verdict;
  readonly realm: R | undefined;
  /** Undefined for a question that came without an HTTP request. */
  readonly request: RequestFacts | undefined;
  readonly credentials: Credentials;
  readonly caller?: Caller | undefined;
  readonly audience?: string | undefined;
  readonly place?: Place | undefined;
  /** The last is the one that refused, if one did. */
  readonly stages: readonly Stage[];
  /** The login page or the login's error page, which a browser is sent to in place of a refusal. */
  readonly redirect?: string | undefined;
}

/** For a verdict that is reached before any question is put. */
export function rulingOf<R extends Realm>(
  verdict: Verdict,
  realm: R | undefined,
  request: RequestFacts | undefined,
): Ruling<R> {
  return { verdict, realm, request, credentials: ANONYMOUS, stages: [] };
}

/** Whether the request goes on to its handler. */
export const passes = ({ verdict }: Ruling): boolean => verdict.outcome === 'granted' || verdict.isWaived === true;

export const entriesOf = ({ stages }: Ruling): GrantedPermission[] =>
  stages.reduce<GrantedPermission[]>((all, { grants }) => all.concat(grants?.entries ?? []), []);

export const rptOf = ({ stages }: Ruling): string | undefined => stages.at(-1)?.grants?.rpt;

/** The farthest that any answer came from. */
export function sourceOf({ stages }: Ruling): Source | undefined {
  return (['server', 'cache', 'local', 'token'] as const).find((each) =>
    stages.some(({ grants }) => grants?.source === each),
  );
}
