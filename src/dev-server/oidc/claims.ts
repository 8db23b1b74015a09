// Which client scopes and roles a token gets, and the claims that follow from them.
import { randomUUID } from 'node:crypto';
import type { Role } from '../../policy/model.ts';
import type { Issuer } from '../call.ts';
import { type Client, type ClientScope, effectiveRoles, expandRoles, parseRole, type User } from '../realm/model.ts';
import type { Claims } from './keys.ts';
import { applyMappers, type Destination, HARDCODED_ROLE } from './mappers.ts';
import { epochSeconds, type Session } from './sessions.ts';

/** Whom tokens are issued for. A service account has no session. */
export interface Subject {
  readonly user: User;
  readonly session: Session | undefined;
  readonly client: Client;
  /** The `scope` parameter. */
  readonly scope: string;
  /** The client whose scopes and mappers apply. For an RPT that is the resource server. */
  readonly mappedBy?: Client;
  /** In place of the user's own. */
  readonly roles?: readonly Role[] | undefined;
}

export const words = (text: string | null | undefined): string[] => text?.split(' ').filter(Boolean) ?? [];

export function isKnownScope({ defaultScopes, optionalScopes }: Client, scope: string): boolean {
  const known = ['openid', ...[...defaultScopes, ...optionalScopes].map(({ name }) => name)];
  return words(scope).every((name) => known.includes(name));
}

export function clientScopesOf({ user, client, mappedBy = client, scope }: Subject): ClientScope[] {
  const held = effectiveRoles(user);
  const asked = mappedBy.optionalScopes.filter(({ name }) => words(scope).includes(name));
  return [...mappedBy.defaultScopes, ...asked].filter(
    ({ roles }) => roles.length === 0 || [...expandRoles(roles)].some((role) => held.has(role)),
  );
}

/** The value of `scope`: the scopes that show in an access token, or all of them for a refresh token. */
export function scopeText(subject: Subject, all = false): string {
  const names = clientScopesOf(subject).flatMap(({ name, inTokenScope }) => (all || inTokenScope ? [name] : []));
  return [...words(subject.scope).filter((name) => name === 'openid'), ...names].join(' ');
}

function rolesOf({ user, client, mappedBy = client }: Subject, scopes: readonly ClientScope[]): Role[] {
  const held = [...effectiveRoles(user)];
  if (mappedBy.settings.fullScopeAllowed ?? !mappedBy.settings.consentRequired) return held;
  const allowed = expandRoles([mappedBy, ...scopes].flatMap(({ roles }) => roles));
  return held.filter((role) => allowed.has(role));
}

export function mapClaims(
  { remoteAddress }: Issuer,
  subject: Subject,
  destination: Destination,
  claims: Claims,
): Claims {
  const { user, session, client, mappedBy = client } = subject;
  const scopes = clientScopesOf(subject);
  const mappers = [...scopes.flatMap((scope) => scope.mappers), ...mappedBy.settings.protocolMappers];
  const hardcoded = mappers.flatMap(({ protocolMapper, config }) =>
    protocolMapper === HARDCODED_ROLE && config.role ? [parseRole(config.role.replace(/\.(?=[^.]*$)/, '/'))] : [],
  );
  const byName = new Map(
    [...rolesOf(subject, scopes), ...hardcoded].map((role) => [`${role.clientId}/${role.name}`, role]),
  );
  const { clientId } = client;
  const notes =
    user === client.serviceAccount && !subject.mappedBy
      ? { client_id: clientId, clientId, clientHost: remoteAddress, clientAddress: remoteAddress }
      : { AUTH_TIME: session?.authTime?.toString() };
  return applyMappers(claims, mappers, destination, {
    user,
    client: mappedBy,
    roles: subject.roles ?? [...byName.values()],
    notes,
  });
}

function accessTokenExpiry({ realm: { settings } }: Issuer, { client, session }: Subject, now: number): number {
  const lifespan = Number.parseInt(client.settings.attributes['access.token.lifespan'] ?? '', 10);
  const sessionEnd = (session && !session.offline ? session.started : now) + settings.ssoSessionMaxLifespan;
  if (lifespan === -1) return sessionEnd;
  return Math.min(now + (Number.isNaN(lifespan) ? settings.accessTokenLifespan : lifespan), sessionEnd);
}

/** What every token for this subject starts with. */
export function baseClaims(issuer: Issuer, subject: Subject, typ: string): Claims {
  const iat = epochSeconds();
  const exp = accessTokenExpiry(issuer, subject, iat);
  return {
    exp,
    iat,
    jti: randomUUID(),
    iss: issuer.issuer,
    typ,
    azp: subject.client.clientId,
    sid: subject.session?.id,
  };
}

export function accessClaims(issuer: Issuer, subject: Subject): Claims {
  const { attributes } = (subject.mappedBy ?? subject.client).settings;
  const destination = attributes['client.use.lightweight.access.token.enabled'] === 'true' ? 'lightweight' : 'access';
  // Without a session, only `sub` can say whose token it is.
  const sub = subject.session ? undefined : subject.user.id;
  return mapClaims(issuer, subject, destination, {
    ...baseClaims(issuer, subject, 'Bearer'),
    sub,
    scope: scopeText(subject),
  });
}
