// The methods of a Keycloak object that get and store a request's grant.
import type { ServerResponse } from 'node:http';
import { verdictOfError } from '../decision/verdict.ts';
import { ConfigError, EnforcerError } from '../errors.ts';
import { pickTenant } from '../hosts/pick-tenant.ts';
import type { Instance } from '../instance.ts';
import { isTokenResponse } from '../login/entry.ts';
import { loadFlows } from '../login/load.ts';
import { BearerStore, keeperOf } from '../login/stores.ts';
import { type BrowserRequest, type Visit, visitOf } from '../login/visit.ts';
import { parseJson } from '../util/json.ts';
import { run } from '../util/steps.ts';
import { decodeGrant } from './grant.ts';
import { sessionGrant } from './kauth.ts';
import { isReplaced } from './replaced.ts';
import type { AuthZRequest, Grant, GrantData, TokenBearer } from './types.ts';
import { legacyError, withTenant } from './validation.ts';

export const NO_GRANT = 'no-grant';

const readsHeader = BearerStore.get;

function checksGrants({ keycloak: { grantManager: manager } }: Instance): boolean {
  return isReplaced(manager.createGrant) || isReplaced(manager.validateGrant) || isReplaced(manager.validateToken);
}

/** Whether the application has a say in how a request's grant is found. */
export function isCustomised(instance: Instance): boolean {
  const { stores, getGrant: method } = instance.keycloak;
  const plainStores = stores[0]?.get === readsHeader && stores.length === (stores[1]?.wrap ? 2 : 1);
  return !plainStores || isReplaced(method) || checksGrants(instance);
}

async function visitWithTenant(instance: Instance, request: BrowserRequest): Promise<Visit> {
  return visitOf(request, instance, await run(pickTenant(instance, request)));
}

async function findGrant(visit: Visit, request: BrowserRequest, response: ServerResponse): Promise<Grant | undefined> {
  const { instance, tenant } = visit;
  const { stores, grantManager } = instance.keycloak;
  if (!tenant) return undefined;
  for (const store of stores) {
    const data = store === keeperOf(instance) ? undefined : store.get(request);
    if (data) return withTenant(instance, tenant, () => grantManager.createGrant(data as GrantData));
    if (store !== keeperOf(instance)) continue;
    const session = visit.session ?? (await run((await loadFlows()).openSession({ visit, tenant, request, response })));
    if (!session) continue;
    if (checksGrants(instance)) await withTenant(instance, tenant, () => grantManager.createGrant(session.entry));
    return sessionGrant(visit, session);
  }
  return undefined;
}

export async function getGrant(instance: Instance, request: BrowserRequest, response: ServerResponse): Promise<Grant> {
  const grant = await findGrant(await visitWithTenant(instance, request), request, response).catch((error: unknown) => {
    throw legacyError('Could not store grant code error', error);
  });
  if (!grant) throw new EnforcerError(NO_GRANT, 'Could not obtain grant code error');
  return grant;
}

export function storeGrant(
  instance: Instance,
  grant: Grant,
  request: BrowserRequest,
  response: ServerResponse | undefined,
): Grant {
  const keeper = keeperOf(instance);
  const visit = visitOf(request, instance);
  if (!keeper) return grant;
  if (!visit.tenant && !instance.selector.single)
    throw new ConfigError("storeGrant() cannot tell the request's tenant. Mount middleware() before it.");
  visit.tenant ??= instance.selector.defaultTenant();
  // A callback's tokens are the browser's own, whatever header a proxy may have added.
  if (BearerStore.get(request) && !visit.exchange) return grant;
  if (!grant) {
    if (response) instance.keycloak.accessDenied(request as never, response as never);
    return grant;
  }
  keeper.wrap?.(grant);
  grant.store?.(request, response);
  return grant;
}

export function unstoreGrant(instance: Instance, sessionId: string): void {
  Promise.resolve(keeperOf(instance)?.clear?.(sessionId)).catch((error: unknown) => {
    instance.reporter.warn('session-store-failed', `unstoreGrant() failed. ${verdictOfError(error).reason}`);
  });
}

export function getGrantFromCode(
  instance: Instance,
  code: string,
  request: BrowserRequest,
  response: ServerResponse,
): Promise<Grant> {
  const { keycloak } = instance;
  if (!keeperOf(instance)) throw new ConfigError('Cannot exchange code for grant in bearer-only mode');
  // Keycloak calls k_logout only for a login that names a session. Cookies have no id, and are found by its own.
  return keycloak.grantManager.obtainFromCode(request, code, request.session?.id ?? 'cookie').then((grant) => {
    keycloak.storeGrant(grant, request, response);
    return grant;
  });
}

/** An RPT replaces the session's access token alone: refreshing one would keep permissions that were revoked. */
function storeRpt({ keycloak }: Instance, visit: Visit, rpt: Grant, request: BrowserRequest): void {
  const login = parseJson(visit.session?.entry ?? '');
  if (!isTokenResponse(login) || !rpt.access_token?.token) return;
  const tokens = { ...login, access_token: rpt.access_token.token, expires_in: rpt.expires_in };
  const merged = decodeGrant(tokens, visit.tenant?.config.client.resource);
  rpt.update(merged);
  keycloak.storeGrant(rpt, request, request.res);
}

export async function checkPermissions(
  instance: Instance,
  question: AuthZRequest,
  request: TokenBearer,
  callback: ((body: unknown) => unknown) | undefined,
): Promise<Grant> {
  const result = await instance.keycloak.grantManager.checkPermissions(question, request, callback);
  const browser = request as BrowserRequest;
  if (!question.response_mode) storeRpt(instance, visitOf(browser, instance), result, browser);
  return result;
}
