// The Protection API's /resource_set.
import { z } from 'zod';
import { isTrue, jsonBody, paginate } from '../call.ts';
import { findUser } from '../realm/model.ts';
import { type ResourceExport, resourceFields } from '../realm/schema.ts';
import { NO_CONTENT, ok, type Reply, reject } from '../reply.ts';
import {
  containsText,
  filterValue,
  nameOf,
  type ProtectionCall,
  type ProtectionHandler,
  protect,
} from './protection.ts';
import type { StoredResource } from './store.ts';
import { hasUri, matchByPattern, sortedByName, uriProblem } from './uri-matching.ts';

const resourceBody = z.strictObject({ ...resourceFields, name: resourceFields.name.optional() });

/** Keycloak shows a resource in three slightly different ways. */
export function representResource(
  { realm, store }: Pick<ProtectionCall, 'realm' | 'store'>,
  resource: StoredResource,
  view: 'created' | 'single' | 'listed',
): object {
  const { id, name, type, ownerId, ownerManagedAccess, displayName, attributes, uris, iconUri } = resource;
  const scopes = resource.scopes.map((scope) => ({
    id: view === 'single' ? undefined : store.scopeId(scope),
    name: scope,
  }));
  return {
    name,
    type,
    owner: { id: ownerId, name: view === 'single' ? undefined : nameOf(realm, ownerId) },
    ownerManagedAccess,
    displayName,
    attributes: view === 'created' ? undefined : attributes,
    _id: id,
    uris,
    resource_scopes: view === 'listed' ? undefined : scopes,
    scopes: scopes.length > 0 ? scopes : undefined,
    icon_uri: iconUri,
  };
}

function readResource(call: ProtectionCall): ResourceExport {
  const { name, ...body } = jsonBody(call, resourceBody);
  for (const uri of body.uris ?? (body.uri ? [body.uri] : [])) {
    const problem = uriProblem(uri);
    if (problem) reject(400, 'invalid_request', `URI [${uri}] is not a valid template: ${problem}`);
  }
  // This is how Keycloak reports that its database wants a name.
  return { ...body, name: name ?? reject(409, 'conflict', 'A resource needs a name') };
}

function managedResource({ store, id, isResourceServer, callerId }: ProtectionCall): StoredResource {
  const resource =
    store.findById(id) ?? (isResourceServer ? reject(404) : reject(404, 'not_found', 'Resource not found'));
  if (isResourceServer || resource.ownerId === callerId) return resource;
  reject(403, 'forbidden', "You don't have permission to manage this resource");
}

function ownerFilter(call: ProtectionCall): string | undefined {
  const owner = call.isResourceServer ? filterValue(call, 'owner') : call.callerId;
  return owner && (call.realm.clients.get(owner)?.id ?? findUser(call.realm, owner)?.id ?? owner);
}

function search(call: ProtectionCall): Reply {
  const { query, store } = call;
  const [id, name, uri, type, scope] = ['_id', 'name', 'uri', 'type', 'scope'].map((key) => filterValue(call, key));
  const owner = ownerFilter(call);
  const exactName = isTrue(query.get('exactName'));
  if (scope && !store.server.scopes.some((each) => containsText(each, scope))) return ok([]);
  const matches = store.resources.filter(
    (resource) =>
      (!id || resource.id === id) &&
      (!name || (exactName ? resource.name.toLowerCase() === name.toLowerCase() : containsText(resource.name, name))) &&
      (!uri || hasUri(resource, uri)) &&
      (!owner || resource.ownerId === owner) &&
      (!type || containsText(resource.type, type)) &&
      (!scope || resource.scopes.some((each) => containsText(each, scope))),
  );
  let found = paginate(sortedByName(matches), query);
  if (found.length === 0 && uri && isTrue(query.get('matchingUri'))) {
    // The other filters no longer count, and `first` and `max` cut the candidates instead of the result.
    const candidates = store.resources.filter(({ ownerId, uris }) => ownerId === store.id && uris.length > 0);
    found = matchByPattern(paginate(sortedByName(candidates), query, -1), uri);
  }
  return ok(
    found.map((resource) => (isTrue(query.get('deep')) ? representResource(call, resource, 'listed') : resource.id)),
  );
}

/** Whatever `owner` says, the caller becomes the owner. */
function create(call: ProtectionCall): Reply {
  const { store, callerId } = call;
  const source = readResource(call);
  if (store.findByName(source.name, callerId))
    reject(409, 'invalid_request', `Resource with name [${source.name}] already exists.`);
  if (store.findById(source._id)) reject(409, 'conflict', 'Duplicate resource error');
  const resource = store.saveResource(source, callerId);
  store.logChange('CREATE', resource);
  return ok(representResource(call, resource, 'created'), 201);
}

function update(call: ProtectionCall): Reply {
  const { id, ownerId } = managedResource(call);
  const source = readResource(call);
  if ((call.store.findByName(source.name, ownerId)?.id ?? id) !== id)
    reject(409, 'conflict', 'Duplicate resource error');
  call.store.logChange('UPDATE', call.store.saveResource({ ...source, _id: id }, ownerId));
  return NO_CONTENT;
}

function remove(call: ProtectionCall): Reply {
  const resource = managedResource(call);
  call.store.deleteResource(resource);
  call.store.logChange('DELETE', resource);
  return NO_CONTENT;
}

const managing = (handler: ProtectionHandler) =>
  protect('uma_protection', (call) =>
    call.store.settings.allowRemoteResourceManagement
      ? handler(call)
      : reject(400, 'not_supported', 'Remote management is disabled.'),
  );

export const resourceSet = { GET: managing(search), POST: managing(create) };

export const oneResource = {
  GET: managing((call) => ok(representResource(call, managedResource(call), 'single'))),
  PUT: managing(update),
  DELETE: managing(remove),
};
