import { Refusal } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from './json.ts';

export function invalidToken(code: string, problem: string): Refusal {
  return new Refusal(401, code, `The token ${problem}.`);
}

/** The payload of a JWT, not verified; undefined for anything else. */
export function peekClaims(raw: string): JsonObject | undefined {
  const parts = raw.split('.', 4);
  const payload = parts.length === 3 ? parseJson(Buffer.from(parts[1] ?? '', 'base64url').toString()) : undefined;
  return isObject(payload) ? payload : undefined;
}

/** A key for a map, from the signature's end: hashing a whole token costs too much. Compare the token on a hit. */
export function shortKey(raw: string): string {
  return raw.length > 200 ? raw.slice(-12) : raw;
}
