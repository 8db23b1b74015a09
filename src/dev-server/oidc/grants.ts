// The password, client-credentials, refresh and code grants.
import { createHash } from 'node:crypto';
import { isObject } from '../../util/json.ts';
import type { Call, Issuer } from '../call.ts';
import { type Client, findUserByEmail, type User } from '../realm/model.ts';
import { checkPassword } from '../realm/passwords.ts';
import { reject } from '../reply.ts';
import { clientScopesOf, isKnownScope, type Subject, words } from './claims.ts';
import type { Claims } from './keys.ts';
import { epochSeconds } from './sessions.ts';
import { holderOf, isCurrent, REFRESH_TYPES, tokenResponse } from './tokens.ts';

export type Grant = (call: Call, client: Client) => Promise<Claims>;

function requestedScope({ form }: Call, client: Client): string {
  const scope = form.get('scope');
  if (scope === null) return '';
  return scope.trim() !== '' && isKnownScope(client, scope)
    ? scope
    : reject(400, 'invalid_scope', `Invalid scopes: ${scope}`);
}

/** The user, if the password is theirs. They may still be disabled. */
export async function checkLogin({ realm }: Issuer, login: string, password: string): Promise<User | undefined> {
  const name = login.trim().toLowerCase();
  const byEmail = realm.settings.loginWithEmailAllowed && name.includes('@') ? findUserByEmail(realm, name) : undefined;
  const user = byEmail ?? realm.usersByName.get(name);
  return user && (await checkPassword(user.settings, password)) ? user : undefined;
}

export function startSession({ sessions }: Issuer, user: User, client: Client, scope: string): Subject {
  const session = sessions.start(user);
  session.clients.set(client, scope);
  return { user, session, client, scope };
}

function checkOfflineAccess(subject: Subject): Subject {
  const isOffline = (name: string): boolean => name === 'offline_access';
  if (words(subject.scope).some(isOffline) && !clientScopesOf(subject).some(({ name }) => isOffline(name)))
    reject(400, 'not_allowed', 'Offline tokens not allowed for the user or client');
  return subject;
}

export const passwordGrant: Grant = async (call, client) => {
  if (!client.settings.directAccessGrantsEnabled)
    reject(400, 'unauthorized_client', 'Client not allowed for direct access grants');
  const scope = requestedScope(call, client);
  const username = call.form.get('username') ?? reject(401, 'invalid_request', 'Missing parameter: username');
  const user = await checkLogin(call, username, call.form.get('password') ?? '');
  if (!user) reject(400, 'invalid_grant', 'Invalid user credentials');
  if (!user.settings.enabled) reject(400, 'invalid_grant', 'Account disabled');
  return tokenResponse(call, checkOfflineAccess(startSession(call, user, client, scope)));
};

export function serviceAccountSubject(call: Call, client: Client): Subject {
  if (client.settings.publicClient)
    reject(401, 'unauthorized_client', 'Public client not allowed to retrieve service account');
  const user =
    client.serviceAccount ?? reject(401, 'unauthorized_client', 'Client not enabled to retrieve service account');
  if (!user.settings.enabled) reject(401, 'invalid_request', `User '${user.username}' disabled`);
  const scope = requestedScope(call, client);
  const refreshes = client.settings.attributes['client_credentials.use_refresh_token'] === 'true';
  return refreshes ? startSession(call, user, client, scope) : { user, session: undefined, client, scope };
}

export const clientCredentialsGrant: Grant = (call, client) => tokenResponse(call, serviceAccountSubject(call, client));

export const refreshGrant: Grant = async (call, client) => {
  const refuse: (description: string) => never = (description) => reject(400, 'invalid_grant', description);
  const claims = await call.keys.open(
    call.form.get('refresh_token') ?? reject(400, 'invalid_request', 'No refresh token'),
  );
  if (!claims || !REFRESH_TYPES.includes(String(claims.typ))) refuse('Invalid refresh token');
  if (claims.iss !== call.issuer) refuse(`Invalid token issuer. Expected '${call.issuer}'`);
  if (!isCurrent(claims)) refuse('Token is not active');
  if (claims.azp !== client.clientId) refuse("Invalid refresh token. Token client and authorized client don't match");
  if (isObject(claims.cnf) && claims.cnf.jkt !== call.provenKey) refuse("DPoP confirmation doesn't match DPoP proof");
  const holder = holderOf(call, claims);
  if (!holder?.session) refuse('Session not active');
  const { session } = holder;
  const { revokeRefreshToken, refreshTokenMaxReuse } = call.realm.settings;
  if (revokeRefreshToken) {
    const uses = session.refreshUses.get(claims.jti) ?? 0;
    if (uses > refreshTokenMaxReuse) refuse('Maximum allowed refresh token reuse exceeded');
    session.refreshUses.set(claims.jti, uses + 1);
  }
  session.lastRefresh = epochSeconds();
  const narrowed = call.form.get('scope');
  const scope = words(holder.scope).filter((name) => !narrowed || name === 'openid' || words(narrowed).includes(name));
  // An RPT's permissions are copied without being decided again, as in Keycloak.
  return tokenResponse(call, { ...holder, scope: scope.join(' ') }, { authorization: claims.authorization });
};

function checkVerifier(verifier: string | null, parameters: URLSearchParams): void {
  const challenge = parameters.get('code_challenge');
  if (challenge === null && verifier === null) return;
  if (verifier === null) reject(400, 'invalid_grant', 'PKCE code verifier not specified');
  const hashed = parameters.get('code_challenge_method') === 'S256';
  const answer = hashed ? createHash('sha256').update(verifier).digest('base64url') : verifier;
  if (!/^[\w.~-]{43,128}$/.test(verifier) || answer !== challenge)
    reject(400, 'invalid_grant', 'PKCE verification failed');
}

export const codeGrant: Grant = (call, client) => {
  const { form, sessions } = call;
  const code = sessions.codes.get(form.get('code') ?? reject(400, 'invalid_request', 'Missing parameter: code'));
  const session = sessions.find(code?.sessionId);
  // A second use suggests theft, so what the first one got is withdrawn (RFC 6749, section 4.1.2).
  if (code?.used) session?.clients.delete(code.client);
  if (!code || !session || code.used || epochSeconds() > code.expires) reject(400, 'invalid_grant', 'Code not valid');
  code.used = true;
  const { parameters } = code;
  if (form.get('redirect_uri') !== code.redirectUri) reject(400, 'invalid_grant', 'Incorrect redirect_uri');
  if (code.client !== client) reject(400, 'invalid_grant', 'Auth error: Found different client_id in clientSession');
  checkVerifier(form.get('code_verifier'), parameters);
  const subject = checkOfflineAccess({ user: session.user, session, client, scope: parameters.get('scope') ?? '' });
  return tokenResponse(call, subject, { nonce: parameters.get('nonce') ?? undefined });
};
