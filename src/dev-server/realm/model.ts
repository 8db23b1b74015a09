import type { Role } from '../../policy/model.ts';
import type { ResourceStore } from '../authz/store.ts';
import type { ClientExport, MapperExport, RealmExport, UserExport } from './schema.ts';

export interface RealmRole extends Role {
  readonly id: string;
  readonly composites: RealmRole[];
}

export interface Group {
  readonly id: string;
  readonly name: string;
  readonly path: string;
  readonly parent: Group | undefined;
  readonly roles: readonly RealmRole[];
  readonly attributes: Readonly<Record<string, readonly string[]>>;
}

export interface User {
  readonly id: string;
  readonly username: string;
  readonly settings: UserExport;
  /** Mapped to the user directly. */
  readonly roles: RealmRole[];
  readonly groups: readonly Group[];
}

export interface ClientScope {
  readonly id: string;
  readonly name: string;
  readonly inTokenScope: boolean;
  readonly mappers: readonly MapperExport[];
  /** If there are any, the scope applies only to users who hold one of them. */
  readonly roles: RealmRole[];
}

export interface Client {
  readonly id: string;
  readonly clientId: string;
  readonly secret: string;
  readonly settings: ClientExport;
  readonly defaultScopes: readonly ClientScope[];
  readonly optionalScopes: readonly ClientScope[];
  /** The roles its tokens may hold unless it has the full scope. */
  readonly roles: RealmRole[];
  serviceAccount?: User;
  store?: ResourceStore;
}

export interface Realm {
  readonly name: string;
  readonly settings: RealmExport;
  readonly roles: readonly RealmRole[];
  readonly groups: readonly Group[];
  readonly clientScopes: readonly ClientScope[];
  /** By client id. */
  readonly clients: ReadonlyMap<string, Client>;
  readonly usersById: ReadonlyMap<string, User>;
  readonly usersByName: ReadonlyMap<string, User>;
}

/** The roles and all that they are composed of. */
export function expandRoles(roles: Iterable<RealmRole>): Set<RealmRole> {
  const expanded = new Set(roles);
  for (const role of expanded) for (const composite of role.composites) expanded.add(composite);
  return expanded;
}

export const withAncestors = (group: Group | undefined): Group[] =>
  group ? [group, ...withAncestors(group.parent)] : [];

export function effectiveRoles(user: User): Set<RealmRole> {
  return expandRoles([...user.roles, ...user.groups.flatMap(withAncestors).flatMap(({ roles }) => roles)]);
}

export function includesRole(roles: Iterable<Role>, { clientId, name }: Role): boolean {
  return [...roles].some((role) => role.clientId === clientId && role.name === name);
}

/** Reads `role` or `client/role`. */
export function parseRole(reference: string): Role {
  const slash = reference.indexOf('/');
  return slash < 0 ? { name: reference } : { clientId: reference.slice(0, slash), name: reference.slice(slash + 1) };
}

export function findRole({ roles }: Pick<Realm, 'roles'>, reference: string): RealmRole | undefined {
  const wanted = parseRole(reference);
  return roles.find((role) => role.id === reference || includesRole([role], wanted));
}

export function findGroup({ groups }: Pick<Realm, 'groups'>, reference: string): Group | undefined {
  const wanted = `/${reference.replace(/^\/|\/$/g, '')}`;
  return groups.find(({ id, path }) => id === reference || path === wanted);
}

/** By id or by username, which has no letter case. */
export function findUser(realm: Realm, reference: string): User | undefined {
  return realm.usersById.get(reference) ?? realm.usersByName.get(reference.toLowerCase());
}

export function findUserByEmail(realm: Realm, email: string): User | undefined {
  return [...realm.usersById.values()].find(({ settings }) => settings.email?.toLowerCase() === email.toLowerCase());
}

export function findClient(realm: Realm, reference: string): Client | undefined {
  return realm.clients.get(reference) ?? [...realm.clients.values()].find(({ id }) => id === reference);
}

/** The user's attributes, with the four that Keycloak keeps beside them. */
export function userAttributes({ username, settings }: User): Map<string, readonly string[]> {
  const { email, firstName, lastName, attributes } = settings;
  const builtIn = Object.entries({ username, email: email?.toLowerCase(), firstName, lastName });
  return new Map<string, readonly string[]>([
    ...Object.entries(attributes),
    ...builtIn.flatMap(([name, value]) => (value === undefined ? [] : [[name, [value]] as const])),
  ]);
}
