// How Keycloak turns a token and a request into the lists of strings that policies read.
import { isObject, isStructure } from '../util/json.ts';
import type { Attributes, Identity, Role } from './model.ts';

const member = (value: unknown, name: string): unknown =>
  isObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;

function claimValues(value: unknown): string[] {
  if (Array.isArray(value)) return value.map((item) => (typeof item === 'object' && item ? '' : String(item)));
  if (isObject(value)) return [JSON.stringify(value)];
  return value === undefined || value === null || value === '' ? [] : [String(value)];
}

const rolesAttribute = (clientId: string | undefined): string =>
  clientId === undefined ? 'kc.realm.roles' : `kc.client.${clientId}.roles`;

/** The token's claims, and its roles under `kc.realm.roles` and `kc.client.ID.roles`. */
export function identityAttributes({ token }: Identity): Attributes {
  const attributes = new Map<string, string[]>();
  const put = (name: string, value: unknown): void => {
    const values = claimValues(value);
    if (values.length > 0) attributes.set(name, values);
  };
  for (const [name, value] of Object.entries(token)) put(name, value);
  put(rolesAttribute(undefined), member(token.realm_access, 'roles'));
  for (const [clientId, access] of Object.entries(isObject(token.resource_access) ? token.resource_access : {}))
    put(rolesAttribute(clientId), member(access, 'roles'));
  return attributes;
}

/** One of `identityAttributes`, or none. */
export function identityAttribute(identity: Identity, name: string): readonly string[] {
  if (name.startsWith('kc.')) return identityAttributes(identity).get(name) ?? [];
  return claimValues(member(identity.token, name));
}

export function tokenHasRole({ token }: Identity, { clientId, name }: Role): boolean {
  const access = clientId === undefined ? token.realm_access : member(token.resource_access, clientId);
  const roles = access ? member(access, 'roles') : member(token, rolesAttribute(clientId));
  return Array.isArray(roles) ? roles.includes(name) : roles === name;
}

/** Keycloak reads these into hash sets and maps, whose order the token does not tell. */
const UNORDERED_CLAIMS = new Set([
  'realm_access',
  'resource_access',
  'allowed-origins',
  'trusted-certs',
  'authorization',
]);

/** Whether Keycloak is sure to make the same strings of the claim, in the same order. */
export function isClaimReadAlike({ token, tokenIsAltered }: Identity, name: string): boolean {
  const value = member(token, name);
  if (value === null || UNORDERED_CLAIMS.has(name)) return false;
  return !tokenIsAltered || [value].flat().every((item) => typeof item !== 'number' && !isStructure(item));
}

/** Numbers that Java and JavaScript both print as they are written. */
const isPlainNumber = (text: string): boolean =>
  /^-?(?:\d{1,15}|[1-9]\d{0,6}\.\d{1,6}|0\.(?!000)\d{1,9})$/.test(text) && String(Number(text)) === text;

/** Whether every part of valid JSON prints in Java as it does here. JavaScript moves keys that are numbers first. */
export function isJsonReadAlike(json: string): boolean {
  for (const [token] of json.matchAll(/"(?:[^"\\]|\\.)*"(?:\s*:)?|-?\d[\d.eE+-]*/g))
    if (token.startsWith('"') ? /^"\d+"\s*:$|\\u/.test(token) : !isPlainNumber(token)) return false;
  return true;
}

/** Splits `a.b\.c` into `a` and `b.c`. */
export function splitClaimPath(claim: string): string[] {
  return (claim.match(/(?:\\.|[^\\.])+/g) ?? []).map((part) => part.replace(/\\(.)/g, '$1'));
}

/** As Java prints a list. */
const listText = (items: unknown[]): string =>
  `[${items.map((item) => (typeof item === 'string' ? item : JSON.stringify(item))).join(', ')}]`;

/** Java trims control characters and the space, and no other white space. */
function javaTrim(text: string): string {
  const kept = text.split('').map((character) => character > ' ');
  return text.slice(Math.max(kept.indexOf(true), 0), kept.lastIndexOf(true) + 1);
}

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
    if (!isObject(node)) return javaTrim(String(node)) || undefined;
  }
  return JSON.stringify(node);
}
