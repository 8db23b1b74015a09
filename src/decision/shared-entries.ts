// Pushed claims may hold a token, so they are kept out of a shared store. The key fixes them, so they can be put back.
import type { PushedClaims } from '../claims/pushed-claims.ts';
import { deepFreeze } from '../util/json.ts';
import type { GrantedPermission } from './permission.ts';

function withClaims(
  { claims: _, ...entry }: GrantedPermission,
  claims: [string, readonly string[]][],
): GrantedPermission {
  const present = claims.filter(([, values]) => values.length > 0);
  return present.length ? { ...entry, claims: Object.fromEntries(present) } : entry;
}

export function withoutPushed(entries: readonly GrantedPermission[], pushed: PushedClaims): GrantedPermission[] {
  const added = (name: string, values: readonly string[]): string[] =>
    values.filter((value) => !pushed.get(name)?.includes(value));
  return entries.map((entry) =>
    withClaims(
      entry,
      Object.entries(entry.claims ?? {}).map(([name, values]) => [name, added(name, values)]),
    ),
  );
}

export function withPushed(entries: readonly GrantedPermission[], pushed: PushedClaims): readonly GrantedPermission[] {
  return deepFreeze(
    entries.map((entry) => {
      const claims = new Map(Object.entries(entry.claims ?? {}));
      for (const [name, values] of pushed) claims.set(name, [...new Set([...values, ...(claims.get(name) ?? [])])]);
      return withClaims(entry, [...claims]);
    }),
  );
}
