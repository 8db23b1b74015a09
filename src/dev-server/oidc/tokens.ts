// Issues tokens, and finds out whose they are when they come back.
import { createHash } from 'node:crypto';
import type { Issuer } from '../call.ts';
import type { Client } from '../realm/model.ts';
import { accessClaims, baseClaims, mapClaims, type Subject, scopeText, words } from './claims.ts';
import { boundTo } from './dpop.ts';
import type { Claims } from './keys.ts';
import { epochSeconds, type Session } from './sessions.ts';

export interface Extras {
  readonly nonce?: string | undefined;
  /** Makes the access token an RPT for `subject.mappedBy`. */
  readonly authorization?: unknown;
}

export function signAccessToken({ keys }: Issuer, client: Client, claims: Claims): Promise<string> {
  return keys.sign(
    claims,
    client.settings.attributes['access.token.header.type.rfc9068'] === 'true' ? 'at+jwt' : 'JWT',
  );
}

function idClaims(issuer: Issuer, subject: Subject, accessToken: string, nonce: string | undefined): Claims {
  const at_hash = createHash('sha256').update(accessToken).digest().subarray(0, 16).toString('base64url');
  const claims = {
    ...baseClaims(issuer, subject, 'ID'),
    aud: subject.client.clientId,
    sub: subject.user.id,
    nonce,
    at_hash,
  };
  return mapClaims(issuer, subject, 'id', claims);
}

function refreshClaims(issuer: Issuer, subject: Subject, session: Session, authorization: unknown): Claims {
  const scope = scopeText(subject, true);
  const offline = words(scope).includes('offline_access');
  session.offline ||= offline;
  return {
    ...baseClaims(issuer, subject, offline ? 'Offline' : 'Refresh'),
    exp: offline ? undefined : issuer.sessions.expiry(session),
    aud: issuer.issuer,
    sub: subject.user.id,
    scope,
    // A confidential client's credentials bind its refresh tokens already.
    cnf: subject.client.settings.publicClient ? boundTo(issuer.provenKey).cnf : undefined,
    authorization,
  };
}

export async function tokenResponse(
  issuer: Issuer,
  subject: Subject,
  { nonce, authorization }: Extras = {},
): Promise<Claims> {
  const { session, client, mappedBy } = subject;
  const access: Claims = { ...accessClaims(issuer, subject), ...boundTo(issuer.provenKey), authorization };
  if (mappedBy && ![access.aud].flat().includes(mappedBy.clientId)) access.aud = mappedBy.clientId;
  const accessToken = await signAccessToken(issuer, client, access);
  const refreshes = session && client.settings.attributes['use.refresh.tokens'] !== 'false';
  const refresh = refreshes ? refreshClaims(issuer, subject, session, authorization) : undefined;
  const identifies = !mappedBy && words(subject.scope).includes('openid');
  const remaining = (claims: Claims | undefined): number => (claims?.exp ? Number(claims.exp) - Number(claims.iat) : 0);
  return {
    access_token: accessToken,
    expires_in: remaining(access),
    refresh_expires_in: remaining(refresh),
    refresh_token: refresh && (await issuer.keys.seal(refresh)),
    token_type: access.typ,
    id_token: identifies ? await issuer.keys.sign(idClaims(issuer, subject, accessToken, nonce)) : undefined,
    'not-before-policy': Math.max(
      issuer.realm.settings.notBefore,
      client.settings.notBefore,
      subject.user.settings.notBefore,
    ),
    ...(!mappedBy && { session_state: session?.id, scope: access.scope }),
  };
}

export function isCurrent({ exp, nbf }: Claims): boolean {
  const now = epochSeconds();
  return !(typeof exp === 'number' && now > exp) && !(typeof nbf === 'number' && now < nbf);
}

export interface Holder extends Subject {
  readonly claims: Claims;
}

/** The user, client and session behind a signed token, if all of them still stand. */
export function holderOf({ realm, sessions }: Issuer, claims: Claims): Holder | undefined {
  const client = realm.clients.get(String(claims.azp));
  const session = sessions.find(claims.sid);
  const user = claims.sid === undefined ? realm.usersById.get(String(claims.sub)) : session?.user;
  if (!client?.settings.enabled || !user?.settings.enabled || sessions.revoked.has(String(claims.jti)))
    return undefined;
  if (session && !session.clients.has(client)) return undefined;
  const notBefore = Math.max(realm.settings.notBefore, client.settings.notBefore, user.settings.notBefore);
  if (Number(claims.iat) < notBefore) return undefined;
  return { user, session, client, claims, scope: typeof claims.scope === 'string' ? claims.scope : '' };
}

export async function verifyToken(
  issuer: Issuer,
  token: string | null | undefined,
  types: readonly string[] = ['Bearer'],
): Promise<Holder | undefined> {
  const claims = await issuer.keys.open(token);
  if (claims?.iss !== issuer.issuer || !types.includes(String(claims.typ)) || !isCurrent(claims)) return undefined;
  return holderOf(issuer, claims);
}

export const REFRESH_TYPES: readonly string[] = ['Refresh', 'Offline'];
