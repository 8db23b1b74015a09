// Tells which resources are decided in process, and why each other one is not.
import type { CheckedResource, CheckStep } from '../check-report.ts';
import { LocalAnswers } from '../local/local-answers.ts';
import { obstacleTo } from '../local/prospects.ts';
import { Telemetry } from '../telemetry.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { quote } from './findings.ts';
import type { Survey } from './survey.ts';

/** Undefined if the policies could not be read. The sync has warned of the reason by then. */
export async function checkLocal(
  { connection, protection, state }: Tenant,
  { index }: Survey,
): Promise<CheckedResource[] | undefined> {
  const local = new LocalAnswers({ connection, protection, state, telemetry: new Telemetry(), forget: () => {} });
  await local.ready;
  await local.close();
  const { copy } = local;
  if (!copy) return undefined;
  return index.resources.map(({ id, name }) => {
    const obstacle = obstacleTo(copy, id);
    return { id, name, inProcess: !obstacle, ...obstacle };
  });
}

/** One for the resources that are decided in process, and one for each reason against it. */
export function localSteps(resources: readonly CheckedResource[] | undefined): CheckStep[] {
  if (!resources) return [{ name: 'local', status: 'failed', detail: '' }];
  const groups = new Map<string | undefined, string[]>([[undefined, []]]);
  for (const { name, detail } of resources) {
    if (!groups.has(detail)) groups.set(detail, []);
    groups.get(detail)?.push(quote(name));
  }
  return [...groups].map(([why, names]) =>
    why === undefined
      ? { name: 'local', status: 'passed', detail: `decided in process: ${names.join(', ') || 'none'}` }
      : { name: 'local', status: 'skipped', detail: `left to Keycloak: ${names.join(', ')} (${why})` },
  );
}
