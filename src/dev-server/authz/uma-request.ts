// Reads what an UMA grant asks for, as loosely as Keycloak does.

import type { AskedPermission, PermissionEntry } from '../../policy/targets.ts';
import { isObject } from '../../util/json.ts';
import { type Call, isTrue } from '../call.ts';
import type { Claims } from '../oidc/keys.ts';
import { isCurrent } from '../oidc/tokens.ts';
import { crash, reject } from '../reply.ts';
import { hasUri, matchByPattern, sortedByName } from './uri-matching.ts';

export interface Ticket {
  readonly audience: string | undefined;
  readonly permissions: readonly AskedPermission[];
  readonly claims: Readonly<Record<string, unknown>>;
}

/** The permissions in an RPT that this server signed. */
export function entriesOf({ authorization }: Claims): PermissionEntry[] | undefined {
  const permissions = isObject(authorization) ? authorization.permissions : undefined;
  return Array.isArray(permissions) ? permissions.filter(isObject) : undefined;
}

/** Java's `split` drops empty parts at the end. */
function split(text: string, separator: string): string[] {
  const parts = text.split(separator);
  while (text !== '' && parts.at(-1) === '') parts.pop();
  return parts;
}

export function readLimit({ form }: Call): number | undefined {
  const text = form.get('response_permissions_limit');
  if (text === null) return undefined;
  return /^[+-]?\d{1,9}$/.test(text) ? Number(text) : crash('response_permissions_limit is not a number');
}

function idsAtUri(call: Call, uri: string): string[] {
  const { form, realm } = call;
  if (uri === '') reject(400, 'invalid_request', 'You must provide the uri');
  const store = realm.clients.get(form.get('audience') ?? '')?.store ?? crash('The audience is not a resource server');
  const resources = sortedByName(store.resources);
  let found = resources.filter((resource) => hasUri(resource, uri)).slice(0, readLimit(call));
  if (found.length === 0 && isTrue(form.get('permission_resource_matching_uri')))
    found = matchByPattern(
      resources.filter(({ ownerId }) => ownerId === store.id),
      uri,
    );
  if (found.length === 0) reject(400, 'invalid_resource', `Resource with uri [${uri}] does not exist.`);
  return found.map(({ id }) => id);
}

/** The `permission` parameters. An unknown format reads none of them, which then means "everything". */
export function readPermissions(call: Call): AskedPermission[] {
  const format = call.form.get('permission_resource_format') ?? 'id';
  const asked: { resource: string | undefined; scopes: string[] }[] = [];
  for (const text of format === 'id' || format === 'uri' ? call.form.getAll('permission') : []) {
    const [selector = crash('A permission names neither a resource nor a scope'), scopeList] = split(text, '#');
    const scopes = scopeList === undefined ? [] : split(scopeList, ',');
    const scopesOnly = selector === '' && scopeList !== undefined;
    for (const named of format === 'uri' && !scopesOnly ? idsAtUri(call, selector) : [selector]) {
      const resource = named.trim() === '' ? undefined : named;
      const earlier = resource === undefined ? undefined : asked.find((each) => each.resource === resource);
      if (earlier) earlier.scopes.push(...scopes);
      else asked.push({ resource, scopes: [...scopes] });
    }
    // Keycloak reads no further.
    if (format === 'uri' && scopesOnly) break;
  }
  return asked;
}

/** Adds the `scope` parameter to every permission. */
export function withExtraScopes({ form }: Call, permissions: readonly AskedPermission[]): AskedPermission[] {
  const text = form.get('scope');
  const extra = text === null ? [] : split(text, ' ');
  return permissions.map(({ resource, scopes }) => ({ resource, scopes: [...new Set([...scopes, ...extra])] }));
}

export async function readTicket({ keys }: Call, token: string): Promise<Ticket> {
  const payload = (await keys.open(token)) ?? reject(403, 'invalid_ticket', 'Ticket verification failed');
  if (!isCurrent(payload)) reject(403, 'invalid_ticket', 'Invalid permission ticket.');
  const entries = entriesOf({ authorization: payload }) ?? reject(500, 'server_error', 'The token is not a ticket');
  return {
    audience: String(payload.azp),
    permissions: entries.map(({ rsid, scopes = [] }) => ({ resource: rsid, scopes })),
    claims: isObject(payload.claims) ? payload.claims : {},
  };
}
