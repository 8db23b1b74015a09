// What a login asks of the user's authentication. The browser can change the URL, so the answer is checked.
import type { NeededLogin } from '../config/login-demand.ts';
import { Refusal } from '../errors.ts';
import { isObject, isStringList, type JsonObject } from '../util/json.ts';

const VERSION = 1;
/** As long as Keycloak's codes last, in seconds. */
const LONGEST_RETURN = 60;

export interface Demands {
  /** `max_age`, in seconds. */
  readonly maxAge?: number | undefined;
  /** `acr_values`. The provider may answer with less, so whoever needs one checks the token's `acr`. */
  readonly acrValues?: string | undefined;
  /** Set if a guard has asked for the login, which must then satisfy it. */
  readonly needed?: NeededLogin | undefined;
}

export interface Asked extends Demands {
  /** When the login began, in epoch ms. */
  readonly at: number;
}

export const demandsFor = (needed: NeededLogin | undefined): Demands | undefined =>
  needed && { maxAge: needed.maxAge, acrValues: needed.acrValues?.join(' '), needed };

export const maxAgeIn = (text: string | null | undefined): number | undefined =>
  /^\d+$/.test(text ?? '') ? Number(text) : undefined;

export const parametersOf = ({ maxAge, acrValues }: Demands = {}): Record<string, string> => ({
  ...(maxAge !== undefined && { max_age: String(maxAge) }),
  ...(acrValues !== undefined && { acr_values: acrValues }),
});

/** Undefined for a request that demands nothing. */
export function askedBy(query: URLSearchParams, needed: NeededLogin | undefined): Asked | undefined {
  const [maxAge, acrValues] = [maxAgeIn(query.get('max_age')), query.get('acr_values') ?? undefined];
  return maxAge === undefined && acrValues === undefined ? undefined : { at: Date.now(), maxAge, acrValues, needed };
}

export const writeAsked = (asked: Asked | undefined): JsonObject | undefined => asked && { version: VERSION, ...asked };

export function readAsked(stored: unknown): Asked | undefined {
  if (!isObject(stored) || stored.version !== VERSION || typeof stored.at !== 'number') return undefined;
  const { at, maxAge, acrValues, needed } = stored;
  const seconds = (value: unknown): number | undefined => (typeof value === 'number' ? value : undefined);
  return {
    at,
    maxAge: seconds(maxAge),
    acrValues: typeof acrValues === 'string' ? acrValues : undefined,
    needed: isObject(needed)
      ? { acrValues: isStringList(needed.acrValues) ? needed.acrValues : undefined, maxAge: seconds(needed.maxAge) }
      : undefined,
  };
}

/** OpenID Connect Core 1.0, section 3.1.3.7. Both times are the provider's, so the clocks need not agree. */
export function checkAuthTime({ auth_time: authTime, iat }: JsonObject, asked: Asked | undefined): void {
  if (asked?.maxAge === undefined) return;
  // An authentication during this very login is as fresh as one can be. The times are in whole seconds.
  const took = Math.min((Date.now() - asked.at) / 1000, LONGEST_RETURN);
  const limit = Math.ceil(Math.max(asked.maxAge, took));
  if (typeof authTime !== 'number' || typeof iat !== 'number' || iat - authTime > limit)
    throw new Refusal(401, 'login-too-old', `The user did not authenticate within the last ${asked.maxAge} s.`);
}
