// Turns needs into as few calls as Keycloak can answer faithfully.
import { isAskableResource, MAX_PARAMETER_LENGTH, permissionParameter } from '../client/uma.ts';
import type { Need } from '../permissions.ts';

/** One call: the needs that it answers, and its `permission` values. */
export interface Batch {
  readonly needs: Need[];
  readonly permissions: string[];
}

/** Keycloak takes text for an id only if it has a hyphen. Undefined if the resource cannot be named to it at all. */
export function askableName({ id, name }: Need): string | undefined {
  return [id?.includes('-') ? id : undefined, name].find((text) => text !== undefined && isAskableResource(text));
}

/** One batch for each resource. A need without scopes asks for all of them, which answers the others too. */
export function byResource(needs: readonly Need[]): Batch[] {
  const groups = new Map<string, Need[]>();
  for (const need of needs) {
    const name = askableName(need);
    if (name !== undefined) groups.set(name, [...(groups.get(name) ?? []), need]);
  }
  return [...groups].map(([name, group]) => {
    const scopes = group.some((need) => need.scopes.length === 0) ? [] : group.flatMap((need) => need.scopes);
    return { needs: group, permissions: [permissionParameter(name, [...new Set(scopes)])] };
  });
}

export function inBatches(needs: readonly Need[], maxLength = MAX_PARAMETER_LENGTH): Batch[] {
  const batches: Batch[] = [];
  let length = 0;
  for (const single of byResource(needs)) {
    const added = single.permissions.join('').length;
    const last = batches.at(-1);
    if (last && length + added <= maxLength) {
      last.needs.push(...single.needs);
      last.permissions.push(...single.permissions);
      length += added;
    } else {
      batches.push(single);
      length = added;
    }
  }
  return batches;
}

/** Tells needs apart in a cache key. */
export function needKey({ id, name, scopes, match }: Need): string {
  const resource = id ?? name;
  return `${id === undefined ? 'n' : 'i'}${resource.length}:${resource}${match}${scopes.length === 1 ? scopes[0] : scopes.join()}#`;
}
