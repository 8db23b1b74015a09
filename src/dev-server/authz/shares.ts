// The Protection API's /permission/ticket: requests for access, and the shares that they become.
import { z } from 'zod';
import { isTrue, jsonBody, paginate } from '../call.ts';
import { findUser } from '../realm/model.ts';
import { crash, NO_CONTENT, ok, type Reply, reject } from '../reply.ts';
import { nameOf, type ProtectionCall, protect } from './protection.ts';
import type { AccessRequest } from './store.ts';

const text = z.string().optional();
const record = z.strictObject({
  id: text,
  owner: text,
  ownerName: text,
  resource: text,
  resourceName: text,
  scope: text,
  scopeName: text,
  requester: text,
  requesterName: text,
  granted: z.boolean().default(false),
});

function represent({ realm, store }: ProtectionCall, request: AccessRequest, withNames = false): object {
  const { id, ownerId: owner, resourceId: resource, requesterId: requester, scope, granted } = request;
  const names = withNames && {
    scopeName: scope,
    resourceName: store.findById(resource)?.name,
    ownerName: nameOf(realm, owner),
    requesterName: findUser(realm, requester)?.username ?? crash('A service account has asked for access'),
  };
  return { id, owner, resource, scope: store.scopeId(scope), granted, requester, ...names };
}

/** A user sees only the records that they are a party to. */
function matching({ store, query, realm, callerId, isResourceServer }: ProtectionCall): AccessRequest[] {
  const passes = (name: string, test: (value: string) => boolean): boolean => {
    const value = query.get(name);
    return !value || test(value);
  };
  const idOf = (reference: string): string => findUser(realm, reference)?.id ?? reference;
  return store.requests.filter(
    ({ resourceId, scope, ownerId, requesterId, granted }) =>
      (isResourceServer || ownerId === callerId || requesterId === callerId) &&
      passes('resourceId', (value) => value === resourceId) &&
      passes('scopeId', (value) => scope !== undefined && store.findScope(value) === scope) &&
      passes('owner', (value) => idOf(value) === ownerId) &&
      passes('requester', (value) => idOf(value) === requesterId) &&
      passes('granted', (value) => isTrue(value) === granted),
  );
}

function requireParty({ isResourceServer, callerId }: ProtectionCall, ...parties: string[]): void {
  if (!isResourceServer && !parties.includes(callerId))
    reject(403, 'not_authorised', 'Only the owner or the resource server may do this');
}

function findRequest({ store }: ProtectionCall, id: string | undefined): AccessRequest {
  return store.requests.find((request) => request.id === id) ?? reject(400, 'invalid_request', 'invalid_ticket');
}

function create(call: ProtectionCall): Reply {
  const { store, realm } = call;
  const invalid: (description: string) => never = (description) => reject(400, 'invalid_permission', description);
  const body = jsonBody(call, record);
  if (body.id !== undefined) invalid('created permissions should not have id');
  if (body.resource === undefined) invalid('created permissions should have resource');
  const scopeReference = body.scopeName ?? body.scope ?? invalid('created permissions should have scope or scopeName');
  const requesterReference =
    body.requester ?? body.requesterName ?? invalid('created permissions should have requester or requesterName');

  const resource = store.findById(body.resource);
  if (!resource)
    reject(400, 'invalid_resource_id', `Resource set with id [${body.resource}] does not exists in this server.`);
  requireParty(call, resource.ownerId);
  if (!resource.ownerManagedAccess)
    invalid('permission can only be created for resources with user-managed access enabled');
  const requester =
    body.requester === undefined
      ? realm.usersByName.get(requesterReference.toLowerCase())
      : realm.usersById.get(requesterReference);
  if (!requester) invalid('Requester does not exists in this server as user.');
  const scope = store.findScope(scopeReference);
  // `scopeName` takes only a name, and `scope` only an id.
  if (scope === undefined || (scope === scopeReference) !== (body.scopeName !== undefined))
    reject(400, 'invalid_scope', `Scope [${scopeReference}] is invalid`);
  if (!resource.scopes.includes(scope))
    reject(400, 'invalid_resource_id', `Resource set with id [${resource.id}] does not have Scope [${scope}]`);
  if (store.findRequest({ resourceId: resource.id, requesterId: requester.id, scope }))
    invalid('Permission already exists');

  const request = store.addRequest(resource, requester.id, scope);
  return ok(represent(call, body.granted ? store.grantRequest(request) : request));
}

/** To revoke is to delete. */
function update(call: ProtectionCall): Reply {
  const { id, granted } = jsonBody(call, record);
  const request = findRequest(call, id);
  requireParty(call, request.ownerId);
  if (granted) call.store.grantRequest(request);
  else call.store.deleteRequest(request);
  return NO_CONTENT;
}

function remove(call: ProtectionCall): Reply {
  const request = findRequest(call, call.id);
  requireParty(call, request.ownerId, request.requesterId);
  call.store.deleteRequest(request);
  return NO_CONTENT;
}

function list(call: ProtectionCall): Reply {
  const withNames = isTrue(call.query.get('returnNames'));
  return ok(paginate(matching(call), call.query).map((request) => represent(call, request, withNames)));
}

export const shares = {
  GET: protect('uma_protection', list),
  POST: protect('uma_protection', create),
  PUT: protect('uma_protection', update),
};
export const shareCount = { GET: protect('uma_protection', (call) => ok(matching(call).length)) };
export const oneShare = { DELETE: protect('uma_protection', remove) };
