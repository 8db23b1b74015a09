// Remembers that the provider has nobody logged in, so that a silent login is not tried in circles.
import type { Browser, BrowserRequest } from './browser.ts';
import { CookieWriter, cookiesOf } from './cookies.ts';

const SESSION_KEY = 'auth_is_check_sso_complete';
const COOKIE = 'keycloak-no-sso';
const COOKIE_SECONDS = 60;

const anonymous = new WeakSet<BrowserRequest>();

export function noteNoSso(request: BrowserRequest): void {
  anonymous.add(request);
}

/** For the browser's next request alone. */
export function passOnNoSso({ logins, request, response }: Browser): void {
  if (request.session) request.session[SESSION_KEY] = true;
  else new CookieWriter(request, response, logins.settings).set(COOKIE, '1', COOKIE_SECONDS);
}

/** Whether this request, or the one before it, has learnt that nobody is logged in. */
export function hasNoSso({ logins, request, response }: Browser): boolean {
  if (anonymous.has(request)) return true;
  if (request.session?.[SESSION_KEY]) request.session[SESSION_KEY] = false;
  else if (cookiesOf(request)[COOKIE] === '1') new CookieWriter(request, response, logins.settings).remove(COOKIE);
  else return false;
  noteNoSso(request);
  return true;
}
