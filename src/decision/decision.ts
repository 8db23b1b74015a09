import { type GrantedPermission, mergeEntries } from '../permissions.ts';
import type { Principal } from '../principal.ts';
import type { Evaluation, Source } from './evaluation.ts';
import type { Outcome, Verdict } from './verdict.ts';

interface DecisionDetails {
  /** Stable and kebab-case; docs/errors.md lists them. */
  readonly code: string;
  /** Why, in full. It is for the people who run the application, and is never sent to the caller. */
  readonly reason: string;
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
  /** The error behind an `unavailable` outcome. */
  readonly cause: unknown;
}

export type Decision = DecisionDetails &
  (
    | { readonly outcome: 'granted'; readonly granted: true }
    | { readonly outcome: Exclude<Outcome, 'granted'>; readonly granted: false }
  );

interface HttpAnswer {
  status: number;
  headers: Record<string, string>;
}

const RETRY_AFTER_SECONDS = '1';

/** RFC 9110's quoted string; what a header cannot hold is percent-encoded. */
function quote(text: string): string {
  return `"${text
    .toWellFormed()
    .replace(/[^ -~]+/g, encodeURIComponent)
    .replace(/["\\]/g, '\\$&')}"`;
}

function challenge(value: string): HttpAnswer {
  return { status: 401, headers: { 'www-authenticate': value } };
}

function answerOf({ outcome, code, status, ticket }: Verdict, evaluation: Evaluation): HttpAnswer {
  if (outcome === 'granted') return { status: 200, headers: {} };
  if (evaluation.redirect) return { status: 302, headers: { location: evaluation.redirect } };
  if (outcome === 'unavailable') return { status: 503, headers: { 'retry-after': RETRY_AFTER_SECONDS } };
  if (outcome === 'invalid-request') return { status: status ?? 400, headers: {} };

  const { tenant, session, challenges } = evaluation;
  const { realm, issuer = '' } = tenant?.authority ?? {};
  const named = realm === undefined ? [] : [`realm=${quote(realm)}`];
  if (ticket) return challenge(`UMA ${named},as_uri=${quote(issuer)},ticket="${ticket}"`);
  if (outcome === 'unauthenticated')
    return challenge(
      `Bearer ${[...named, ...(code === 'no-token' ? [] : ['error="invalid_token"'])].join(', ')}`.trim(),
    );

  const settings = tenant?.config.enforcer;
  const denyPage = settings?.['on-deny-redirect-to'];
  if (session && denyPage)
    return { status: 302, headers: { location: denyPage.replace(/[^!-~]+/g, encodeURIComponent) } };
  if (settings?.['entitlement-challenge'] && challenges && code === 'permission-denied')
    return challenge(`KC_ETT ${named},as_uri=${quote(`${issuer}/authz/entitlement`)}`);
  return { status: 403, headers: {} };
}

/** `adjust` may change the HTTP answer. */
export function toDecision(verdict: Verdict, evaluation: Evaluation, adjust?: (answer: HttpAnswer) => void): Decision {
  const { needs, facts } = evaluation;
  const answer = answerOf(verdict, evaluation);
  adjust?.(answer);
  const resources = Object.freeze([...new Set(needs.map(({ name }) => name))]);
  const isGrant = verdict.outcome === 'granted';
  const visible = {
    outcome: verdict.outcome,
    granted: isGrant,
    code: verdict.code,
    reason: verdict.reason,
    status: answer.status,
    headers: Object.freeze(answer.headers),
    tenant: evaluation.tenant?.id,
    method: facts?.method,
    path: facts?.path,
    rule: evaluation.pattern?.source,
    resource: resources[0],
    resources,
    scopes: Object.freeze([...new Set(needs.flatMap(({ scopes }) => scopes))]),
    claimNames: Object.freeze([...evaluation.claims.keys()]),
    source: evaluation.source,
  };
  // A ticket is signed, not sealed: anyone who reads it can read the claims in it.
  // A login's address holds the page's query.
  if (verdict.ticket || evaluation.redirect) Object.defineProperty(visible, 'headers', { enumerable: false });
  return Object.freeze(
    Object.defineProperties(visible, {
      principal: { value: evaluation.principal },
      permissions: { value: mergeEntries(evaluation.entries) },
      cause: { value: verdict.cause },
    }),
  ) as Decision;
}
