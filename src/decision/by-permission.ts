import type { RequestFacts } from '../claims/request-facts.ts';
import type { LoginDemand } from '../config/login-demand.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import type { Planner } from '../paths/planner.ts';
import type { Need } from '../permissions.ts';
import { type Caller, payerOf } from './caller.ts';
import { type Contexts, withOwn } from './contexts.ts';
import type { Plan, Question } from './question.ts';
import { parseRequirements, type Requirement } from './requirement.ts';
import { denied } from './verdict.ts';

/** What a route guard or `authorize()` asks for. */
export interface Wanted {
  /** A function is the application's, and gives permissions in any form. */
  readonly required: readonly Requirement[] | (() => unknown);
  readonly claims?: (() => unknown) | undefined;
  /** The client id of a resource server. */
  readonly audience?: string | undefined;
  readonly wantsRpt?: boolean;
  readonly demands?: readonly LoginDemand[] | undefined;
}

/** The application's error may hold anything, so it goes into the cause only. */
export function guardFailed(what: string, cause: unknown): EnforcerError {
  return new EnforcerError('guard-failed', `The guard's ${what} function threw an error.`, { cause });
}

async function callGuardFunction(what: string, call: () => unknown): Promise<unknown> {
  try {
    return await call();
  } catch (cause) {
    throw guardFailed(what, cause);
  }
}

async function requirementsFrom(required: () => unknown): Promise<readonly Requirement[]> {
  const given = await callGuardFunction('permission', required);
  try {
    return parseRequirements(given);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new Refusal(403, 'no-permission-named', `The guard's function gave no usable permission. ${error.message}`);
  }
}

const byName = ({ resource: name, scopes }: Requirement): Need => ({ id: undefined, name, scopes, match: 'all' });

/**
 * One need for each requirement, or undefined where the server has no such resource.
 * `planner` is undefined where the resources cannot be read, which leaves the names to Keycloak.
 */
export async function needsOf(
  planner: Planner | undefined,
  requirements: readonly Requirement[],
  caller: Caller | undefined,
): Promise<(Need | undefined)[]> {
  const names = requirements.map(({ resource }) => resource);
  const resources = await planner?.named(names, payerOf(caller));
  return requirements.map((requirement, index) => {
    const resource = resources?.[index] ?? 'by-name';
    if (typeof resource === 'string') return resource === 'missing' ? undefined : byName(requirement);
    const { id, name, scopes: available, ownsName } = resource;
    return { id, name, scopes: requirement.scopes, match: 'all', available, ownsName };
  });
}

export function askByPermission(
  planner: Planner | undefined,
  contexts: Contexts,
  request: RequestFacts | undefined,
  { required, claims, audience, wantsRpt, demands }: Wanted,
): Question {
  const isComputed = typeof required === 'function';
  const context: Plan['context'] = claims
    ? async (token) =>
        withOwn(await contexts.resolve(request, token), (await callGuardFunction('claims', claims)) ?? {})
    : contexts.sourceFor(request);
  return {
    audience,
    wantsRpt,
    demands,
    runsCode: () => isComputed || claims !== undefined || contexts.hasPoints(),
    async plans(caller) {
      const requirements = isComputed ? await requirementsFrom(required) : required;
      const found = await needsOf(planner, requirements, caller);
      const needs = requirements.map((requirement, index) => found[index] ?? byName(requirement));
      const missing = requirements[found.indexOf(undefined)];
      if (!missing) return [{ needs, context }];
      // A name that the program spells out is a fault to report; one that comes from a request is not.
      const code = isComputed ? 'unknown-resource' : 'resource-not-found';
      return [
        { needs, verdict: denied(code, `The resource server has no resource ${JSON.stringify(missing.resource)}.`) },
      ];
    },
  };
}
