// The first half of the code flow.
import type { ServerResponse } from 'node:http';
import { scopeOf } from '../compat/urls.ts';
import { EnforcerError } from '../errors.ts';
import { sha256 } from '../util/hash.ts';
import { redirectUriOf } from './address.ts';
import { CookieWriter } from './cookies.ts';
import { beginLogin, type Intent } from './pending.ts';
import type { Browser } from './sessions.ts';
import { type LoginParameters, OWN_PARAMETERS } from './settings.ts';
import { keeperOf, requireSession, SessionStore } from './stores.ts';

/** `loginUrl` and `logoutUrl`, which applications replace, know only the default tenant's realm. */
export const usesUrlHooks = ({ visit, tenant }: Browser): boolean =>
  tenant.config === visit.instance.defaultConfig && tenant.authority.kind === 'keycloak';

async function extraParameters({ visit, request }: Browser): Promise<LoginParameters> {
  const { parameters = {} } = visit.instance.login;
  if (typeof parameters !== 'function') return parameters;
  try {
    return (await parameters(request)) ?? {};
  } catch (cause) {
    throw new EnforcerError('guard-failed', '"login.parameters" threw an error.', { cause });
  }
}

async function authorizationUrl(browser: Browser, state: string, redirectUri: string): Promise<URL> {
  const { visit, tenant } = browser;
  const { keycloak } = visit.instance;
  if (usesUrlHooks(browser)) return new URL(keycloak.loginUrl(state, redirectUri), redirectUri);
  const { scope, idpHint } = keycloak.config;
  const { discovery, authentication } = tenant.connection;
  const url = new URL(await discovery.endpoint('authorization_endpoint'));
  url.searchParams.set('client_id', authentication.clientId);
  url.searchParams.set('scope', scopeOf(scope));
  if (idpHint && tenant.authority.kind === 'keycloak') url.searchParams.set('kc_idp_hint', idpHint);
  return url;
}

/** Sets the login's cookie, and gives the address to send the browser to. */
export async function startLogin(
  browser: Browser & { response: ServerResponse },
  intent: Omit<Intent, 'tenant'>,
): Promise<string> {
  const { visit, tenant, request, response } = browser;
  const { login: settings } = visit.instance;
  // Better now than after the user has typed a password.
  if (keeperOf(visit.instance) instanceof SessionStore) requireSession(request);
  const extra = await extraParameters(browser);
  const pending = beginLogin(new CookieWriter(request, response, settings), { ...intent, tenant: tenant.id });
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
  return url.href;
}
