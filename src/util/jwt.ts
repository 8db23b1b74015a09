import { Refusal } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from './json.ts';

export function invalidToken(code: string, problem: string): Refusal {
  return new Refusal(401, code, `The token ${problem}.`);
}

/** The header or payload of a JWT, if `part` is one. */
export function decodePart(part = ''): JsonObject | undefined {
  const value = parseJson(Buffer.from(part, 'base64url').toString());
  return isObject(value) ? value : undefined;
}

/** The payload of a JWT, not verified; undefined for anything else. */
export function peekClaims(raw: string): JsonObject | undefined {
  const parts = raw.split('.', 4);
  return parts.length === 3 ? decodePart(parts[1]) : undefined;
}

/** A key for a map, from the signature's end: hashing a whole token costs too much. Compare the token on a hit. */
export function shortKey(raw: string): string {
  return raw.length > 200 ? raw.slice(-12) : raw;
}
