// The `$evaluation` of a script policy.
import { identityAttributes, tokenHasRole } from '../../policy/attributes.ts';
import type { EvaluationContext, Resource, ScriptCall } from '../../policy/model.ts';
import {
  expandRoles,
  findClient,
  findGroup,
  findUser,
  findUserByEmail,
  includesRole,
  type Realm,
  type RealmRole,
  type User,
  userAttributes,
  withAncestors,
} from '../realm/model.ts';
import { bean, javaAttributes, javaList, javaMap, type Lack } from './java-objects.ts';
import type { ScriptRun } from './library.ts';

/** As in Keycloak, the role questions look at a user's own mappings and their composites, not at groups. */
function realmObject(lack: Lack, realm: Realm): object {
  const find = (id: string): User | undefined =>
    findUser(realm, id) ?? findClient(realm, id)?.serviceAccount ?? findUserByEmail(realm, id);
  const user = (id: string): User => {
    const found = find(id);
    if (!found) throw new Error('The realm has no such user');
    return found;
  };
  const holds = (id: string, clientId: string | undefined, name: string): boolean =>
    includesRole(expandRoles(find(id)?.roles.filter((role) => role.clientId === clientId) ?? []), { clientId, name });
  const roleNames = (id: string, keep: (role: RealmRole) => boolean): string[] =>
    javaList(
      user(id)
        .roles.filter(keep)
        .map(({ name }) => name),
    );

  return bean(
    lack,
    {},
    {
      // Keycloak takes a third argument to leave out subgroups, and counts them all the same.
      isUserInGroup: (id: string, path: string) =>
        (find(id)?.groups ?? []).flatMap(withAncestors).some((group) => group === findGroup(realm, path)),
      isUserInRealmRole: (id: string, name: string) => holds(id, undefined, name),
      isUserInClientRole: holds,
      isGroupInRole: (path: string, name: string) =>
        includesRole(expandRoles(findGroup(realm, path)?.roles ?? []), { name }),
      getUserRealmRoles: (id: string) => roleNames(id, ({ clientId }) => clientId === undefined),
      // Keycloak takes a client's id here, and then lists the roles of every client.
      getUserClientRoles: (id: string) => roleNames(id, ({ clientId }) => clientId !== undefined),
      getUserGroups: (id: string) => javaList(user(id).groups.map(({ path }) => path)),
      getUserAttributes: (id: string) => javaMap(userAttributes(user(id))),
    },
  );
}

const scopeObjects = (lack: Lack, names: readonly string[]): object[] =>
  javaList(names.map((name) => bean(lack, { name })));

function resourceObject(lack: Lack, resource: Resource): object {
  const { id, name, type, ownerId: owner, ownerManagedAccess } = resource;
  const attributes = new Map(Object.entries(resource.attributes));
  const lists = {
    uris: javaList(resource.uris),
    scopes: scopeObjects(lack, resource.scopes),
    attributes: javaMap(attributes),
  };
  return bean(
    lack,
    { id, name, type, owner, ownerManagedAccess, ...lists },
    {
      getAttribute: (key: string) => (attributes.has(key) ? javaList(attributes.get(key) ?? []) : null),
      getSingleAttribute: (key: string) => attributes.get(key)?.[0] ?? null,
    },
  );
}

function permissionObject(lack: Lack, { target, claims }: ScriptCall): object {
  const resource = target.resource && resourceObject(lack, target.resource);
  return bean(
    lack,
    { resource, scopes: scopeObjects(lack, target.scopes) },
    {
      getClaims: () => javaMap(claims),
      addClaim(name: unknown, value: unknown) {
        const values = claims.get(String(name)) ?? new Set();
        claims.set(String(name), values);
        return values.size < values.add(String(value)).size;
      },
      removeClaim: (name: unknown) => void claims.delete(String(name)),
    },
  );
}

function contextObject(lack: Lack, { identity, attributes }: EvaluationContext): object {
  const caller = bean(
    lack,
    { id: identity.id, attributes: javaAttributes(lack, identityAttributes(identity)) },
    {
      hasRealmRole: (name: string) => tokenHasRole(identity, { name }),
      hasClientRole: (clientId: string, name: string) => tokenHasRole(identity, { clientId, name }),
    },
  );
  return bean(lack, { identity: caller, attributes: javaAttributes(lack, attributes) });
}

export function prepareRun(call: ScriptCall, context: EvaluationContext, realm: Realm): ScriptRun {
  let granted = false;
  let unsupported: string | undefined;
  const lack: Lack = (what) => {
    unsupported ??= what;
    throw new Error(`${what} is not available`);
  };
  const properties = {
    permission: permissionObject(lack, call),
    context: contextObject(lack, context),
    realm: realmObject(lack, realm),
    policy: bean(lack, { name: call.policy.name, type: call.policy.type }),
  };
  const evaluation = bean(lack, properties, {
    grant() {
      granted = true;
    },
    deny() {
      granted = false;
    },
    // Denying is already what happens to a script that says nothing.
    denyIfNoEffect() {},
  });
  return { evaluation, lack, granted: () => granted, unsupported: () => unsupported };
}
