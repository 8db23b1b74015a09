// Warns of permissions that a DPoP-bound token could never be granted.
import type { CheckedResource } from '../check-report.ts';
import type { Config } from '../config/config.ts';
import { type Findings, quote, some } from './findings.ts';

/** Only for a file that has the key `dpop`: nothing else tells that such tokens are expected. */
export function checkDpop(
  { client, enforcer, enforcerKey }: Config,
  local: readonly CheckedResource[] | undefined,
  findings: Findings,
): void {
  if (client.dpop === undefined || !enforcerKey || enforcer['enforcement-mode'] === 'DISABLED') return;
  const warn = (what: string, fix: string): void => {
    const message = `Keycloak cannot be asked about a DPoP-bound token, so it gets 503 for ${what}.`;
    findings.add('warning', 'dpop-undecidable', message, fix);
  };
  const left = (local ?? []).flatMap(({ name, inProcess }) => (inProcess ? [] : quote(name)));
  if (enforcer['local-evaluation'].mode !== 'on')
    warn('every permission', 'Set the "mode" of "local-evaluation" to on.');
  else if (enforcer['decision-cache'].lifespan === 0)
    warn('every permission', 'Give "decision-cache" a "lifespan", for which the proof of a session counts.');
  else if (left.length > 0) warn(some(left), 'Guard them with policies that are decided in process.');
}
