// The five handlers of `middleware()`.
import type { ServerResponse } from 'node:http';
import { LOGIN_DEMAND_OPTIONS } from '../config/login-demand.ts';
import { ConfigError } from '../errors.ts';
import type { Middleware, Route } from '../hosts/connect.ts';
import { settleShape } from '../hosts/express.ts';
import type { Logins } from '../login/browser.ts';
import { adminRoute, callbackRoute, logoutRoute } from '../login/routes.ts';
import { checkTypos } from '../util/spelling.ts';
import type { KauthRequest } from './kauth.ts';
import type { GrantSources } from './sources.ts';
import type { MiddlewareOptions } from './types.ts';

function handlerOf(route: Route): Middleware {
  return (request, response, next) => {
    const routing = route({ request, response, next });
    if (routing) void routing.then((answered) => answered || next());
    else next();
  };
}

export function setup(request: KauthRequest, _response: ServerResponse, next: () => void): void {
  settleShape(request);
  request.kauth = {};
  next();
}

export const postAuth = (logins: Logins): Middleware => handlerOf(callbackRoute(logins));

export const admin = (logins: Logins, path?: string): Middleware => handlerOf(adminRoute(logins, path));

export const logout = (logins: Logins, path?: string): Middleware => handlerOf(logoutRoute(logins, path));

export const grantAttacher = (sources: GrantSources): Middleware =>
  handlerOf((handling) => sources.attach(handling).then(() => false));

export function middleware(
  logins: Logins,
  sources: GrantSources,
  options: MiddlewareOptions | undefined,
): Middleware[] {
  checkTypos('middleware()', options ?? {}, ['logout', 'admin']);
  if (options && LOGIN_DEMAND_OPTIONS.some((name) => name in options))
    throw new ConfigError('middleware() guards nothing. Give "acr-values" and "max-age" to a guard.');
  const [logoutPath, adminPath] = [options?.logout || undefined, options?.admin || undefined];
  if (typeof (logoutPath ?? '') !== 'string' || typeof (adminPath ?? '') !== 'string')
    throw new ConfigError('middleware(): "logout" and "admin" must be paths.');
  logins.tenants.check('tokens');
  return [setup, postAuth(logins), admin(logins, adminPath), grantAttacher(sources), logout(logins, logoutPath)];
}
