// What a store holds: the token response as JSON text, as keycloak-connect wrote it, with one member of our own.
import { isObject, type JsonObject, parseJson } from '../util/json.ts';
import { peekClaims } from '../util/jwt.ts';

const MEMBER = 'keycloak_enforcer';
const VERSION = 1;

/** Stands in where the provider does not say how long a refresh token lasts. Keycloak's offline ones idle as long. */
export const UNKNOWN_LIFESPAN_MS = 30 * 86_400_000;

export interface TokenResponse extends JsonObject {
  access_token: string;
  refresh_token?: string;
  id_token?: string;
}

/** What a refresh adds to an entry. Releases that do not know these members pass over them. */
export interface Lineage {
  /** The identity of the refresh that gave it, whose result is kept until the browser brings this entry. */
  readonly replaces?: string | undefined;
  /** When the login's first tokens were issued, in epoch ms by the provider's clock. */
  readonly since?: number | undefined;
}

export interface Entry extends Lineage {
  readonly tokens: TokenResponse;
  /** The tenant that it belongs to. Undefined, like `receivedAt`, in an entry of keycloak-connect. */
  readonly scope: string | undefined;
  /** Epoch ms. */
  readonly receivedAt: number | undefined;
}

export function isTokenResponse(value: unknown): value is TokenResponse {
  if (!isObject(value) || value.error) return false;
  const { access_token, refresh_token, id_token } = value;
  return [access_token, refresh_token ?? '', id_token ?? ''].every((token) => typeof token === 'string');
}

/** Undefined for junk, and for a format that a later version wrote. */
export function readEntry(text: string): Entry | undefined {
  const parsed = parseJson(text);
  if (!isTokenResponse(parsed)) return undefined;
  const { [MEMBER]: own, ...tokens } = parsed;
  if (own === undefined) return { tokens, scope: undefined, receivedAt: undefined };
  if (!isObject(own) || own.version !== VERSION) return undefined;
  const { scope, received_at: receivedAt } = own;
  const replaces = typeof own.replaces === 'string' ? own.replaces : undefined;
  const since = typeof own.since === 'number' ? own.since : undefined;
  return typeof scope === 'string' && typeof receivedAt === 'number'
    ? { tokens, scope, receivedAt, replaces, since }
    : undefined;
}

export function writeEntry(tokens: TokenResponse, scope: string, receivedAt = Date.now(), lineage?: Lineage): string {
  return JSON.stringify({ ...tokens, [MEMBER]: { version: VERSION, scope, received_at: receivedAt, ...lineage } });
}

/** How long a refresh token of this login lasts from its issue, in ms. */
export function refreshLifespan({ refresh_token = '', refresh_expires_in: told }: TokenResponse): number {
  const { exp, iat } = peekClaims(refresh_token) ?? {};
  const seconds = typeof exp === 'number' && typeof iat === 'number' ? exp - iat : told;
  return typeof seconds === 'number' && seconds > 0 ? Math.ceil(seconds * 1000) : UNKNOWN_LIFESPAN_MS;
}

/** Marks a token response as a tenant's, unless it is marked already. */
export function claimEntry(text: string, scope: string | undefined): string {
  const entry = readEntry(text);
  return entry && entry.scope === undefined && scope !== undefined ? writeEntry(entry.tokens, scope) : text;
}
