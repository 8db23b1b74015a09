import type { LocalAnswer } from '../local/local-answers.ts';
import { type GrantedPermission, mergeEntries } from '../permissions.ts';
import type { Verdict as PolicyVerdict } from '../policy/evaluate.ts';
import type { Principal } from '../principal.ts';
import { type Advertised, challengeOf } from './challenge.ts';
import type { Source } from './grants.ts';
import { entriesOf, type Ruling, sourceOf } from './ruling.ts';
import type { Outcome } from './verdict.ts';

interface DecisionDetails {
  /** Stable and kebab-case; docs/errors.md lists them. */
  readonly code: string;
  /** Why, in full. It is for the people who run the application, and is never sent to the caller. */
  readonly reason: string;
  /** False for a refusal that `report-only` let through. Its status and headers are those that were not sent. */
  readonly enforced: boolean;
  /** The HTTP answer: 200 for a grant. Header names are in lower case. */
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly tenant: string | undefined;
  readonly method: string | undefined;
  /** Without the query. */
  readonly path: string | undefined;
  /** The pattern that covered the path. */
  readonly rule: string | undefined;
  /** The name of the first of `resources`. */
  readonly resource: string | undefined;
  readonly resources: readonly string[];
  readonly scopes: readonly string[];
  readonly claimNames: readonly string[];
  /** Where the permissions came from; undefined if none were looked at. */
  readonly source: Source | undefined;

  // These can hold personal data or claim values, so they are not enumerable: logging a decision leaves them out.
  readonly principal: Principal | undefined;
  readonly permissions: readonly GrantedPermission[];
  /** What each permission and policy said, for each resource that was decided in process. Built when it is read. */
  readonly verdicts: readonly PolicyVerdict[];
  /** The error behind an `unavailable` outcome. */
  readonly cause: unknown;
}

export type Decision = DecisionDetails &
  (
    | { readonly outcome: 'granted'; readonly granted: true }
    | { readonly outcome: Exclude<Outcome, 'granted'>; readonly granted: false }
  );

export interface HttpAnswer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
}

const RETRY_AFTER_SECONDS = '1';

export function answerOf(ruling: Ruling, common: Advertised = {}): HttpAnswer {
  const { outcome, status } = ruling.verdict;
  if (outcome === 'granted') return { status: 200, headers: {} };
  if (ruling.redirect) return { status: 302, headers: { location: ruling.redirect } };
  if (outcome === 'unavailable') return { status: 503, headers: { 'retry-after': RETRY_AFTER_SECONDS } };
  if (outcome === 'invalid-request') return { status: status ?? 400, headers: {} };

  const { session, locate } = ruling.credentials;
  const denyPage = ruling.realm?.config.enforcer['on-deny-redirect-to'];
  const challenge = challengeOf(ruling, common);
  if (challenge) return { status: 401, headers: { 'www-authenticate': challenge } };
  if (!session || !denyPage) return { status: 403, headers: {} };
  return {
    status: 302,
    headers: { location: (locate?.(denyPage) ?? denyPage).replace(/[^!-~]+/g, encodeURIComponent) },
  };
}

function verdictsOf({ stages }: Ruling): PolicyVerdict[] {
  const answers: Partial<LocalAnswer>[] = stages.flatMap(({ grants }) => grants?.answers ?? []);
  return answers.flatMap((answer) => answer.explain?.() ?? []);
}

export function toDecision(ruling: Ruling, answer = answerOf(ruling)): Decision {
  const { verdict, realm, request, caller, place } = ruling;
  const last = ruling.stages.at(-1);
  const needs = last?.plan.needs ?? [];
  const resources = Object.freeze([...new Set(needs.map(({ name }) => name))]);
  const isGrant = verdict.outcome === 'granted';
  const visible = {
    outcome: verdict.outcome,
    granted: isGrant,
    enforced: !verdict.isWaived,
    code: verdict.code,
    reason: verdict.reason,
    status: answer.status,
    headers: Object.freeze(answer.headers),
    tenant: realm?.id,
    method: request?.method,
    path: request?.path,
    rule: place?.pattern?.source,
    resource: resources[0],
    resources,
    scopes: Object.freeze([...new Set(needs.flatMap(({ scopes }) => scopes))]),
    claimNames: Object.freeze([...(last?.context?.claims.keys() ?? [])]),
    source: sourceOf(ruling),
  };
  // A ticket is signed, not sealed: anyone who reads it can read the claims in it.
  // A login's address holds the page's query.
  if (verdict.ticket || ruling.redirect) Object.defineProperty(visible, 'headers', { enumerable: false });
  let permissions: readonly GrantedPermission[] | undefined;
  const getPermissions = (): readonly GrantedPermission[] => {
    permissions ??= mergeEntries(entriesOf(ruling));
    return permissions;
  };
  return Object.freeze(
    Object.defineProperties(visible, {
      principal: { value: caller?.principal },
      permissions: { get: getPermissions },
      verdicts: { get: () => verdictsOf(ruling) },
      cause: { value: verdict.cause },
    }),
  ) as Decision;
}
