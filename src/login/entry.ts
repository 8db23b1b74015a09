// What a store holds: the token response as JSON text, as keycloak-connect wrote it, with one member of our own.
import { isObject, type JsonObject, parseJson } from '../util/json.ts';

const MEMBER = 'keycloak_enforcer';
const VERSION = 1;

export interface TokenResponse extends JsonObject {
  access_token: string;
  refresh_token?: string;
  id_token?: string;
}

export interface Entry {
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
  return typeof scope === 'string' && typeof receivedAt === 'number' ? { tokens, scope, receivedAt } : undefined;
}

export function writeEntry(tokens: TokenResponse, scope: string, receivedAt = Date.now()): string {
  return JSON.stringify({ ...tokens, [MEMBER]: { version: VERSION, scope, received_at: receivedAt } });
}

/** Marks a token response as a tenant's, unless it is marked already. */
export function claimEntry(text: string, scope: string | undefined): string {
  const entry = readEntry(text);
  return entry && entry.scope === undefined && scope !== undefined ? writeEntry(entry.tokens, scope) : text;
}
