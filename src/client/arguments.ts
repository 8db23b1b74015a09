// Checks what applications pass in. A message names the argument and never repeats its value.
import type * as z from 'zod';
import type { Authority } from '../config/authority.ts';
import { parse, text } from '../config/values.ts';
import { EnforcerError } from '../errors.ts';
import { peekClaims } from '../util/jwt.ts';

/** Whether `value` can stand in an Authorization header. */
export function isToken(value: unknown): value is string {
  return typeof value === 'string' && /^[\x21-\x7e]+$/.test(value);
}

export const token = text.refine(isToken, 'must be a token, without "Bearer " before it');

/** It becomes a segment of a URL, where dots alone would climb. */
export const identifier = text.refine((id) => !/^\.+$/.test(id) && !/[\p{Cc}\p{Cs}/\\]/u.test(id), 'must be an id');

/** The checked argument `name` of the method `where`. Unlike a fault at set-up, it may come from a request. */
export function argument<Schema extends z.ZodType>(
  where: string,
  name: string,
  schema: Schema,
  value: unknown,
): z.output<Schema> {
  try {
    return parse(schema, value, where, [name]);
  } catch (error) {
    throw new EnforcerError('invalid-argument', (error as Error).message);
  }
}

/** One tenant's token must not reach another's server. */
export function refuseForeignToken({ issuer, issuers }: Authority, token: string): void {
  const { iss } = peekClaims(token) ?? {};
  if (typeof iss === 'string' && !issuers.includes(iss))
    throw new EnforcerError('foreign-token', `The token is not from ${issuer}. Use the client of its tenant.`);
}
