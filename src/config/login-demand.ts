// What a path, a method or a guard may ask of the caller's login (RFC 9470).
import * as z from 'zod';
import { integer, list, parse, text } from './values.ts';

// Several may stand in one string, as in OpenID Connect's `acr_values`.
const acrValues = z.preprocess(
  (value) => (typeof value === 'string' ? value.trim().split(/ +/) : value),
  list(text.regex(/^[!-~]*$/, 'must be printable ASCII without spaces')).min(1, 'must name at least one level'),
);

export const loginDemandKeys = {
  'acr-values': acrValues.optional().describe('The token\'s "acr" must be one of these.'),
  'max-age': integer(1).optional().describe('The most seconds since the user logged in, by the token\'s "auth_time".'),
};

const loginDemand = z.object(loginDemandKeys);

export type LoginDemand = z.output<typeof loginDemand>;

/** What all demands on one request come to. */
export interface NeededLogin {
  readonly acrValues: readonly string[] | undefined;
  /** In seconds. */
  readonly maxAge: number | undefined;
}

export interface LoginDemandOptions {
  /** The token's `acr` must be one of these. */
  readonly 'acr-values'?: string | readonly string[];
  /** The most seconds since the user logged in, by the token's `auth_time`. */
  readonly 'max-age'?: number;
}

export const LOGIN_DEMAND_OPTIONS = Object.keys(loginDemandKeys);

export const demandsLogin = (settings: LoginDemand): boolean =>
  settings['acr-values'] !== undefined || settings['max-age'] !== undefined;

/** Of a guard's options. `where` names the guard in errors. */
export function parseLoginDemands(where: string, options: LoginDemandOptions): readonly LoginDemand[] | undefined {
  if (options['acr-values'] === undefined && options['max-age'] === undefined) return undefined;
  return [parse(loginDemand, options, where)];
}

interface Guarded extends LoginDemand {
  readonly 'enforcement-mode'?: string | undefined;
}

/** A demand on what is public would look like a guard, and be none. */
export function checkDemandsApply(entry: Guarded & { methods: readonly Guarded[] }, context: z.RefinementCtx): void {
  const isPublic = (method?: Guarded): boolean =>
    (method?.['enforcement-mode'] ?? entry['enforcement-mode']) === 'DISABLED';
  const message = 'is public, so "acr-values" and "max-age" would not be checked. Remove them, or DISABLED';
  if (demandsLogin(entry) && isPublic() && entry.methods.every(isPublic)) context.addIssue({ code: 'custom', message });
  for (const [index, method] of entry.methods.entries())
    if (demandsLogin(method) && isPublic(method))
      context.addIssue({ code: 'custom', path: ['methods', index], message });
}
