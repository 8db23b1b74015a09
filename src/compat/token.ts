import { permissionsIn, satisfies } from '../permissions.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { isObject, type JsonObject, parseJson, valueAt } from '../util/json.ts';
import type * as Public from './types.ts';

function lists(claims: unknown, keys: readonly string[], role: string): boolean {
  const roles = valueAt(claims, keys);
  return Array.isArray(roles) && roles.includes(role);
}

export const hasRealmRole = (claims: unknown, role: string): boolean => lists(claims, ['realm_access', 'roles'], role);

export const hasClientRole = (claims: unknown, client: string | undefined, role: string): boolean =>
  client !== undefined && lists(claims, ['resource_access', client, 'roles'], role);

/** keycloak-connect's reading of a role string. Only the first colon splits it. */
export function hasRole(claims: unknown, ownClient: string | undefined, spec: string): boolean {
  const colon = spec.indexOf(':');
  if (colon < 0) return hasClientRole(claims, ownClient, spec);
  const [owner, role] = [spec.slice(0, colon), spec.slice(colon + 1)];
  return owner === 'realm' ? hasRealmRole(claims, role) : hasClientRole(claims, owner, role);
}

function decode(part = ''): JsonObject | undefined {
  const value = parseJson(Buffer.from(part, 'base64url').toString());
  return isObject(value) ? value : undefined;
}

/** A JWT, decoded but not verified. Junk counts as expired. */
export class Token implements Public.Token {
  token: string;
  clientId: string | undefined;
  header: JsonObject | undefined;
  content: JsonObject;
  signature: Buffer | undefined;
  signed: string | undefined;

  constructor(token: string, clientId?: string) {
    const [header, payload, signature] = typeof token === 'string' ? token.split('.', 3) : [];
    this.token = token;
    this.clientId = clientId;
    this.header = decode(header);
    const content = this.header && signature !== undefined ? decode(payload) : undefined;
    this.content = content ?? { exp: 0 };
    this.signature = content && Buffer.from(signature ?? '', 'base64url');
    this.signed = content && `${header}.${payload}`;
  }

  isExpired(): boolean {
    const { exp, typ } = this.content;
    // An offline token has no expiry of its own; only the server can judge it.
    if (!exp && (typ === 'Offline' || typ === 'Refresh')) return false;
    return typeof exp !== 'number' || exp * 1000 <= Date.now();
  }

  hasRole(name: string): boolean {
    return Boolean(this.clientId) && hasRole(this.content, this.clientId, name);
  }

  hasApplicationRole(appName: string, roleName: string): boolean {
    return hasClientRole(this.content, appName, roleName);
  }

  hasRealmRole(roleName: string): boolean {
    return hasRealmRole(this.content, roleName);
  }

  /** Over an RPT's entries. `resource` is a name or an id. */
  hasPermission(resource: string, scope?: string): boolean {
    // Reading the entries freezes them, and the content is the application's.
    const entries = permissionsIn({ authorization: structuredClone(this.content.authorization) }) ?? [];
    const scopes = scope ? [scope] : [];
    return typeof resource === 'string' && satisfies(entries, { id: undefined, name: resource, scopes, match: 'all' });
  }
}

/** The text of a token that may be given either way. */
export function textOf(token: unknown): string | undefined {
  const text = isObject(token) ? token.token : token;
  return typeof text === 'string' && text !== '' ? text : undefined;
}

/** An opaque or lightweight token does not show its claims, so it gets those that were found for it. */
export function showClaims(token: { content?: unknown } | undefined, { claims }: VerifiedToken): void {
  if (token && !(isObject(token.content) && 'sub' in token.content)) token.content = structuredClone(claims);
}
