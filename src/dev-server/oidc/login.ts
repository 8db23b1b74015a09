// The browser's half of the code flow: the authorization endpoint and the login form.
import type { Call } from '../call.ts';
import type { Client } from '../realm/model.ts';
import type { Reply } from '../reply.ts';
import { browserSession, errorPage, loginPage, readCookie, redirect, withCookie, withIdentity } from './browser.ts';
import { isKnownScope, words } from './claims.ts';
import { checkLogin } from './grants.ts';
import { isRedirectUri } from './origins.ts';
import { type Authorization, epochSeconds, randomId, type Session } from './sessions.ts';

const BROWSER_COOKIE = 'AUTH_SESSION_ID';
const LOGIN_LIFESPAN_SECONDS = 1800;

function answer(
  call: Call,
  { redirectUri, parameters }: Authorization,
  result: Record<string, string | undefined>,
): Reply {
  const implicit = /\b(?:id_)?token\b/.test(parameters.get('response_type') ?? '');
  const inFragment = (parameters.get('response_mode') ?? (implicit ? 'fragment' : 'query')) === 'fragment';
  return redirect(redirectUri, { ...result, state: parameters.get('state'), iss: call.issuer }, inFragment);
}

function challengeProblem(client: Client, parameters: URLSearchParams): string | undefined {
  const required = client.settings.attributes['pkce.code.challenge.method'];
  const method = parameters.get('code_challenge_method');
  const challenge = parameters.get('code_challenge');
  if (required && method === null) return 'Missing parameter: code_challenge_method';
  if (method !== null && !(required ? [required] : ['S256', 'plain']).includes(method))
    return 'Invalid parameter: code_challenge_method';
  if (challenge === null) return method === null ? undefined : 'Missing parameter: code_challenge';
  return /^[\w.~-]{43,128}$/.test(challenge) ? undefined : 'Invalid parameter: code_challenge';
}

/** An error code and its description. */
function requestProblem({ client, parameters }: Authorization): [string, string?] | undefined {
  const type = parameters.get('response_type');
  const scope = parameters.get('scope') ?? '';
  if (type === null) return ['invalid_request', 'Missing parameter: response_type'];
  if (!/^(?:(?:code|token|id_token) ?)+$/.test(type)) return ['unsupported_response_type'];
  if (type !== 'code' || !client.settings.standardFlowEnabled)
    return ['unauthorized_client', 'Client is not allowed to initiate browser login with given response_type.'];
  if (!['query', 'fragment'].includes(parameters.get('response_mode') ?? 'query'))
    return ['invalid_request', 'Invalid parameter: response_mode'];
  if (new Set(parameters.keys()).size < parameters.size) return ['invalid_request', 'duplicated parameter'];
  if (!isKnownScope(client, scope)) return ['invalid_scope', `Invalid scopes: ${scope}`];
  const problem = challengeProblem(client, parameters);
  return problem === undefined ? undefined : ['invalid_request', problem];
}

function issueCode(call: Call, authorization: Authorization, session: Session): Reply {
  const code = randomId();
  session.lastRefresh = epochSeconds();
  session.clients.set(authorization.client, authorization.parameters.get('scope') ?? '');
  const expires = epochSeconds() + call.realm.settings.accessCodeLifespan;
  call.sessions.codes.set(code, { ...authorization, expires, sessionId: session.id, used: false });
  return answer(call, authorization, { session_state: session.id, code });
}

function isRecentEnough({ authTime = 0 }: Session, parameters: URLSearchParams): boolean {
  const maxAge = parameters.get('max_age');
  return (
    !words(parameters.get('prompt')).includes('login') &&
    (maxAge === null || epochSeconds() <= authTime + Number(maxAge))
  );
}

export async function authorize(call: Call): Promise<Reply> {
  const parameters = call.method === 'POST' ? call.form : call.query;
  const client = call.realm.clients.get(parameters.get('client_id') ?? '');
  if (!call.realm.settings.enabled) return errorPage('Realm not enabled.');
  if (!client?.settings.enabled) return errorPage('Client not found.');
  if (client.settings.bearerOnly)
    return { ...errorPage('Bearer-only applications cannot start a login.'), status: 403 };
  const redirectUri = parameters.get('redirect_uri') ?? '';
  if (!isRedirectUri(client, redirectUri)) return errorPage('Invalid parameter: redirect_uri');

  const authorization = { client, redirectUri, parameters, expires: epochSeconds() + LOGIN_LIFESPAN_SECONDS };
  const [error, description] = requestProblem(authorization) ?? [];
  if (error) return answer(call, authorization, { error, error_description: description });
  const session = await browserSession(call);
  if (session && isRecentEnough(session, parameters)) return issueCode(call, authorization, session);
  if (words(parameters.get('prompt')).includes('none')) return answer(call, authorization, { error: 'login_required' });

  const loginId = randomId();
  const browser = readCookie(call, BROWSER_COOKIE) || randomId();
  call.sessions.logins.set(loginId, { ...authorization, browser });
  return withCookie(call, loginPage(call, loginId, parameters.get('login_hint') ?? ''), BROWSER_COOKIE, browser);
}

export async function submitLogin(call: Call): Promise<Reply> {
  const loginId = call.query.get('session_code') ?? '';
  const login = call.sessions.logins.get(loginId);
  if (!login || epochSeconds() > login.expires)
    return errorPage('This login has expired. Start again from the application.');
  if (login.browser !== readCookie(call, BROWSER_COOKIE))
    return errorPage('Cookie not found. Allow cookies, and start again.');
  const username = call.form.get('username') ?? '';
  const user = await checkLogin(call, username, call.form.get('password') ?? '');
  if (!user) return loginPage(call, loginId, username, 'Invalid username or password.');
  if (!user.settings.enabled)
    return loginPage(call, loginId, username, 'Account is disabled, contact your administrator.');

  call.sessions.logins.delete(loginId);
  const current = await browserSession(call);
  const session = current?.user === user ? current : call.sessions.start(user);
  session.authTime = epochSeconds();
  return withIdentity(call, issueCode(call, login, session), session);
}
