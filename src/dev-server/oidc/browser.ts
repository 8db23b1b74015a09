// Pages, redirects and cookies. The forms have Keycloak's element ids, so that one browser test drives both servers.
import { parseCookie, stringifySetCookie } from 'cookie';
import type { Call } from '../call.ts';
import type { Reply } from '../reply.ts';
import type { Session } from './sessions.ts';

const IDENTITY_COOKIE = 'KEYCLOAK_IDENTITY';

const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

const STYLE = `:root{color-scheme:light dark}body{font:16px system-ui,sans-serif;max-width:22rem;margin:12vh auto;padding:0 1rem}
label,input,button{display:block;box-sizing:border-box;width:100%;font:inherit}
input,button{margin:.25rem 0 1rem;padding:.5rem}[role=alert]{color:#c62828}small{opacity:.7}`;

function page(status: number, title: string, content: string): Reply {
  const html = `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<title>${escapeHtml(title)}</title><style>${STYLE}</style></head>
<body><main><h1>${escapeHtml(title)}</h1>${content}</main>
<small>keycloak-enforcer's embedded server, for development and tests only</small></body></html>`;
  const policy = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'self'";
  return { status, html, headers: { 'content-security-policy': policy } };
}

export const messagePage = (status: number, title: string, message = ''): Reply =>
  page(status, title, `<p>${escapeHtml(message)}</p>`);

export const errorPage = (message: string): Reply => messagePage(400, 'We are sorry', message);

export function loginPage(call: Call, loginId: string, username: string, problem?: string): Reply {
  const action = `${call.issuer}/login-actions/authenticate?session_code=${loginId}`;
  return page(
    200,
    `Sign in to ${call.realm.name}`,
    `${problem ? `<p id="input-error" role="alert">${escapeHtml(problem)}</p>` : ''}
<form id="kc-form-login" action="${escapeHtml(action)}" method="post">
<label for="username">Username or email</label>
<input id="username" name="username" value="${escapeHtml(username)}" autocomplete="username" autofocus>
<label for="password">Password</label>
<input id="password" name="password" type="password" autocomplete="current-password">
<button id="kc-login" name="login" type="submit">Sign In</button></form>`,
  );
}

export function logoutPage(call: Call, confirmation: string): Reply {
  const action = `${call.issuer}/protocol/openid-connect/logout/logout-confirm`;
  return page(
    200,
    'Logging out',
    `<p>Do you want to log out?</p><form action="${escapeHtml(action)}" method="post">
<input type="hidden" name="session_code" value="${escapeHtml(confirmation)}">
<button id="kc-logout" name="confirmLogout" type="submit">Logout</button></form>`,
  );
}

export function redirect(
  target: string,
  parameters: Record<string, string | null | undefined>,
  inFragment = false,
): Reply {
  const url = new URL(target);
  const added = new URLSearchParams(
    Object.entries(parameters).filter((entry): entry is [string, string] => typeof entry[1] === 'string'),
  );
  if (inFragment) url.hash = String(added);
  else url.search = [url.search.slice(1), String(added)].filter(Boolean).join('&');
  return { status: 302, headers: { location: url.href } };
}

export const readCookie = (call: Call, name: string): string | undefined =>
  parseCookie(call.headers.cookie ?? '')[name];

/** An empty value removes the cookie. */
export function withCookie(call: Call, reply: Reply, name: string, value: string): Reply {
  const path = `${new URL(call.issuer).pathname}/`;
  const cookie = stringifySetCookie({
    name,
    value,
    path,
    httpOnly: true,
    sameSite: 'lax',
    ...(!value && { maxAge: 0 }),
  });
  return { ...reply, headers: { ...reply.headers, 'set-cookie': [cookie] } };
}

/** The cookie is sealed, since the session's id alone is in every token. */
export async function withIdentity(call: Call, reply: Reply, session: Session | undefined): Promise<Reply> {
  const value = session ? await call.keys.seal({ typ: 'Serialized-ID', sid: session.id }) : '';
  return withCookie(call, reply, IDENTITY_COOKIE, value);
}

export async function browserSession(call: Call): Promise<Session | undefined> {
  const claims = await call.keys.open(readCookie(call, IDENTITY_COOKIE));
  return claims?.typ === 'Serialized-ID' ? call.sessions.find(claims.sid) : undefined;
}
