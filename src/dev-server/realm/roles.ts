import { randomUUID } from 'node:crypto';
import { ADMIN_ROLES, BUILT_IN_CLIENTS, BUILT_IN_ROLES } from './built-ins.ts';
import { includesRole, type RealmRole } from './model.ts';
import type { ImportReport } from './report.ts';
import type { RealmExport } from './schema.ts';

const MANAGEMENT = 'realm-management';

/** The realm's roles while it is imported. As in Keycloak, mapping a role that was never declared creates it. */
export class RoleCatalog {
  readonly all: RealmRole[] = [];
  /** What every service account gets unless the file lists it. */
  readonly defaultRole: RealmRole;
  readonly #byName = new Map<string, RealmRole>();
  readonly #clientIds: ReadonlySet<string>;
  readonly #report: ImportReport;

  constructor(realm: RealmExport, report: ImportReport) {
    this.#clientIds = new Set([...BUILT_IN_CLIENTS, ...realm.clients.map(({ clientId }) => clientId)]);
    this.#report = report;
    const lacks = (id: string): boolean => realm.clients.every(({ clientId }) => clientId !== id);
    const declared = [
      ...realm.roles.realm.map((source, position) => ({
        source,
        place: `roles.realm[${position}]`,
        clientId: undefined,
      })),
      ...Object.entries(realm.roles.client).flatMap(([clientId, sources]) =>
        sources.map((source, position) => ({ source, place: `roles.client.${clientId}[${position}]`, clientId })),
      ),
    ].map((entry) => ({ ...entry, role: this.get(entry.place, entry.clientId, entry.source.name, entry.source.id) }));
    this.defaultRole = this.#addDefaults(realm);
    for (const clientId of ['account', 'broker'] as const) if (lacks(clientId)) this.#addBuiltIns(clientId);
    if (lacks('account')) this.#compose(this.defaultRole, 'account', ['view-profile', 'manage-account']);
    if (lacks(MANAGEMENT)) this.#compose(this.get(MANAGEMENT, MANAGEMENT, 'realm-admin'), MANAGEMENT, ADMIN_ROLES);
    for (const { source, place, role } of declared) {
      const { realm: realmRoles = [], client: clientRoles = {} } = source.composites ?? {};
      const known = this.all.length;
      role.composites.push(...this.mapped(`${place}.composites`, { realmRoles, clientRoles }));
      const undeclared = this.all.slice(known).find(({ clientId }) => !BUILT_IN_CLIENTS.includes(clientId ?? ''));
      if (undeclared) report.refuse(`${place}.composites`, `the realm has no role "${undeclared.name}"`);
    }
  }

  get(place: string, clientId: string | undefined, name: string, id: string = randomUUID()): RealmRole {
    if (clientId !== undefined && !this.#clientIds.has(clientId))
      this.#report.refuse(place, `the realm has no client "${clientId}"`);
    const key = JSON.stringify([clientId, name]);
    const known = this.#byName.get(key);
    if (known) return known;
    const role = { id, clientId, name, composites: [] };
    this.#byName.set(key, role);
    this.all.push(role);
    return role;
  }

  mapped(
    place: string,
    { realmRoles, clientRoles }: { realmRoles: string[]; clientRoles: Record<string, string[]> },
  ): RealmRole[] {
    return [
      ...realmRoles.map((name) => this.get(place, undefined, name.trim())),
      ...Object.entries(clientRoles).flatMap(([clientId, names]) =>
        names.map((name) => this.get(place, clientId, name.trim())),
      ),
    ];
  }

  /** Keycloak does this last, so a role that the file has named by then is not put into `realm-admin`. */
  completeAdminRoles(): void {
    const missing = ADMIN_ROLES.filter((name) => !includesRole(this.all, { clientId: MANAGEMENT, name }));
    this.#compose(this.get(MANAGEMENT, MANAGEMENT, 'realm-admin'), MANAGEMENT, missing);
    this.#addBuiltIns(MANAGEMENT);
  }

  #compose(role: RealmRole, clientId: string | undefined, names: readonly string[]): void {
    role.composites.push(...names.map((name) => this.get(role.name, clientId, name)));
  }

  #addBuiltIns(clientId: keyof typeof BUILT_IN_ROLES): void {
    for (const [name, contained] of Object.entries(BUILT_IN_ROLES[clientId]))
      this.#compose(this.get(clientId, clientId, name), clientId, contained);
  }

  #addDefaults(realm: RealmExport): RealmRole {
    const isDeclared = (name: string): boolean => realm.roles.realm.some((declared) => declared.name === name);
    const usual = `default-roles-${realm.realm.toLowerCase()}`;
    // A role of that name is the default one only if `defaultRole` says so.
    const name = realm.defaultRole?.name ?? (isDeclared(usual) ? `${usual}-1` : usual);
    const defaultRole = this.get('defaultRole', undefined, name);
    const undeclared = ['offline_access', 'uma_authorization'].filter((each) => !isDeclared(each));
    this.#compose(defaultRole, undefined, [...undeclared, ...realm.defaultRoles]);
    for (const { clientId, defaultRoles } of realm.clients) this.#compose(defaultRole, clientId, defaultRoles);
    return defaultRole;
  }
}
