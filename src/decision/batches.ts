// Turns needs into as few calls as Keycloak can answer faithfully.
import { isAskableResource, MAX_PARAMETER_LENGTH, permissionParameter } from '../client/uma.ts';
import type { Need } from '../permissions.ts';

/** One `permission` value, and the needs that it answers. */
export interface Part {
  readonly needs: readonly Need[];
  readonly permission: string;
}

/** One call. */
export type Batch = readonly Part[];

/** Keycloak refuses a form of over 1,000 fields. */
const MAX_PARTS = 250;

/** Keycloak takes text for an id only if it has a hyphen. Undefined if the resource cannot be named to it at all. */
function askableName({ id, name }: Need): string | undefined {
  return [id?.includes('-') ? id : undefined, name].find((text) => text !== undefined && isAskableResource(text));
}

/** One part for each resource. A need without scopes asks for all of them, which answers the others too. */
function partsOf(needs: readonly Need[]): Part[] {
  const groups = new Map<string, Need[]>();
  for (const need of needs) {
    const name = askableName(need);
    if (name !== undefined) groups.set(name, [...(groups.get(name) ?? []), need]);
  }
  return [...groups].map(([name, group]) => {
    const scopes = group.some((need) => need.scopes.length === 0) ? [] : group.flatMap((need) => need.scopes);
    return { needs: group, permission: permissionParameter(name, [...new Set(scopes)]) };
  });
}

/** With `together`, one batch however long it gets, since one RPT must hold it all. */
export function inBatches(needs: readonly Need[], together = false): Batch[] {
  const batches: Part[][] = [];
  let length = 0;
  for (const part of partsOf(needs)) {
    const last = batches.at(-1);
    length += part.permission.length;
    if (last && (together || (length <= MAX_PARAMETER_LENGTH && last.length < MAX_PARTS))) last.push(part);
    else {
      batches.push([part]);
      length = part.permission.length;
    }
  }
  return batches;
}

export function joined(batch: Batch): { needs: Need[]; permissions: string[] } {
  return { needs: batch.flatMap(({ needs }) => needs), permissions: batch.map(({ permission }) => permission) };
}
