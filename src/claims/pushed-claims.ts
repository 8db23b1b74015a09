import { EnforcerError } from '../errors.ts';
import type { PushedClaims } from '../permissions.ts';
import { isObject, isScalar } from '../util/json.ts';
import { RESERVED_CLAIM } from './template-schema.ts';

export const NO_CLAIMS: PushedClaims = new Map();

/** Puts `claims`, which `source` gave, over those in `target`. A name without a value hides an earlier one too. */
export function overlayClaims(target: Map<string, readonly string[]>, claims: unknown, source: string): void {
  const fault = (problem: string): Error => new EnforcerError('invalid-claims', `${source} ${problem}.`);
  if (!isObject(claims) || claims instanceof Map) throw fault('did not give an object of claims');
  for (const name of Object.keys(claims)) {
    const value = claims[name];
    if (RESERVED_CLAIM.test(name)) throw fault(`gave the claim ${JSON.stringify(name)}, which Keycloak would drop`);
    if (typeof value === 'string') {
      target.set(name, [value]);
      continue;
    }
    const values = [value].flat().filter((item) => item !== undefined && item !== null);
    if (!values.every(isScalar)) throw fault(`gave the claim ${JSON.stringify(name)} a value that is not text`);
    if (values.length) target.set(name, values.map(String));
    else target.delete(name);
  }
}

export function withGuardClaims(base: PushedClaims, claims: unknown): PushedClaims {
  const merged = new Map(base);
  overlayClaims(merged, claims, 'The "claims" option');
  return merged;
}

/** Text that is the same for the same claims, and differs otherwise. */
export function claimsKey(claims: PushedClaims): string {
  let key = '';
  for (const [name, values] of claims) {
    key += `${name.length}:${name}`;
    for (const value of values) key += `=${value.length}:${value}`;
  }
  return key;
}
