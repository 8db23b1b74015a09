// Logout by refresh token, and by browser (OpenID Connect RP-Initiated Logout).
import type { Call } from '../call.ts';
import { NO_CONTENT, type Reply, reject } from '../reply.ts';
import { browserSession, errorPage, logoutPage, messagePage, redirect, withIdentity } from './browser.ts';
import { authenticateActiveClient } from './client-auth.ts';
import { isLogoutRedirectUri } from './origins.ts';
import type { Session } from './sessions.ts';
import { REFRESH_TYPES } from './tokens.ts';

async function logOutByRefreshToken(call: Call): Promise<Reply> {
  const client = authenticateActiveClient(call);
  const claims = await call.keys.open(call.form.get('refresh_token'));
  if (claims?.iss !== call.issuer || !REFRESH_TYPES.includes(String(claims.typ)))
    reject(400, 'invalid_grant', 'Invalid refresh token');
  if (claims.azp !== client.clientId)
    reject(400, 'invalid_grant', "Invalid refresh token. Token client and authorized client don't match");
  const session = call.sessions.find(claims.sid);
  if (session) call.sessions.end(session);
  return NO_CONTENT;
}

function finish(call: Call, session: Session | undefined, target: unknown, state: unknown): Promise<Reply> {
  if (session) call.sessions.end(session);
  const parameters = typeof state === 'string' ? { state } : {};
  const reply = typeof target === 'string' ? redirect(target, parameters) : messagePage(200, 'You are logged out');
  return withIdentity(call, reply, undefined);
}

export async function logout(call: Call): Promise<Reply> {
  if (call.form.has('refresh_token')) return logOutByRefreshToken(call);
  const parameters = call.method === 'POST' ? call.form : call.query;
  // An expired ID token is still a good hint.
  const hint = await call.keys.open(parameters.get('id_token_hint'));
  if (parameters.has('id_token_hint') && hint?.typ !== 'ID') return errorPage('Invalid parameter: id_token_hint');
  const clientId = parameters.get('client_id') ?? hint?.azp;
  if (hint && clientId !== hint.azp) return errorPage('Invalid parameter: id_token_hint');

  const target = parameters.get('post_logout_redirect_uri');
  if (target !== null) {
    if (clientId === undefined) return errorPage('Missing parameters: id_token_hint');
    const client = call.realm.clients.get(String(clientId));
    if (!client || !isLogoutRedirectUri(client, target)) return errorPage('Invalid redirect uri');
  }
  const state = parameters.get('state');
  const current = await browserSession(call);
  // Without proof that the application sent the user, any page could log them out.
  if (current && current.id !== hint?.sid)
    return logoutPage(call, await call.keys.seal({ typ: 'Logout-Confirmation', sid: current.id, target, state }));
  return finish(call, call.sessions.find(hint?.sid), target, state);
}

export async function confirmLogout(call: Call): Promise<Reply> {
  const confirmation = await call.keys.open(call.form.get('session_code'));
  const current = await browserSession(call);
  if (confirmation?.typ !== 'Logout-Confirmation' || (current && current.id !== confirmation.sid))
    return errorPage('Logout failed');
  return finish(call, current, confirmation.target, confirmation.state);
}
