// The methods of a Keycloak object that get and store a request's grant.
import type { ServerResponse } from 'node:http';
import { verdictOfError } from '../decision/verdict.ts';
import { ConfigError, EnforcerError } from '../errors.ts';
import { type Browser, type BrowserRequest, pickTenant } from '../login/browser.ts';
import { isTokenResponse } from '../login/entry.ts';
import { loadFlows } from '../login/load.ts';
import { sessionOf } from '../login/open-sessions.ts';
import { watchResponse } from '../login/private-response.ts';
import { claimData } from '../login/session-data.ts';
import { parseLogin } from '../login/stored-login.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { parseJson } from '../util/json.ts';
import type { Adapter, Replaceable } from './adapter.ts';
import { decodeGrant } from './grant.ts';
import { type KauthRequest, sessionGrant } from './kauth.ts';
import { isReplaced } from './replaced.ts';
import { exchanges, serve } from './serving.ts';
import { BearerStore, keeperOf } from './stores.ts';
import type { AuthZRequest, Grant, GrantData, TokenBearer } from './types.ts';
import { legacyError, withoutLegacyWords, withTenant } from './validation.ts';

const NO_GRANT = 'no-grant';

const readsHeader = BearerStore.get;

function checksGrants({ grantManager: manager }: Replaceable): boolean {
  return [manager.createGrant, manager.ensureFreshness, manager.validateGrant, manager.validateToken].some(isReplaced);
}

/** Whether the application has a say in how a request's grant is found. */
export function isCustomised(keycloak: Replaceable): boolean {
  const { stores, getGrant: method } = keycloak;
  const plainStores = stores[0]?.get === readsHeader && stores.length === (stores[1]?.wrap ? 2 : 1);
  return !plainStores || isReplaced(method) || checksGrants(keycloak);
}

/** Through `getGrant`, and whatever the application has put in place of it or of what it calls. */
export async function attachByHooks(
  keycloak: Replaceable,
  request: KauthRequest,
  response: ServerResponse,
): Promise<void> {
  try {
    const grant = await keycloak.getGrant(request, response);
    Object.assign(request.kauth ?? {}, { grant });
  } catch (error) {
    delete request.kauth?.grant;
    // An error of the application's own says only that it does not accept the caller.
    if (error instanceof EnforcerError && error.code !== NO_GRANT) throw withoutLegacyWords(error);
  }
}

export async function tenantOfRequest({ logins, jar }: Adapter, request: BrowserRequest): Promise<Tenant | undefined> {
  return serve(request, jar) ?? serve(request, jar, await pickTenant(logins, request));
}

async function findGrant(keycloak: Replaceable, browser: Browser): Promise<Grant | undefined> {
  const { logins, tenant, request } = browser;
  const keeper = keeperOf(keycloak);
  const create = (data: unknown): Promise<Grant> =>
    withTenant(logins.tenants, tenant, () => keycloak.grantManager.createGrant(data as GrantData));
  for (const store of keycloak.stores) {
    const data = store === keeper ? undefined : store.get(request);
    if (data) return create(data);
    const session = store === keeper ? await (await loadFlows()).openSession(browser) : undefined;
    if (session)
      return sessionGrant(keeper, tenant, session, checksGrants(keycloak) ? await create(session.entry) : undefined);
  }
  return undefined;
}

export async function getGrant(
  { keycloak, logins, jar }: Adapter,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<Grant> {
  if (request.session && response && keeperOf(keycloak)) watchResponse(request, response);
  const tenant = serve(request, jar, await pickTenant(logins, request));
  const grant =
    tenant &&
    (await findGrant(keycloak, { logins, tenant, request, response }).catch((error: unknown) => {
      throw legacyError('Could not store grant code error', error);
    }));
  if (!grant) throw new EnforcerError(NO_GRANT, 'Could not obtain grant code error');
  return grant;
}

export function storeGrant(
  { keycloak, logins, jar }: Adapter,
  grant: Grant,
  request: BrowserRequest,
  response: ServerResponse | undefined,
): Grant {
  const keeper = keeperOf(keycloak);
  if (!keeper) return grant;
  const tenant = serve(request, jar) ?? serve(request, jar, logins.tenants.only());
  if (!tenant) throw new ConfigError("storeGrant() cannot tell the request's tenant. Mount middleware() before it.");
  // A callback's tokens are the browser's own, whatever header a proxy may have added.
  if (BearerStore.get(request) && !exchanges.has(request)) return grant;
  if (!grant) {
    if (response) keycloak.accessDenied(request as never, response as never);
    return grant;
  }
  const target = response ?? request.res;
  if (request.session && target) watchResponse(request, target);
  // A callback does this by itself, once the tokens have passed every check.
  const login = request.session && !exchanges.has(request) && parseLogin(tenant, String(grant), true);
  if (login) claimData({ logins, tenant, request }, login.mark);
  keeper.wrap?.(grant);
  grant.store?.(request, response);
  return grant;
}

export function unstoreGrant({ keycloak, logins }: Adapter, sessionId: string): void {
  Promise.resolve(keeperOf(keycloak)?.clear?.(sessionId)).catch((error: unknown) => {
    logins.reporter.warn('session-store-failed', `unstoreGrant() failed. ${verdictOfError(error).reason}`);
  });
}

export function getGrantFromCode(
  { keycloak }: Adapter,
  code: string,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<Grant> {
  if (!keeperOf(keycloak)) throw new ConfigError('Cannot exchange code for grant in bearer-only mode');
  // Keycloak calls k_logout only for a login that names a session. Cookies have no id, and are found by its own.
  return keycloak.grantManager.obtainFromCode(request, code, request.session?.id ?? 'cookie').then((grant) => {
    keycloak.storeGrant(grant, request, response);
    return grant;
  });
}

/** An RPT replaces the session's access token alone: refreshing one would keep permissions that were revoked. */
function storeRpt({ keycloak, logins, jar }: Adapter, rpt: Grant, request: BrowserRequest): void {
  const tenant = serve(request, jar);
  const login = parseJson((tenant && sessionOf({ logins, tenant, request }))?.entry ?? '');
  if (!isTokenResponse(login) || !rpt.access_token?.token) return;
  const tokens = { ...login, access_token: rpt.access_token.token, expires_in: rpt.expires_in };
  rpt.update(decodeGrant(tokens, tenant?.config.client.resource));
  keycloak.storeGrant(rpt, request, request.res);
}

export async function checkPermissions(
  adapter: Adapter,
  question: AuthZRequest,
  request: TokenBearer,
  callback: ((body: unknown) => unknown) | undefined,
): Promise<Grant> {
  const result = await adapter.keycloak.grantManager.checkPermissions(question, request, callback);
  if (!question.response_mode) storeRpt(adapter, result, request as BrowserRequest);
  return result;
}
