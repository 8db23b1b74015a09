// From what each permission said to the scopes that are granted.
import type { Permission, ResourceServerSettings, Target } from './model.ts';

export interface Vote {
  readonly permission: Permission;
  readonly permits: boolean;
}

/** The granted scopes, or undefined for no grant. A grant can have no scopes even though some were asked for. */
export function tally(server: ResourceServerSettings, target: Target, votes: readonly Vote[]): string[] | undefined {
  if (votes.length === 0) return undefined;
  const { resource, scopes: asked } = target;
  // Lists, since a resource has few scopes and a set costs more to make than to search them.
  let granted: string[] = [];
  let denied: string[] = [];
  const byOwner: Permission[] = [];
  let resourcePermitted = false;

  for (const { permission, permits } of votes) {
    const { type, resourceIds } = permission;
    const namesResource = resource !== undefined && resourceIds.includes(resource.id);
    if (!permits) {
      // A permit on the resource itself shields it from a denial on its type.
      const vetoes = type === 'resource' ? namesResource || !resourcePermitted : namesResource || !resourceIds.length;
      if (vetoes) denied = denied.concat(type === 'resource' ? asked : permission.scopes);
      continue;
    }
    if (namesResource && (type !== 'scope' || resource.ownerId !== server.id)) resourcePermitted = true;
    if (type === 'uma') {
      if (resource?.ownerManagedAccess) byOwner.push(permission);
      continue;
    }
    for (const scope of asked) {
      if (type === 'scope' && !permission.scopes.includes(scope)) continue;
      if (!granted.includes(scope)) granted.push(scope);
      // For a scope that the resource only inherits, a scope permission lifts earlier denials.
      if (type === 'scope' && resource && !resource.scopes.includes(scope))
        denied = denied.filter((each) => each !== scope);
    }
  }
  if (server.strategy !== 'AFFIRMATIVE' && denied.length > 0)
    granted = granted.filter((scope) => !denied.includes(scope));

  if (byOwner.length > 0) {
    for (const scope of byOwner.flatMap(({ scopes }) => scopes))
      if ((asked.length === 0 || asked.includes(scope)) && !granted.includes(scope)) granted.push(scope);
    return granted.length > 0 || resource?.scopes.length === 0 ? granted : undefined;
  }
  if (granted.length > 0) return granted;
  const unopposed = votes.every(({ permits }) => permits);
  return resource && unopposed && (resourcePermitted || asked.length === 0) ? [] : undefined;
}
