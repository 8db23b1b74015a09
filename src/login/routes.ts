// The login's own paths. Telling whether a request is for one of them loads nothing.
import type { ServerResponse } from 'node:http';
import type { Next } from '../hosts/refusal.ts';
import type { Instance } from '../instance.ts';
import { queryOf, requestedTarget, splitTarget } from './address.ts';
import { loadFlows } from './load.ts';
import type { BrowserRequest } from './visit.ts';

/** Undefined, at once, for a request that is not its own. Else it resolves to whether the request is dealt with. */
export type Route = (request: BrowserRequest, response: ServerResponse, next: Next) => Promise<boolean> | undefined;

const flows = async () => loadFlows();

const localPath = ({ url = '' }: BrowserRequest): string => splitTarget(url)[0];

export function callbackRoute(instance: Instance): Route {
  const { callbackPath } = instance.login;
  return (request, response, next) => {
    const isCallback =
      (request.url?.includes('auth_callback') && queryOf(request).get('auth_callback')) ||
      (callbackPath !== undefined && splitTarget(requestedTarget(request))[0] === callbackPath);
    return isCallback ? flows().then((flow) => flow.handleCallback(instance, request, response, next)) : undefined;
  };
}

export function logoutRoute(instance: Instance, path = instance.login.logoutPath): Route {
  return (request, response, next) =>
    localPath(request) === path
      ? flows().then((flow) => flow.handleLogout(instance, request, response, next))
      : undefined;
}

export function adminRoute(instance: Instance, path = instance.login.adminPath): Route {
  const prefix = `${path.replace(/\/$/, '')}/k_`;
  return (request, response) => {
    if (!request.url?.startsWith(prefix)) return undefined;
    const call = { instance, request };
    switch (localPath(request).slice(prefix.length)) {
      case 'logout':
        return flows().then((flow) => flow.handleAdminAction(call, response, 'LOGOUT'));
      case 'push_not_before':
        return flows().then((flow) => flow.handleAdminAction(call, response, 'PUSH_NOT_BEFORE'));
      case 'backchannel_logout':
        return flows().then((flow) => flow.handleBackChannel(call, response));
      case 'frontchannel_logout':
        if (instance.login.frontChannelLogout) return flows().then((flow) => flow.handleFrontChannel(call, response));
    }
    return undefined;
  };
}

/** All of them, for a path enforcer that runs without `middleware()`. */
export function everyRoute(instance: Instance): Route {
  const [callback, admin, logout] = [callbackRoute(instance), adminRoute(instance), logoutRoute(instance)];
  return (...exchange) => callback(...exchange) ?? admin(...exchange) ?? logout(...exchange);
}
