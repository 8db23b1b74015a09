// The five handlers of `middleware()`.
import type { ServerResponse } from 'node:http';
import { ConfigError, EnforcerError } from '../errors.ts';
import { attachSession } from '../hosts/caller.ts';
import type { Middleware } from '../hosts/guard.ts';
import { pickTenant } from '../hosts/pick-tenant.ts';
import { tokenOf } from '../hosts/request.ts';
import type { Instance } from '../instance.ts';
import { adminRoute, callbackRoute, logoutRoute, type Route } from '../login/routes.ts';
import { type BrowserRequest, currentVisit, visitOf } from '../login/visit.ts';
import { checkTypos } from '../options.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { run, type Steps, wait } from '../util/steps.ts';
import { isCustomised, NO_GRANT } from './grants.ts';
import { attachGrant, bearerGrant } from './kauth.ts';
import type { Grant, MiddlewareOptions } from './types.ts';
import { withoutLegacyWords } from './validation.ts';

function handlerOf(route: Route): Middleware {
  return (request, response, next) => {
    const routing = route(request, response, next);
    return routing ? routing.then((answered) => (answered ? undefined : next())) : next();
  };
}

export function setup(request: BrowserRequest, _response: ServerResponse, next: () => void): void {
  request.kauth = {};
  const visit = currentVisit(request);
  if (visit) visit.lazyGrant = false;
  next();
}

export const postAuth = (instance: Instance): Middleware => handlerOf(callbackRoute(instance));

export const admin = (instance: Instance, path?: string): Middleware => handlerOf(adminRoute(instance, path));

export const logout = (instance: Instance, path?: string): Middleware => handlerOf(logoutRoute(instance, path));

/** Through `getGrant`, and whatever the application has put in place of it or of what it calls. */
async function attachByHooks({ keycloak }: Instance, request: BrowserRequest, response: ServerResponse): Promise<void> {
  try {
    const grant: Grant = await keycloak.getGrant(request, response);
    Object.assign(request.kauth ?? {}, { grant });
  } catch (error) {
    delete request.kauth?.grant;
    // An error of the application's own says only that it does not accept the caller.
    if (error instanceof EnforcerError && error.code !== NO_GRANT) throw withoutLegacyWords(error);
  }
}

function* attach(instance: Instance, request: BrowserRequest, response: ServerResponse): Steps<void> {
  let tenant: Tenant | undefined;
  visitOf(request, instance).routed = true;
  request.kauth ??= {};
  try {
    tenant = yield* pickTenant(instance, request);
  } catch {
    // A guard will meet the same fault, and answer it.
  }
  if (!tenant) return;
  const visit = visitOf(request, instance, tenant);
  const raw = tokenOf(request, tenant.config.client['token-header']);
  tenant.users.enter();
  try {
    if (isCustomised(instance)) yield* wait(attachByHooks(instance, request, response));
    else if (raw === undefined) yield* attachSession({ visit, tenant, request, response });
    else {
      const token = yield* wait(tenant.verifier.verify(raw));
      yield* wait(tenant.identities.principalOf(token));
      attachGrant(request, visit, () => bearerGrant(visit, token));
    }
  } catch (error) {
    visit.failure = error;
  } finally {
    tenant.users.leave();
    visit.attached = true;
    visit.headerToken = raw;
  }
}

export function grantAttacher(instance: Instance): Middleware {
  return (request, response, next) => {
    const attaching = run(attach(instance, request, response));
    return attaching instanceof Promise ? attaching.then(() => next()) : next();
  };
}

export function middleware(instance: Instance, options: MiddlewareOptions | undefined): Middleware[] {
  checkTypos('middleware()', options ?? {}, ['logout', 'admin']);
  const [logoutPath, adminPath] = [options?.logout || undefined, options?.admin || undefined];
  if (typeof (logoutPath ?? '') !== 'string' || typeof (adminPath ?? '') !== 'string')
    throw new ConfigError('middleware(): "logout" and "admin" must be paths.');
  instance.prepare('tokens');
  return [setup, postAuth(instance), admin(instance, adminPath), grantAttacher(instance), logout(instance, logoutPath)];
}

/** The default of `redirectToLogin`. */
export function wantsLogin({ keycloak, defaultConfig }: Instance, request: BrowserRequest | undefined): boolean {
  const config = request && currentVisit(request)?.tenant?.config;
  return !(config && config !== defaultConfig ? config.client['bearer-only'] : keycloak.config.bearerOnly);
}
