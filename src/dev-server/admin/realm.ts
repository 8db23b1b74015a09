// The realm, and what its policies name.
import { paginate } from '../call.ts';
import type { Realm, RealmRole } from '../realm/model.ts';
import { ok, type Reply, reject } from '../reply.ts';
import { type AdminCall, requireView } from './access.ts';

function representRole(realm: Realm, { id, name, clientId, composites }: RealmRole): object {
  // Keycloak's own clients exist here only as the names on their roles.
  const containerId = clientId === undefined ? realm.name : (realm.clients.get(clientId)?.id ?? clientId);
  return { id, name, composite: composites.length > 0, clientRole: clientId !== undefined, containerId };
}

export function realmSettings({ realm, mayView }: AdminCall): Reply {
  const { enabled, adminEventsEnabled } = realm.settings;
  return ok({ realm: realm.name, ...(mayView('realm') && { enabled, adminEventsEnabled }) });
}

export function realmRoles({ realm, query }: AdminCall): Reply {
  const roles = realm.roles.filter(({ clientId }) => clientId === undefined);
  return ok(paginate(roles, query, -1).map((role) => representRole(realm, role)));
}

export function roleById(call: AdminCall): Reply {
  const role = call.realm.roles.find(({ id }) => id === call.id) ?? reject(404, 'Could not find role with id');
  requireView(call, role.clientId === undefined ? 'realm' : 'clients');
  return ok(representRole(call.realm, role));
}

export function groupById(call: AdminCall): Reply {
  const { id, name, path } =
    call.realm.groups.find((each) => each.id === call.id) ?? reject(404, 'Could not find group by id');
  requireView(call, 'users');
  return ok({ id, name, path });
}

export function clientScopeById(call: AdminCall): Reply {
  requireView(call, 'clients');
  const { id, name } =
    call.realm.clientScopes.find((each) => each.id === call.id) ?? reject(404, 'Could not find client scope');
  return ok({ id, name });
}

/** Only resources can change here. */
export function adminEvents(call: AdminCall): Reply {
  requireView(call, 'events');
  const { clients, settings } = call.realm;
  const events = settings.adminEventsEnabled ? [...clients.values()].flatMap(({ store }) => store?.events ?? []) : [];
  return ok(
    paginate(
      events.sort((a, b) => b.time - a.time),
      call.query,
    ),
  );
}
