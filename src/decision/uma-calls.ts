import { NO_CLAIMS } from '../claims/pushed-claims.ts';
import type { Connection } from '../client/connection.ts';
import { askPermissions } from '../client/uma.ts';
import { type GrantedPermission, isAbout, type Need } from '../permissions.ts';
import type { Inquiry } from './answer.ts';
import { type Batch, joined, type Part } from './batches.ts';

/** What Keycloak said of a batch. */
export interface Statement {
  readonly entries: readonly GrantedPermission[];
  readonly rpt?: string | undefined;
  /** The needs whose resources are not on the server as they were listed. */
  readonly unknown: readonly Need[];
}

/** How many calls about one batch are under way at once. */
const MAX_PARALLEL_CALLS = 8;

function halves(parts: readonly Part[]): Part[][] {
  const middle = parts.length >> 1;
  return [parts.slice(0, middle), parts.slice(middle)].filter((half) => half.length > 0);
}

/** One unknown resource or scope can fail a whole call, and must not take the others with it. They are asked again. */
export async function askAbout(
  connection: Connection,
  { token, audience = connection.authentication.clientId, claims = NO_CLAIMS, wantsRpt }: Inquiry,
  batch: Batch,
): Promise<Statement | 'bad-token'> {
  const entries: GrantedPermission[] = [];
  const unknown: Need[] = [];
  const waiting: Batch[] = [batch];
  let rpt: string | undefined;

  const call = async (parts: Batch): Promise<boolean> => {
    const { needs, permissions } = joined(parts);
    const answer = await askPermissions(connection, {
      token: token.subjectToken,
      audience,
      permissions,
      claims,
      wantsRpt,
    });
    if (answer.kind === 'evaluated') {
      entries.push(...answer.entries.filter((entry) => needs.some((need) => isAbout(entry, need))));
      rpt = answer.rpt;
    } else if (answer.kind === 'unknown-resource') {
      // Keycloak skips an unknown resource once any has resolved, so it is the first.
      unknown.push(...(parts[0]?.needs ?? []));
      if (!wantsRpt) waiting.push(...halves(parts.slice(1)));
    } else if (answer.kind === 'unknown-scope') {
      if (parts.length > 1 && !wantsRpt) waiting.push(...halves(parts));
      else unknown.push(...needs.filter(({ scopes, available }) => scopes.some((scope) => available?.includes(scope))));
    }
    return answer.kind !== 'bad-token';
  };

  while (waiting.length > 0) {
    const accepted = await Promise.all(waiting.splice(0, MAX_PARALLEL_CALLS).map(call));
    if (accepted.includes(false)) return 'bad-token';
  }
  return { entries, rpt, unknown };
}
