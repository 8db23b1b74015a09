// The first half of the code flow.

import { EnforcerError } from '../errors.ts';
import { sha256 } from '../util/hash.ts';
import { redirectUriOf } from './address.ts';
import { askedBy, type Demands, parametersOf } from './asked.ts';
import type { Browser } from './browser.ts';
import { CookieWriter } from './cookies.ts';
import { type Intent, keepPending, newLogin } from './pending.ts';
import { pushesRequests, pushRequest } from './pushed-request.ts';
import { type LoginParameters, OWN_PARAMETERS, scopeOf } from './settings.ts';

export interface Wish extends Pick<Intent, 'target' | 'silent'> {
  /** They win over `login.parameters`. */
  readonly demands?: Demands | undefined;
}

export async function extraParameters({ logins, request }: Browser): Promise<LoginParameters> {
  const { parameters = {} } = logins.settings;
  if (typeof parameters !== 'function') return parameters;
  try {
    return (await parameters(request)) ?? {};
  } catch (cause) {
    throw new EnforcerError('guard-failed', '"login.parameters" threw an error.', { cause });
  }
}

async function authorizationUrl(browser: Browser, state: string, redirectUri: string): Promise<URL> {
  const { logins, tenant } = browser;
  const own = logins.hooks.loginUrl(tenant, state, redirectUri);
  if (own !== undefined) return new URL(own, redirectUri);
  const { scope, idpHint } = logins.hooks.preferences();
  const { discovery, authentication } = tenant.connection;
  const url = new URL(await discovery.endpoint('authorization_endpoint'));
  url.searchParams.set('client_id', authentication.clientId);
  url.searchParams.set('scope', scopeOf(scope));
  if (idpHint && tenant.authority.kind === 'keycloak') url.searchParams.set('kc_idp_hint', idpHint);
  return url;
}

/** Sets the login's cookie, and gives the address to send the browser to. */
export async function startLogin(
  browser: Browser,
  { demands, ...intent }: Wish & Pick<Intent, 'retry'>,
): Promise<string> {
  const { logins, tenant, request, response } = browser;
  const { settings } = logins;
  // Better now than after the user has typed a password.
  logins.hooks.requireKeeping(request);
  const extra = { ...(await extraParameters(browser)), ...parametersOf(demands) };
  const pending = newLogin({ ...intent, tenant: tenant.id });
  const redirectUri = redirectUriOf(request, settings, pending.target);
  const url = await authorizationUrl(browser, pending.state, redirectUri);

  const query = url.searchParams;
  for (const [name, value] of Object.entries(extra))
    if (typeof value === 'string' && !OWN_PARAMETERS.includes(name)) query.set(name, value);
  const scope = query.get('scope') ?? '';
  const own = {
    scope: scope.split(' ').includes('openid') ? scope : scopeOf(scope),
    response_type: 'code',
    redirect_uri: redirectUri,
    state: pending.state,
    nonce: pending.nonce,
    code_challenge: sha256(pending.verifier),
    code_challenge_method: 'S256',
    ...(intent.silent && { response_mode: 'query', prompt: 'none' }),
  };
  for (const [name, value] of Object.entries(own)) query.set(name, value);
  const asked = askedBy(query, demands?.needed);
  const location = (await pushesRequests(tenant)) ? await pushRequest(tenant, url) : url.href;
  keepPending(new CookieWriter(request, response, settings), { ...pending, asked });
  return location;
}
