// What an Express application tells of its own settings.
import type { IncomingMessage } from 'node:http';
import { MINDS_BOTH, type Strictness } from '../paths/request-path.ts';

/** An application, a router, a route or a plain handler. Express 4 and 5 agree on these members. */
interface Handler {
  readonly name?: string;
  readonly caseSensitive?: unknown;
  readonly strict?: unknown;
  readonly path?: unknown;
  readonly stack?: readonly { readonly route?: Handler; readonly handle?: Handler }[];
  readonly parent?: Handler;
  readonly router?: Handler;
  readonly _router?: Handler;
  readonly lazyrouter?: unknown;
  get?(setting: string): unknown;
}

export interface ExpressRequest extends IncomingMessage {
  /** Typed loosely, so that Express's own request fits. */
  app?: object;
}

const appOf = (request: ExpressRequest): Handler | undefined => request.app;

export function isFromTrustedProxy(request: ExpressRequest): boolean {
  const trusts = appOf(request)?.get?.('trust proxy fn');
  return typeof trusts === 'function' && Boolean(trusts(request.socket?.remoteAddress, 0));
}

/** Express 4 throws when `router` is read. */
const routerOf = (app: Handler): Handler | undefined => (app.lazyrouter ? app._router : app.router);

/** Express hides a mounted application in a function of this name, and a regular expression may mind anything. */
const isOpaque = ({ name, path }: Handler): boolean =>
  name === 'mounted_app' || [path].flat().some((each) => each instanceof RegExp);

/** Fastify's plugin for Express assigns `hostname`, and routes by itself afterwards. */
export const isRoutedByExpress = (request: ExpressRequest): boolean =>
  appOf(request) !== undefined && !Object.hasOwn(request, 'hostname');

/** Each router has its own settings, so a difference is ignored only if every one of them is seen to ignore it. */
export function strictnessOf(request: ExpressRequest): Strictness {
  const app = appOf(request);
  const root = app && routerOf(app);
  if (!Array.isArray(root?.stack) || app?.parent || !isRoutedByExpress(request)) return MINDS_BOTH;
  let [letterCase, finalSlash] = [false, false];
  const handlers = new Set([root]);
  for (const handler of handlers) {
    if (isOpaque(handler)) return MINDS_BOTH;
    letterCase ||= Boolean(handler.caseSensitive);
    finalSlash ||= Boolean(handler.strict);
    const layers = Array.isArray(handler.stack) ? handler.stack : [];
    for (const inner of [routerOf(handler), ...layers.map(({ route, handle }) => route ?? handle)])
      if (inner) handlers.add(inner);
  }
  return { letterCase, finalSlash };
}

/**
 * Express swaps each request's prototype. V8 then gives it a shape of its own, and copies that for every new member, so
 * that no lookup is ever cached. Deleting a member makes the request a plain table, which is cheaper from then on.
 */
export function settleShape(request: ExpressRequest & { baseUrl?: string }): void {
  const { baseUrl } = request;
  if (Object.hasOwn(request, 'baseUrl') && Reflect.deleteProperty(request, 'baseUrl')) request.baseUrl = baseUrl;
}
