import { peekClaims } from '../util/jwt.ts';

/** Whose share of the calls is used for `token`: its user's, or its session's if it names none. Unknown if it is opaque. */
export function payerOfToken(token: string | null | undefined): string | undefined {
  const { sub, sid } = peekClaims(token ?? '') ?? {};
  return [sub, sid].find((each) => typeof each === 'string');
}
