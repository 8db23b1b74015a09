// The WWW-Authenticate header of a 401.
import type { ClientSettings } from '../config/client-schema.ts';
import { metadataUrlOf } from '../config/resource-metadata.ts';
import { DPOP_ALGORITHMS, isDpopScheme } from '../tokens/bound/binding.ts';
import type { Ruling } from './ruling.ts';
import { NO_TOKEN, type Verdict } from './verdict.ts';

/** The settings that a challenge tells of. */
export type Advertised = Pick<ClientSettings, 'dpop' | 'resource-metadata'>;

type Parameters = Readonly<Record<string, string | undefined>>;

/** RFC 9110's quoted string; what a header cannot hold is percent-encoded. */
function quote(text: string): string {
  return `"${text
    .toWellFormed()
    .replace(/[^ -~]+/g, encodeURIComponent)
    .replace(/["\\]/g, '\\$&')}"`;
}

function challenge(scheme: string, parameters: Parameters, joint = ', '): string {
  const given = Object.entries(parameters).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${quote(value)}`,
  );
  return `${scheme} ${given.join(joint)}`.trim();
}

/** RFC 6750, section 3.1; RFC 9449, section 7.1; RFC 9470, section 3. */
function errorOf({ code, needed }: Verdict): Parameters {
  if (code === NO_TOKEN.code) return {};
  if (code.startsWith('dpop-proof-')) return { error: 'invalid_dpop_proof' };
  if (!needed) return { error: 'invalid_token' };
  return {
    error: 'insufficient_user_authentication',
    acr_values: needed.acrValues?.join(' '),
    max_age: needed.maxAge?.toString(),
  };
}

/** RFC 9449, section 7.2: the error goes with the scheme that was used, and DPoP is named where it would help. */
function tokenChallenge({ verdict, realm, request }: Ruling, { dpop }: Advertised, metadata: Parameters): string {
  const named = { realm: realm?.authority.realm, ...errorOf(verdict) };
  const algs = DPOP_ALGORITHMS.join(' ');
  const isDpop = isDpopScheme(request?.header(realm?.config.client['token-header'] ?? 'authorization'));
  if (dpop === 'required' || isDpop) return challenge('DPoP', { ...named, algs, ...metadata });
  const bearer = challenge('Bearer', { ...named, ...metadata });
  const offersDpop = dpop === 'allowed' || verdict.code === 'token-sender-bound';
  return offersDpop ? `${bearer}, ${challenge('DPoP', { algs })}` : bearer;
}

/** Undefined for a refusal that is no 401. `common` serves for a request that belongs to no tenant. */
export function challengeOf(ruling: Ruling, common: Advertised): string | undefined {
  const settings = ruling.realm?.config.client ?? common;
  const resource = settings['resource-metadata']?.resource;
  const { outcome, code, ticket } = ruling.verdict;
  const { realm, issuer = '' } = ruling.realm?.authority ?? {};
  const metadata = { resource_metadata: resource && metadataUrlOf(resource).href };
  // keycloak-js splits these two at each comma, and trims nothing.
  if (ticket) return challenge('UMA', { realm, as_uri: issuer, ticket, ...metadata }, ',');
  if (outcome === 'unauthenticated') return tokenChallenge(ruling, settings, metadata);
  const isEntitlement = ruling.realm?.config.enforcer['entitlement-challenge'] && code === 'permission-denied';
  if (!isEntitlement || !ruling.credentials.answersChallenges) return undefined;
  return challenge('KC_ETT', { realm, as_uri: `${issuer}/authz/entitlement`, ...metadata }, ',');
}
