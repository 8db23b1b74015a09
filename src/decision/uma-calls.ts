import { NO_CLAIMS } from '../claims/pushed-claims.ts';
import type { Connection } from '../client/connection.ts';
import { askPermissions, MAX_PARAMETER_LENGTH } from '../client/uma.ts';
import { type GrantedPermission, isAbout, type Need } from '../permissions.ts';
import type { Inquiry } from './answer.ts';
import { type Batch, joined, type Part } from './batches.ts';
import { payerOf } from './caller.ts';

/** What Keycloak said of a batch. */
export interface Statement {
  readonly entries: readonly GrantedPermission[];
  readonly rpt?: string | undefined;
  /** The needs whose resources are not on the server as they were listed. */
  readonly unknown: readonly Need[];
}

/** How many calls about one batch are under way at once. */
const MAX_PARALLEL_CALLS = 8;

const fits = (permissions: readonly string[]): boolean => permissions.join('').length <= MAX_PARAMETER_LENGTH;

function halves(parts: readonly Part[]): Part[][] {
  const middle = parts.length >> 1;
  return [parts.slice(0, middle), parts.slice(middle)].filter((half) => half.length > 0);
}

/**
 * Keycloak skips an unknown resource once any has resolved, and else fails the whole call. So a name that has resolved
 * can lead the other calls of an inquiry, and spares one for each unknown name.
 */
export interface Lead {
  permission?: string | undefined;
}

/** One unknown resource or scope can fail a whole call, and must not take the others with it. They are asked again. */
export async function askAbout(
  connection: Connection,
  inquiry: Inquiry,
  batch: Batch,
  lead: Lead,
): Promise<Statement | 'bad-token'> {
  const { token, audience = connection.authentication.clientId, claims = NO_CLAIMS, wantsRpt } = inquiry;
  const entries: GrantedPermission[] = [];
  const unknown: Need[] = [];
  const waiting: Batch[] = [batch];
  let rpt: string | undefined;

  const call = async (parts: Batch): Promise<boolean> => {
    const { needs, permissions } = joined(parts);
    // With a lead, a resource that is gone would not be noticed, which matters where its id is kept.
    const leader = needs[0]?.id === undefined ? lead.permission : undefined;
    const isLed = leader !== undefined && fits([leader, ...permissions]);
    if (isLed) permissions.unshift(leader);
    const answer = await askPermissions(connection, {
      token: token.subjectToken,
      payer: payerOf(inquiry),
      audience,
      permissions,
      claims,
      wantsRpt,
    });
    if (answer.kind === 'bad-token') return false;
    if (answer.kind === 'evaluated') {
      entries.push(...answer.entries.filter((entry) => needs.some((need) => isAbout(entry, need))));
      rpt = answer.rpt;
      lead.permission ??= permissions[0];
    } else if (answer.kind === 'unknown-scope') {
      if (parts.length > 1 && !wantsRpt) waiting.push(...halves(parts));
      else unknown.push(...needs.filter(({ scopes, available }) => scopes.some((scope) => available?.includes(scope))));
    } else if (isLed) {
      // The lead has been deleted meanwhile.
      lead.permission = undefined;
      waiting.push(parts);
    } else {
      unknown.push(...(parts[0]?.needs ?? []));
      if (!wantsRpt) waiting.push(...halves(parts.slice(1)));
    }
    return true;
  };

  while (waiting.length > 0) {
    const accepted = await Promise.all(waiting.splice(0, MAX_PARALLEL_CALLS).map(call));
    if (accepted.includes(false)) return 'bad-token';
  }
  return { entries, rpt, unknown };
}
