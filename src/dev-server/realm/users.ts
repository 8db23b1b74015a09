// Imports groups and users, and makes the service accounts that the file leaves out.
import { randomUUID } from 'node:crypto';
import { hasServiceAccount } from './clients.ts';
import { type Client, findGroup, type Group, type User } from './model.ts';
import type { ImportReport } from './report.ts';
import type { RoleCatalog } from './roles.ts';
import { type GroupExport, type RealmExport, realmSchema, type UserExport } from './schema.ts';

export function importGroups(realm: RealmExport, roles: RoleCatalog, report: ImportReport): Group[] {
  function level(sources: readonly GroupExport[], place: string, parent?: Group): Group[] {
    report.requireUnique(place, sources, 'name', ({ name }) => name);
    return sources.flatMap((source, position) => {
      const { id = randomUUID(), name, attributes, subGroups = [] } = source;
      const path = `${parent?.path ?? ''}/${name}`;
      const group = { id, name, path, parent, attributes, roles: roles.mapped(`${place}[${position}]`, source) };
      return [group, ...level(subGroups, `${place}[${position}].subGroups`, group)];
    });
  }
  return level(realm.groups, 'groups');
}

function serviceAccountFor(clientId: string, defaultRole: string, groups: string[]): UserExport[] {
  const account = { username: `service-account-${clientId}`, enabled: true, realmRoles: [defaultRole], groups };
  return realmSchema.shape.users.parse([{ ...account, serviceAccountClientId: clientId }]);
}

export function importUsers(
  realm: RealmExport,
  known: { clients: ReadonlyMap<string, Client>; groups: readonly Group[] },
  roles: RoleCatalog,
  report: ImportReport,
): User[] {
  const unlisted = [...known.clients.values()]
    .filter(({ settings }) => hasServiceAccount(settings))
    .filter(({ clientId }) => realm.users.every((user) => user.serviceAccountClientId !== clientId));
  const sources = [
    ...realm.users,
    ...unlisted.flatMap(({ clientId }) => serviceAccountFor(clientId, roles.defaultRole.name, realm.defaultGroups)),
  ];
  report.requireUnique('users', sources, 'username', ({ username }) => username.toLowerCase());
  report.requireUnique('users', sources, 'id', ({ id }) => id);

  return sources.map((settings, position) => {
    const place = `users[${position}] ("${settings.username}")`;
    const user = {
      id: settings.id ?? randomUUID(),
      username: settings.username.toLowerCase(),
      settings,
      roles: roles.mapped(place, settings),
      groups: settings.groups.map(
        (path) => findGroup(known, path) ?? report.refuse(place, `the realm has no group "${path}"`),
      ),
    };
    const clientId = settings.serviceAccountClientId;
    if (clientId === undefined) return user;
    const client = known.clients.get(clientId) ?? report.refuse(place, `the realm has no client "${clientId}"`);
    if (hasServiceAccount(client.settings)) client.serviceAccount = user;
    const generated = position >= realm.users.length;
    if (generated && client.settings.authorizationServicesEnabled)
      user.roles.push(roles.get(place, clientId, 'uma_protection'));
    return user;
  });
}
