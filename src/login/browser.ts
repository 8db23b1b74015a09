// What guards need of the login on every request. The flows themselves load on first use.
import type { ServerResponse } from 'node:http';
import type { Instance } from '../instance.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isNavigation } from './address.ts';
import { CookieWriter, cookiesOf } from './cookies.ts';
import { keeperOf } from './stores.ts';
import type { BrowserRequest } from './visit.ts';

const NO_SSO_KEY = 'auth_is_check_sso_complete';
const NO_SSO_COOKIE = 'keycloak-no-sso';
const NO_SSO_SECONDS = 60;

/** Whether the caller could follow a redirect to a login page, and the application could keep the result. */
export function canLogIn(instance: Instance, { authority, config }: Tenant, request: BrowserRequest): boolean {
  if (!keeperOf(instance) || authority.kind === 'local') return false;
  return !config.client['autodetect-bearer-only'] || isNavigation(request);
}

/** Notes, for the next request alone, that the provider has nobody logged in. */
export function markNoSso({ login }: Instance, request: BrowserRequest, response: ServerResponse): void {
  if (request.session) request.session[NO_SSO_KEY] = true;
  else new CookieWriter(request, response, login).set(NO_SSO_COOKIE, '1', NO_SSO_SECONDS);
}

export function takeNoSso({ login }: Instance, request: BrowserRequest, response: ServerResponse): boolean {
  if (request.session?.[NO_SSO_KEY]) {
    request.session[NO_SSO_KEY] = false;
    return true;
  }
  if (cookiesOf(request)[NO_SSO_COOKIE] !== '1') return false;
  new CookieWriter(request, response, login).remove(NO_SSO_COOKIE);
  return true;
}
