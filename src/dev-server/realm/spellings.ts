// What Keycloak's import reads besides today's form of an export.
import { asList, isObject, type JsonObject } from '../../util/json.ts';

/** Keycloak reads a null member as an absent one, except where its field is a plain boolean. */
export function withoutNulls(value: unknown): unknown {
  const isGiven = (member: unknown): boolean => member !== null && member !== undefined;
  if (Array.isArray(value)) return value.filter(isGiven).map(withoutNulls);
  if (!isObject(value)) return value;
  const plain = value.allowRemoteResourceManagement === null ? { allowRemoteResourceManagement: false } : {};
  const members = Object.entries({ ...value, ...plain }).filter(([, member]) => isGiven(member));
  return Object.fromEntries(members.map(([key, member]) => [key, withoutNulls(member)]));
}

/** For `z.preprocess`: reads the member `old` as `current`, unless that is given too. */
export function renamed(old: string, current: string): (value: unknown) => unknown {
  return (value) => {
    if (!isObject(value) || value[current] !== undefined) return value;
    const { [old]: moved, ...others } = value;
    return { ...others, [current]: moved };
  };
}

/** Clients were once called applications, and had a name for an id. */
export function withApplicationsAsClients(realm: unknown): unknown {
  if (!isObject(realm) || !Array.isArray(realm.applications)) return realm;
  const { applications, clients = [], ...others } = realm;
  const converted = applications.map((each: JsonObject) => ({ clientId: each.name, ...each }));
  return { ...others, clients: [...asList(clients), ...converted] };
}
