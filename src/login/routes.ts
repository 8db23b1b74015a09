// The login's own paths. Telling whether a request is for one of them loads nothing.
import type { Route } from '../hosts/connect.ts';
import type { Handling } from '../hosts/refusal.ts';
import { queryOf, requestedTarget, splitTarget } from './address.ts';
import type { Logins } from './browser.ts';
import { loadFlows } from './load.ts';

const localPath = ({ request }: Handling): string => splitTarget(request.url ?? '')[0];

export function callbackRoute(logins: Logins): Route {
  const { callbackPath } = logins.settings;
  return (handling) => {
    const { request } = handling;
    const isCallback =
      (request.url?.includes('auth_callback') && queryOf(request).get('auth_callback')) ||
      (callbackPath !== undefined && splitTarget(requestedTarget(request))[0] === callbackPath);
    return isCallback ? loadFlows().then((flows) => flows.handleCallback(logins, handling)) : undefined;
  };
}

export function logoutRoute(logins: Logins, path = logins.settings.logoutPath): Route {
  return (handling) =>
    localPath(handling) === path ? loadFlows().then((flows) => flows.handleLogout(logins, handling)) : undefined;
}

export function adminRoute(logins: Logins, path = logins.settings.adminPath): Route {
  const prefix = `${path.replace(/\/$/, '')}/k_`;
  return (handling) => {
    const { request, response } = handling;
    if (!request.url?.startsWith(prefix)) return undefined;
    const call = { logins, request, response };
    switch (localPath(handling).slice(prefix.length)) {
      case 'logout':
        return loadFlows().then((flows) => flows.handleAdminAction(call, 'LOGOUT'));
      case 'push_not_before':
        return loadFlows().then((flows) => flows.handleAdminAction(call, 'PUSH_NOT_BEFORE'));
      case 'backchannel_logout':
        return loadFlows().then((flows) => flows.handleBackChannel(call));
      case 'frontchannel_logout':
        if (logins.settings.frontChannelLogout) return loadFlows().then((flows) => flows.handleFrontChannel(call));
    }
    return undefined;
  };
}

/** All of them, for a path enforcer that runs without `middleware()`. */
export function everyRoute(logins: Logins): Route {
  const [callback, admin, logout] = [callbackRoute(logins), adminRoute(logins), logoutRoute(logins)];
  return (handling) => callback(handling) ?? admin(handling) ?? logout(handling);
}
