// `--user`: the enforcer's own steps, with Keycloak's evaluate call in place of a token and a permission request.
import type { IncomingMessage } from 'node:http';
import type { Recording } from '../../cases/recorder.ts';
import { toDecision } from '../../decision/decision.ts';
import type { GrantFinder } from '../../decision/grants.ts';
import { ConfigError, KeycloakError } from '../../errors.ts';
import { HttpFacts } from '../../hosts/request.ts';
import type { Tenant } from '../../tenants/tenant.ts';
import { VerifiedToken } from '../../tokens/verified-token.ts';
import type { Evaluator } from './evaluator.ts';

/** It stands where a claim or a call would use the token itself, and no server takes it. */
const NO_REAL_TOKEN = 'simulated';
const LIFESPAN_MS = 300_000;

export async function simulate(
  tenant: Tenant,
  evaluator: Evaluator,
  request: IncomingMessage,
  user: string,
): Promise<Recording> {
  const claims = await evaluator.claimsOf(user).catch((error: unknown) => {
    if (!(error instanceof KeycloakError) || error.status !== 500) throw error;
    throw new ConfigError(
      `Keycloak cannot evaluate for "${user}". Most likely the realm has no such user: see Users in the console. A policy that throws gives the same answer.`,
    );
  });
  const verified = new VerifiedToken(
    NO_REAL_TOKEN,
    { ...claims, iss: tenant.authority.issuer },
    Date.now() + LIFESPAN_MS,
    LIFESPAN_MS,
  );
  const find: GrantFinder['find'] = async ({ needs, claims: pushed }) => {
    const evaluations = await Promise.all(needs.map((need) => evaluator.ask({ user, need, claims: pushed })));
    return { answers: [], entries: evaluations.flatMap(({ entries }) => entries), source: 'server', rpt: undefined };
  };
  const facts = new HttpFacts(request);
  // Under `user-managed-access` this skips the ticket, and tells what redeeming it would give.
  const credentials = { token: NO_REAL_TOKEN, session: { idToken: undefined, verified }, answersChallenges: false };
  const ask = () => tenant.enforcer.byPath(facts);
  const found = await tenant.enforcer.simulate(
    { request: facts, credentials, ask, startedAt: performance.now() },
    { find },
  );
  // The session only carried the token past its verification.
  const ruling = { ...found, credentials: { token: NO_REAL_TOKEN, answersChallenges: false } };
  return { request, ruling, tenant, decision: toDecision(ruling) };
}
