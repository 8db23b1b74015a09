import { randomUUID } from 'node:crypto';
import { BUILT_IN_CLIENTS } from './built-ins.ts';
import type { RealmRole } from './model.ts';
import type { ImportReport } from './report.ts';
import type { RealmExport } from './schema.ts';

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
      ...realmRoles.map((name) => this.get(place, undefined, name)),
      ...Object.entries(clientRoles).flatMap(([clientId, names]) =>
        names.map((name) => this.get(place, clientId, name)),
      ),
    ];
  }

  #addDefaults(realm: RealmExport): RealmRole {
    const role = (name: string, clientId?: string): RealmRole => this.get('defaultRole', clientId, name);
    const undeclared = ['offline_access', 'uma_authorization'].filter((name) =>
      realm.roles.realm.every((declared) => declared.name !== name),
    );
    const defaultRole = role(realm.defaultRole?.name ?? `default-roles-${realm.realm.toLowerCase()}`);
    defaultRole.composites.push(...[...undeclared, ...realm.defaultRoles].map((name) => role(name)));
    if (realm.clients.every(({ clientId }) => clientId !== 'account')) {
      role('manage-account', 'account').composites.push(role('manage-account-links', 'account'));
      defaultRole.composites.push(role('view-profile', 'account'), role('manage-account', 'account'));
    }
    return defaultRole;
  }
}
