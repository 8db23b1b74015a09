// The steps that every way of deciding shares: verify the token, resolve claims, establish the permissions.
import { NO_CLAIMS } from '../claims/pushed-claims.ts';
import { firstUnmet, type GrantedPermission, isAbout, type Need, satisfies } from '../permissions.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { isPromise } from '../util/async.ts';
import { type Steps, wait } from '../util/steps.ts';
import type { Evaluation } from './evaluation.ts';
import { denied, granted, NO_TOKEN, type Verdict } from './verdict.ts';

const PERMITTED = granted('permission-granted', 'Every permission that is needed is granted.');

export function* authenticate(tenant: Tenant, evaluation: Evaluation, raw: string): Steps<VerifiedToken> {
  const token = yield* wait(tenant.verifier.verify(raw, evaluation.now));
  evaluation.principal = yield* wait(tenant.identities.principalOf(token, evaluation.session?.idToken));
  evaluation.token = token;
  return token;
}

/** The claims of the global points and of the route's rule. */
export function* resolveClaims(tenant: Tenant, evaluation: Evaluation): Steps<void> {
  const { claimPoints } = tenant;
  const starting = claimPoints.start();
  if (isPromise(starting)) yield starting;
  const { facts, token, route, serverPattern } = evaluation;
  const points = claimPoints.pointsOf(route?.rule);
  evaluation.pushes = points.length > 0;
  evaluation.claims = NO_CLAIMS;
  if (!evaluation.pushes) return;
  const maxBodyBytes = tenant.config.enforcer['max-body-bytes'];
  const context = {
    tenant: tenant.id,
    facts,
    token,
    maxBodyBytes,
    relativePath: (path: string) => tenant.paths.relativePath(path),
    // A route guard has no rule, but its router has named the parameters.
    pathParameter: (name: string) =>
      route?.reading ? tenant.planner.parameter(route, serverPattern, name) : facts?.routeParameter(name),
  };
  evaluation.claims = yield* wait(claimPoints.resolve(points, context));
}

/** The RPT's own entries that meet `need` without a question. */
function trustedEntries(
  tenant: Tenant,
  evaluation: Evaluation,
  token: VerifiedToken,
  need: Need,
): GrantedPermission[] | undefined {
  // Only an id tells this server's resource from another's of the same name.
  if (need.id === undefined || evaluation.pushes || token.distrusted || !tenant.config.enforcer['trust-rpt'])
    return undefined;
  const entries = token.permissions.filter(
    (entry) => isAbout(entry, need) && Object.keys(entry.claims ?? {}).length === 0,
  );
  if (!satisfies(entries, need)) return undefined;
  return tenant.revocations.isInvalidated(token.issuedAt, tenant.scope, token.subject, [need.id, need.name])
    ? undefined
    : entries;
}

/** Finds what is granted of `evaluation.needs`, from the RPT or else from Keycloak, and adds it to the entries. */
export function* establish(
  tenant: Tenant,
  evaluation: Evaluation,
  token: VerifiedToken,
  wantsRpt = false,
): Steps<readonly GrantedPermission[]> {
  let needs = evaluation.needs;
  let entries: readonly GrantedPermission[] = [];
  if (token.permissions.length > 0) {
    const trusted = needs.map((need) => trustedEntries(tenant, evaluation, token, need));
    // A new RPT has to hold everything, not only what the old one lacks.
    if (!wantsRpt || trusted.every(Boolean)) {
      needs = needs.filter((_, index) => !trusted[index]);
      entries = trusted.flatMap((found) => found ?? []);
    }
  }
  if (needs.length === 0) {
    evaluation.source ??= 'token';
    if (wantsRpt) evaluation.rpt = token.raw;
  } else {
    const audience = evaluation.audience ?? tenant.connection.authentication.clientId;
    const finding = yield* wait(
      tenant.decisionPoint.find({ token, audience, needs, claims: evaluation.claims, wantsRpt }, evaluation.now),
    );
    entries = entries.length ? [...entries, ...finding.entries] : finding.entries;
    evaluation.rpt = finding.rpt;
    if (evaluation.source !== 'server') evaluation.source = finding.source;
  }
  // A logout may have arrived, or the token's time run out, during a wait.
  if (evaluation.waited) tenant.verifier.confirm(token);
  evaluation.entries = evaluation.entries.length ? [...evaluation.entries, ...entries] : entries;
  return entries;
}

function describe({ name, scopes, match }: Need): string {
  const wanted = scopes.map((scope) => JSON.stringify(scope)).join(match === 'all' ? ' and ' : ' or ');
  return `${wanted || 'anything'} on ${JSON.stringify(name)}`;
}

export function usesTickets(tenant: Tenant, evaluation: Evaluation): boolean {
  return tenant.config.enforcer['user-managed-access'] && evaluation.challenges && evaluation.audience === undefined;
}

/** The verdict on `evaluation.needs`. A ticket is for `wanted`, all that the request needs. */
export function* judge(
  tenant: Tenant,
  evaluation: Evaluation,
  token: VerifiedToken,
  wanted: readonly Need[],
  wantsRpt = false,
): Steps<Verdict> {
  const { needs } = evaluation;
  const uma = usesTickets(tenant, evaluation);
  const absent = uma ? firstUnmet(token.permissions, needs) : undefined;
  let verdict: Verdict;
  if (absent) verdict = denied('ticket-required', `The token does not hold ${describe(absent)}.`);
  else {
    const entries = yield* establish(tenant, evaluation, token, wantsRpt);
    const unmet = firstUnmet(entries, needs);
    if (!unmet) return PERMITTED;
    verdict = denied('permission-denied', `Keycloak did not grant ${describe(unmet)}.`);
  }
  if (!uma) return verdict;
  const ticket = yield* wait(tenant.tickets.ticketFor(wanted, evaluation.claims, () => true));
  if (ticket) return { ...verdict, ticket };
  return denied(
    'ticket-refused',
    `Keycloak has no ticket for ${wanted.map(describe).join(', ')}: it lacks a resource or scope.`,
  );
}

/**
 * 401 for a caller without a token, with a ticket under UMA. `findNeeds` fills the evaluation, or returns a verdict.
 * Whatever goes wrong, the answer stays 401: an anonymous caller learns nothing more.
 */
export function* challengeAnonymous(
  tenant: Tenant,
  evaluation: Evaluation,
  findNeeds: (mayCall: () => boolean) => Steps<unknown>,
): Steps<Verdict> {
  if (!usesTickets(tenant, evaluation)) return NO_TOKEN;
  let allowed: boolean | undefined;
  const mayCall = (): boolean => {
    allowed ??= tenant.tickets.anonymousBudget.take();
    return allowed;
  };
  try {
    if ((yield* findNeeds(mayCall)) || evaluation.needs.length === 0) return NO_TOKEN;
    const ticket = yield* wait(tenant.tickets.ticketFor(evaluation.needs, evaluation.claims, mayCall));
    return { ...NO_TOKEN, ticket };
  } catch (cause) {
    return { ...NO_TOKEN, reason: `${NO_TOKEN.reason} No ticket could be made; see the cause.`, cause };
  }
}
