// Who may use the Protection API.
import { tokenHasRole } from '../../policy/attributes.ts';
import { bearerToken, type Call } from '../call.ts';
import { type Holder, verifyToken } from '../oidc/tokens.ts';
import { findClient, findUser, type Realm } from '../realm/model.ts';
import { type Reply, reject } from '../reply.ts';
import { actsAsResourceServer, identityOf } from './identity.ts';
import type { ResourceStore } from './store.ts';

export interface ProtectionCall extends Call {
  readonly holder: Holder;
  /** The resource server that the bearer was issued to. */
  readonly store: ResourceStore;
  readonly callerId: string;
  readonly isResourceServer: boolean;
}

export type ProtectionHandler = (call: ProtectionCall) => Reply | Promise<Reply>;

/** `needs` says whether a user, as opposed to the resource server itself, must hold `uma_protection`. */
export function protect(
  needs: 'uma_protection' | 'any-token',
  handler: ProtectionHandler,
): (call: Call) => Promise<Reply> {
  return async (call) => {
    const holder = await verifyToken(call, bearerToken(call));
    if (!holder) reject(403, 'invalid_bearer_token', 'Could not obtain bearer access_token from request.');
    const { clientId, store } = holder.client;
    if (!store)
      reject(403, 'invalid_clientId', `Client application [${clientId}] is not registered as a resource server.`);
    const identity = identityOf(holder);
    const isResourceServer = actsAsResourceServer(holder);
    if (needs === 'uma_protection' && !isResourceServer && !tokenHasRole(identity, { clientId, name: needs }))
      reject(403, 'invalid_scope', 'Requires uma_protection scope.');
    return handler({ ...call, holder, store, callerId: identity.id, isResourceServer });
  };
}

/** The name of the user or client that has this id. */
export function nameOf(realm: Realm, id: string): string | undefined {
  return findUser(realm, id)?.username ?? findClient(realm, id)?.clientId;
}

/** Keycloak's search: any part of the text, in any letter case, with `*` for anything. */
export function containsText(text: string | undefined, search: string): boolean {
  let rest = text?.toLowerCase();
  for (const part of search.toLowerCase().split('*')) {
    const found = rest?.indexOf(part) ?? -1;
    if (found < 0) return false;
    rest = rest?.slice(found + part.length);
  }
  return true;
}

/** A blank filter is no filter. */
export function filterValue({ query }: Call, name: string): string | undefined {
  const value = query.get(name);
  return value?.trim() ? value : undefined;
}
