// The Protection API's /permission, which issues tickets.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Resource } from '../../policy/model.ts';
import type { PermissionEntry } from '../../policy/targets.ts';
import { jsonBody } from '../call.ts';
import { multiValued } from '../realm/schema.ts';
import { ok, type Reply, reject } from '../reply.ts';
import { type ProtectionCall, protect } from './protection.ts';

const permissionRequest = z.strictObject({
  resource_id: z.string().optional(),
  resource_scopes: z.array(z.string()).default([]),
  resource_server_id: z.string().optional(),
  claims: multiValued.default({}),
});
const body = z.union([z.array(permissionRequest), permissionRequest.transform((request) => [request])]);

function resourcesFor({ store, callerId }: ProtectionCall, reference: string): Resource[] {
  const byId = store.findById(reference);
  const found = byId
    ? [byId]
    : [...new Set([callerId, store.id])].flatMap((owner) => store.findByName(reference, owner) ?? []);
  if (found.length > 0) return found;
  reject(400, 'invalid_resource_id', `Resource set with id [${reference}] does not exists in this server.`);
}

function entriesFor(call: ProtectionCall, request: z.output<typeof permissionRequest>): PermissionEntry[] {
  const { server } = call.store;
  const { resource_id: reference, resource_scopes: scopes } = request;
  if (reference === undefined && scopes.length === 0)
    reject(400, 'invalid_resource_id', 'Resource id or name not provided.');
  return (reference === undefined ? [undefined] : resourcesFor(call, reference)).map((resource) => {
    // Here even the server's own resource may borrow a scope from another of its type.
    const relatives = server.resourcesOfType(resource?.type).filter(({ ownerId }) => ownerId === server.id);
    const known = resource ? [resource, ...relatives].flatMap((each) => each.scopes) : server.scopes;
    const invalid = scopes.find((scope) => !known.includes(scope));
    if (invalid !== undefined) reject(400, 'invalid_scope', `Scope [${invalid}] is invalid`);
    return { scopes: scopes.length > 0 ? [...new Set(scopes)] : undefined, rsid: resource?.id };
  });
}

async function issueTicket(call: ProtectionCall): Promise<Reply> {
  const requests = jsonBody(call, body);
  if (requests.length === 0) reject(400, 'invalid_permission_request', 'Invalid permission request.');
  const permissions = requests.flatMap((request) => entriesFor(call, request));
  const claims = requests.flatMap((request) => Object.entries(request.claims));
  // The ticket expires with the token that asked for it.
  const { exp, iat, sub, azp } = call.holder.claims;
  const ticket = { exp, iat, permissions, claims: claims.length > 0 ? Object.fromEntries(claims) : undefined };
  return ok({ ticket: await call.keys.seal({ ...ticket, jti: randomUUID(), aud: call.issuer, sub, azp }) }, 201);
}

export const tickets = { POST: protect('any-token', issueTicket) };
