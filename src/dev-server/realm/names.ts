import type { RealmNames } from '../../policy/compile-rule.ts';
import { findClient, findGroup, findRole, findUser, type Realm, withAncestors } from './model.ts';

export type NameKind = 'user' | 'role' | 'client' | 'client scope' | 'group';

/** Answers a policy's lookups from the realm, and tells `onMissing` of each that fails. */
export function realmNames(realm: Realm, onMissing: (kind: NameKind, reference: string) => void): RealmNames {
  const lookUp =
    <Found>(kind: NameKind, find: (reference: string) => Found | undefined) =>
    (reference: string): Found | undefined => {
      const found = find(reference);
      if (found === undefined) onMissing(kind, reference);
      return found;
    };
  return {
    userId: lookUp('user', (reference) => findUser(realm, reference)?.id),
    role: lookUp('role', (reference) => findRole(realm, reference)),
    clientId: lookUp('client', (reference) => findClient(realm, reference)?.clientId),
    groupPath: lookUp('group', (reference) => {
      const group = findGroup(realm, reference);
      // A policy's path is split at every slash, so it cannot lead to a group that has one in its name.
      const isHidden = group?.id !== reference && withAncestors(group).some(({ name }) => name.includes('/'));
      return isHidden ? undefined : group?.path;
    }),
    clientScope: lookUp(
      'client scope',
      (reference) => realm.clientScopes.find(({ id, name }) => id === reference || name === reference)?.name,
    ),
  };
}
