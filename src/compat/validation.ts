// The verifier's findings, in keycloak-connect's words.
import { AsyncLocalStorage } from 'node:async_hooks';
import { STATUS_CODES } from 'node:http';
import { ConfigError, EnforcerError, KeycloakError, Refusal } from '../errors.ts';
import { type TenantSelector, unknownIssuer } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { dpopRequired } from '../tokens/bound/binding.ts';
import { VerifiedToken } from '../tokens/verified-token.ts';
import { asList, isObject, type JsonObject } from '../util/json.ts';
import { invalidToken, peekClaims } from '../util/jwt.ts';
import { showClaims, textOf } from './token.ts';

const REASONS: Record<string, string | undefined> = {
  'token-expired': 'expired',
  'token-not-yet-valid': 'not yet valid',
  'token-malformed': 'not signed',
  'token-type': 'wrong type',
  'token-sender-bound': 'wrong type',
  'token-revoked': 'stale token',
  'token-rejected': 'stale token',
  'token-inactive': 'stale token',
  'token-issuer': 'wrong ISS',
  'unknown-issuer': 'wrong ISS',
  'token-audience': 'wrong audience',
  'dpop-required': 'not DPoP-bound',
  'token-party': 'authorized party should match client id',
};

/** grantManager's methods take no request, and applications wrap them, so a request's tenant travels beside the call. */
const chosen = new AsyncLocalStorage<{ selector: TenantSelector; tenant: Tenant }>();

let underWay = 0;

export async function withTenant<T>(selector: TenantSelector, tenant: Tenant, call: () => Promise<T>): Promise<T> {
  if (selector.single) return call();
  underWay++;
  try {
    return await chosen.run({ selector, tenant }, call);
  } finally {
    // While it is on, it slows every promise of the process before Node 24.
    if (--underWay === 0) chosen.disable();
  }
}

/** The tenant of the request at hand, else the default one, else the one that issued the token. */
export function tenantOf(selector: TenantSelector, token?: string): Tenant {
  const context = chosen.getStore();
  const tenant = context?.selector === selector ? context.tenant : selector.defaultTenant();
  if (tenant) return tenant;
  if (token === undefined) throw new ConfigError('There is no default tenant for grantManager to call.');
  const byToken = selector.byToken(token);
  if (!byToken) throw unknownIssuer();
  return byToken;
}

const wrappers = new WeakSet<Error>();

/** The error of ours that `legacyError` has reworded. */
export const withoutLegacyWords = (error: unknown): unknown =>
  error instanceof Error && wrappers.has(error) ? error.cause : error;

/** An error with the message that programs look for. It keeps the code, and the first error of ours is its cause. */
export function legacyError(message: string, error: unknown): Error {
  if (!(error instanceof EnforcerError)) return new Error(message, { cause: error });
  const cause = withoutLegacyWords(error);
  const wrapper =
    error instanceof KeycloakError
      ? new KeycloakError(error.code, message, { status: error.status, error: error.error, cause })
      : new EnforcerError(error.code, message, { cause });
  wrappers.add(wrapper);
  return wrapper;
}

/** A failed POST says `400:Bad Request`. */
export function rethrowAsStatus(error: unknown): never {
  const status = error instanceof KeycloakError ? (error.status ?? 0) : 0;
  throw status >= 300 ? legacyError(`${status}:${STATUS_CODES[status]}`, error) : error;
}

/** What can be seen without a key, in the order in which keycloak-connect looked. The claims are not verified yet. */
function checkClaims(tenant: Tenant, raw: string, claims: JsonObject | undefined, type: string): void {
  const { exp, typ, iss, aud, azp } = claims ?? {};
  const { resource, 'clock-tolerance': tolerance } = tenant.config.client;
  const typed = tenant.authority.kind === 'keycloak' || typ !== undefined;
  if (!claims || typeof exp !== 'number' || Date.now() / 1000 >= exp + tolerance)
    throw invalidToken('token-expired', 'has expired');
  if (raw.endsWith('.')) throw invalidToken('token-malformed', 'is not signed');
  if (typed && String(typ).toLowerCase() !== type.toLowerCase()) throw invalidToken('token-type', 'is of another type');
  if (tenant.state.isRevoked(new VerifiedToken(raw, claims, 0, 0)))
    throw invalidToken('token-revoked', 'was logged out or revoked');
  if (!tenant.authority.issuers.includes(String(iss))) throw invalidToken('token-issuer', 'has another issuer');
  if (type === 'Bearer' || (type !== 'ID' && !tenant.config.client['verify-token-audience'])) return;
  if (!asList<unknown>(aud ?? []).includes(resource))
    throw invalidToken('token-audience', 'is meant for another client');
  if (type === 'ID' && azp && azp !== resource) throw invalidToken('token-party', 'was issued to another client');
}

/** Without its request no proof can be checked. A token of this client's own is a login's, and is never bound. */
export function needsProof({ config: { client } }: Tenant, { azp }: Readonly<JsonObject>): boolean {
  return client.dpop === 'required' && azp !== client.resource;
}

export async function verifyAlone(tenant: Tenant, raw: string): Promise<VerifiedToken> {
  const token = await tenant.verifier.verify(raw);
  if (needsProof(tenant, token.claims)) throw dpopRequired();
  return token;
}

async function verify(tenant: Tenant, raw: string, type: string): Promise<VerifiedToken | undefined> {
  if (type !== 'Bearer') {
    checkClaims(tenant, raw, peekClaims(raw), type);
    await tenant.verifier.keys.verify(raw);
    return undefined;
  }
  try {
    return await verifyAlone(tenant, raw);
  } catch (error) {
    const claims = peekClaims(raw);
    if (claims || !tenant.config.client['online-introspection']) checkClaims(tenant, raw, claims, type);
    throw error;
  }
}

export function describeFailure(tenant: Tenant | undefined, error: unknown): string {
  if (!(error instanceof Refusal) || error.code === 'token-key-unknown')
    return `failed to load public key to verify token. Reason: ${(error as Error).message}`;
  const signature = tenant?.config.client['realm-public-key'] ? 'signature' : 'public key signature';
  return `invalid token (${REASONS[error.code] ?? signature})`;
}

/** Judges the token's text, not the decoded members, which anyone may have changed. */
export async function validateToken(selector: TenantSelector, token: unknown, type = 'Bearer'): Promise<void> {
  const raw = isObject(token) ? textOf(token) : undefined;
  if (raw === undefined) throw legacyError('invalid token (missing)', invalidToken('no-token', 'is missing'));
  let tenant: Tenant | undefined;
  try {
    tenant = tenantOf(selector, raw);
    const verified = await verify(tenant, raw, type);
    if (verified) showClaims(token as JsonObject, verified);
  } catch (error) {
    throw error instanceof ConfigError ? error : legacyError(describeFailure(tenant, error), error);
  }
}

/** Throws if the application's `identity.augment` refuses the token's user. */
export async function checkIdentity(selector: TenantSelector, raw: string): Promise<void> {
  const { config, enforcer } = tenantOf(selector, raw);
  const credentials = { token: raw, session: { idToken: undefined }, answersChallenges: false };
  if (config.client.identity.augment) await enforcer.callers.identify(credentials);
}
