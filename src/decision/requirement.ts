import { isAskableScope } from '../client/uma.ts';
import { ConfigError } from '../errors.ts';
import { asList, isObject, isStringList } from '../util/json.ts';
import { checkOptions } from '../util/spelling.ts';

/** `'resource'`, `'resource:scope'`, or an object, which any name fits in. A resource is a name or an id. */
export type Permission = string | { readonly resource: string; readonly scopes?: string | readonly string[] };

/** All of a list are required. */
export type Permissions = Permission | readonly Permission[];

export interface Requirement {
  readonly resource: string;
  readonly scopes: readonly string[];
}

function requirementOf(resource: unknown, scopes: readonly unknown[]): Requirement {
  if (typeof resource !== 'string' || resource === '') throw new ConfigError('A permission must name a resource.');
  if (!isStringList(scopes) || !scopes.every(isAskableScope))
    throw new ConfigError(`Each scope of ${JSON.stringify(resource)} must be a name without "," or "#".`);
  return { resource, scopes: scopes.length > 1 ? [...new Set(scopes)] : scopes };
}

function parseText(permission: string): Requirement {
  const colon = permission.indexOf(':');
  if (colon < 0) return requirementOf(permission, []);
  if (permission.includes(':', colon + 1))
    throw new ConfigError(
      `The permission ${JSON.stringify(permission)} has a second colon. Write { resource, scopes }.`,
    );
  return requirementOf(permission.slice(0, colon), [permission.slice(colon + 1)]);
}

function parseOne(permission: unknown): Requirement {
  if (typeof permission === 'string') return parseText(permission);
  if (!isObject(permission))
    throw new ConfigError("A permission must be 'resource', 'resource:scope' or { resource, scopes }.");
  checkOptions('A permission', permission, ['resource', 'scopes']);
  // A `scopes` that is there but undefined is a slip, and would ask for less than was meant.
  return requirementOf(permission.resource, 'scopes' in permission ? Array.from(asList(permission.scopes)) : []);
}

/** Throws a ConfigError for anything but one or more well-formed permissions. */
export function parseRequirements(permissions: unknown): Requirement[] {
  const list = Array.from(asList(permissions), parseOne);
  if (list.length === 0) throw new ConfigError('The list of permissions is empty. Name at least one.');
  return list;
}

export function checkAudience(where: string, audience: unknown): void {
  if (audience !== undefined && (typeof audience !== 'string' || audience === ''))
    throw new ConfigError(`${where}: "resource_server_id" must be a client id.`);
}
