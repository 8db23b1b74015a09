// How Keycloak turns a token and a request into the lists of strings that policies read.
import { isObject, valueAt } from '../util/json.ts';
import type { Attributes, Identity } from './model.ts';

const member = (value: unknown, name: string): unknown => valueAt(isObject(value) ? value : undefined, [name]);

function claimValues(value: unknown): string[] {
  if (Array.isArray(value)) return value.map((item) => (typeof item === 'object' && item ? '' : String(item)));
  if (isObject(value)) return [JSON.stringify(value)];
  return value === undefined || value === null || value === '' ? [] : [String(value)];
}

export const rolesAttribute = (clientId: string | undefined): string =>
  clientId === undefined ? 'kc.realm.roles' : `kc.client.${clientId}.roles`;

const attributesByToken = new WeakMap<object, Attributes>();

/** The token's claims, and its roles under `kc.realm.roles` and `kc.client.ID.roles`. */
export function identityAttributes({ token }: Identity): Attributes {
  const known = attributesByToken.get(token);
  if (known) return known;
  const attributes = new Map<string, string[]>();
  const put = (name: string, value: unknown): void => {
    const values = claimValues(value);
    if (values.length > 0) attributes.set(name, values);
  };
  for (const [name, value] of Object.entries(token)) put(name, value);
  put(rolesAttribute(undefined), member(token.realm_access, 'roles'));
  for (const [clientId, access] of Object.entries(isObject(token.resource_access) ? token.resource_access : {}))
    put(rolesAttribute(clientId), member(access, 'roles'));
  attributesByToken.set(token, attributes);
  return attributes;
}

/** Splits `a.b\.c` into `a` and `b.c`. */
export function splitClaimPath(claim: string): string[] {
  return (claim.match(/(?:\\.|[^\\.])+/g) ?? []).map((part) => part.replace(/\\(.)/g, '$1'));
}

/** As Java prints a list. */
const listText = (items: unknown[]): string =>
  `[${items.map((item) => (typeof item === 'string' ? item : JSON.stringify(item))).join(', ')}]`;

/** Follows steps such as `b` and `b[1]`. Like Keycloak, it stops at the first value that is not an object. */
export function textAtPath(root: unknown, steps: readonly string[]): string | undefined {
  let node = root;
  for (const step of steps) {
    const [, name, index] = /^([^[]*)\[\s*(\d+)\s*\]$/.exec(step) ?? [];
    if (name === undefined && step.endsWith(']')) return undefined;
    node = member(node, name?.trim() ?? step);
    if (index !== undefined && Array.isArray(node)) node = node[Number(index)];
    if (node === undefined || node === null) return undefined;
    if (Array.isArray(node)) return node.length > 0 ? listText(node) : undefined;
    if (!isObject(node)) return String(node).trim() || undefined;
  }
  return JSON.stringify(node);
}
