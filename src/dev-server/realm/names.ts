import type { RealmNames } from '../../policy/compile-rule.ts';
import { findClient, findGroup, findRole, findUser, type Realm } from './model.ts';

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
    groupPath: lookUp('group', (reference) => findGroup(realm, reference)?.path),
    clientScope: lookUp(
      'client scope',
      (reference) => realm.clientScopes.find(({ id, name }) => id === reference || name === reference)?.name,
    ),
  };
}
