// Which permissions and policies were behind an answer. Keycloak's own answer never tells.
import type { PolicyVerdict } from '../../access-report.ts';
import type { Recording } from '../../cases/recorder.ts';
import { bearingOn, permissionsOf } from '../../cases/verdicts.ts';
import type { Inquiry } from '../../decision/answer.ts';
import { EnforcerError } from '../../errors.ts';
import { firstUnmet } from '../../permissions.ts';
import type { Tenant } from '../../tenants/tenant.ts';
import type { Evaluator } from './evaluator.ts';

export interface PolicyAccount {
  /** Undefined if the policies could not be asked; `notes` then say why. */
  readonly from: 'process' | 'evaluate' | undefined;
  readonly permissions: readonly PolicyVerdict[];
  readonly notes: readonly string[];
}

function inProcess({ local }: Tenant, inquiry: Inquiry): PolicyAccount | undefined {
  const verdicts = local.answers?.explain(inquiry);
  if (!Array.isArray(verdicts) || !verdicts.every((verdict) => verdict !== undefined)) return undefined;
  return { from: 'process', permissions: permissionsOf(verdicts), notes: [] };
}

async function byKeycloak(
  evaluator: Evaluator,
  { token, needs, claims }: Inquiry,
  wasGranted?: boolean,
): Promise<PolicyAccount> {
  const {
    subject: user,
    claims: { azp },
  } = token;
  if (user === undefined)
    return { from: undefined, permissions: [], notes: ['The token names no user to evaluate for.'] };
  const client = typeof azp === 'string' ? azp : undefined;
  const found = new Map<string, PolicyVerdict>();
  const notes = new Set<string>();
  let grants = true;
  for (const need of needs) {
    const evaluation = await evaluator.ask({ user, need, claims }, client);
    for (const permission of bearingOn(evaluation.permissions, need.scopes))
      found.set(JSON.stringify(permission), permission);
    grants &&= !firstUnmet(evaluation.entries, [need]);
    const asksClient = evaluation.permissions.some(({ policies = [] }) =>
      policies.some(({ type }) => type === 'client'),
    );
    if (asksClient && evaluation.claims.azp !== client)
      notes.add(`Its token is of "${evaluation.claims.azp}", not of "${client}".`);
  }
  if ([...(claims?.values() ?? [])].flat().some((value) => value.includes(',')))
    notes.add('It splits a pushed claim at its commas, which a real request does not.');
  if (wasGranted !== undefined && grants !== wasGranted)
    notes.add(`It ${grants ? 'grants' : 'denies'}, unlike the real answer: it judges the stored user, not this token.`);
  return { from: 'evaluate', permissions: [...found.values()], notes: [...notes] };
}

/** Undefined if the request did not get as far as the policies. */
export async function askPolicies(
  { ruling, tenant }: Recording,
  evaluator: Evaluator | undefined,
  isSimulated: boolean,
): Promise<PolicyAccount | undefined> {
  const stage = ruling.stages.at(-1);
  if (!tenant || !evaluator || !ruling.caller || !stage?.plan.needs.length) return undefined;
  if (!stage.grants && stage.verdict.code !== 'ticket-required') return undefined;
  const { needs } = stage.plan;
  const inquiry = {
    token: ruling.caller.token,
    audience: undefined,
    needs,
    claims: stage.context?.claims,
    wantsRpt: false,
  };
  const local = isSimulated ? undefined : inProcess(tenant, inquiry);
  if (local && !JSON.stringify(local.permissions).includes('"effect":"unknown"')) return local;
  try {
    return await byKeycloak(evaluator, inquiry, stage.grants && !firstUnmet(stage.grants.entries, needs));
  } catch (error) {
    if (!(error instanceof EnforcerError)) throw error;
    return local ?? { from: undefined, permissions: [], notes: error.message.split('\n') };
  }
}
