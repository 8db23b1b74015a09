// What ties a token to its sender. Every request meets this file and senders.ts; the others load on first use.
import type { Refusal } from '../../errors.ts';
import { isObject, type JsonObject } from '../../util/json.ts';
import { invalidToken } from '../../util/jwt.ts';

/** SHA-256 thumbprints. The sender must prove each one that is set, and at least one is. */
export interface Binding {
  /** Of a DPoP key (RFC 9449). */
  readonly key: string | undefined;
  /** Of a client certificate (RFC 8705). */
  readonly certificate: string | undefined;
}

/** For proofs. None takes a shared secret. */
export const DPOP_ALGORITHMS = 'ES256 ES384 ES512 PS256 PS384 PS512 RS256 RS384 RS512 EdDSA Ed25519'.split(' ');

/** Keycloak notes in `kc-jkt-type` which of its features made the `jkt`. */
const KNOWN_MEMBERS = ['jkt', 'x5t#S256', 'kc-jkt-type'];

const isThumbprint = (value: unknown): value is string | undefined =>
  value === undefined || (typeof value === 'string' && value !== '');

const unknownBinding = (): Refusal =>
  invalidToken('token-sender-bound', 'is bound to its sender in a way that cannot be checked');

export const unproved = (): Refusal =>
  invalidToken('token-sender-bound', 'is bound to its sender, and came without proof');

export const dpopRequired = (): Refusal =>
  invalidToken('dpop-required', 'is not bound to a DPoP key, and "dpop" is required');

const saysDpop = (type: unknown): boolean => typeof type === 'string' && type.toLowerCase() === 'dpop';

/** Undefined for a bearer token. Throws for a binding that is not understood, which must not pass for none. */
export function bindingOf({ cnf, typ, token_type: introspectedType }: Readonly<JsonObject>): Binding | undefined {
  const needsKey = saysDpop(typ) || saysDpop(introspectedType);
  if (cnf === undefined && !needsKey) return undefined;
  if (!isObject(cnf) || Object.keys(cnf).some((name) => !KNOWN_MEMBERS.includes(name))) throw unknownBinding();
  const { jkt: key, 'x5t#S256': certificate } = cnf;
  if (!isThumbprint(key) || !isThumbprint(certificate) || !(needsKey ? key : (key ?? certificate)))
    throw unknownBinding();
  return { key, certificate };
}

/** Whether a header's value has the scheme `DPoP`. */
export const isDpopScheme = (value: string | undefined): boolean => value !== undefined && /^dpop(\s|$)/i.test(value);
