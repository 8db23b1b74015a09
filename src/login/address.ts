// The application's own address, as the browser sees it.
import { unescape as percentDecode } from 'node:querystring';
import { Refusal } from '../errors.ts';
import { headerOf, type Request } from '../hosts/request.ts';
import type { LoginSettings } from './settings.ts';

const HOST = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;

/** What a callback may add to a URL. Keycloak refuses a redirect URI that has one already, however it is spelt. */
const CALLBACK_PARAMETERS = new Set([
  'auth_callback',
  'code',
  'state',
  'session_state',
  'iss',
  'error',
  'error_description',
  'error_uri',
  'response',
  'id_token',
  'access_token',
  'token_type',
  'expires_in',
  'kc_action',
  'kc_action_status',
]);

/** Browsers send these unescaped, but Keycloak refuses a redirect URI that has them. Brackets pass in a query. */
const NOT_IN_URI = /["<>\\^`{|}]|%(?![\da-f]{2})/gi;

/** A proxy's header, if Express's `trust proxy` believes it. */
function forwarded(request: Request & { app?: { get?(name: string): unknown } }, name: string): string | undefined {
  const trusts = request.app?.get?.('trust proxy fn');
  if (typeof trusts !== 'function' || !trusts(request.socket?.remoteAddress, 0)) return undefined;
  return headerOf(request, name)?.split(',')[0]?.trim() || undefined;
}

export function isSecure(request: Request, { baseUrl }: LoginSettings): boolean {
  return baseUrl ? baseUrl.startsWith('https:') : (request.secure ?? 'encrypted' in (request.socket ?? {}));
}

/** The URL of the application's root, without a final slash. */
export function baseOf(request: Request, settings: LoginSettings): string {
  if (settings.baseUrl) return settings.baseUrl;
  const host = forwarded(request, 'x-forwarded-host') ?? headerOf(request, 'host') ?? headerOf(request, ':authority');
  const url = `${isSecure(request, settings) ? 'https' : 'http'}://${host}`;
  if (!host || !HOST.test(host) || !URL.canParse(url))
    throw new Refusal(400, 'bad-host', 'The request does not name a valid host.');
  const base = new URL(url);
  const port = forwarded(request, 'x-forwarded-port');
  // A proxy behind one that ends TLS reports 80, which is not the browser's port.
  if (port && !base.port && port !== '80' && port !== '443') base.port = port;
  return base.origin;
}

/** A path and query that no browser can read as another origin. */
export function localTarget(target: string): string {
  const visible = target.toWellFormed().replace(/[^!-~]+|#/g, encodeURIComponent);
  return `/${visible.replace(/^[/\\]+/, '')}`;
}

/** The path and query that the browser asked for, mount path included. */
export function requestedTarget({ originalUrl, url = '/' }: Request): string {
  return localTarget((originalUrl ?? url).replace(/^https?:\/\/[^/?]*/i, ''));
}

export function splitTarget(target: string): [path: string, query: string] {
  const mark = target.indexOf('?');
  return mark < 0 ? [target, ''] : [target.slice(0, mark), target.slice(mark + 1)];
}

export function queryOf(request: Request): URLSearchParams {
  return new URLSearchParams(splitTarget(request.url ?? '')[1]);
}

/** The other parameters stay as they were written. */
export function withoutCallback(target: string, ...added: string[]): string {
  const [path, query] = splitTarget(target);
  const nameOf = (pair: string): string => percentDecode(pair.split('=', 1)[0] ?? '').toLowerCase();
  const kept = query.split('&').filter((pair) => pair && !CALLBACK_PARAMETERS.has(nameOf(pair)));
  const pairs = [...kept, ...added];
  return pairs.length ? `${path}?${pairs.join('&')}` : path;
}

/** The redirect URI of a login that is to end at `target`. */
export function redirectUriOf(request: Request, settings: LoginSettings, target: string): string {
  const base = baseOf(request, settings);
  if (settings.callbackPath) return base + settings.callbackPath;
  const [path, query] = splitTarget(withoutCallback(target, 'auth_callback=1').replace(NOT_IN_URI, encodeURIComponent));
  return `${base}${path.replace(/[[\]]/g, encodeURIComponent)}?${query}`;
}

/** The `Location` for a page of the application. */
export function locationOf({ baseUrl = '' }: LoginSettings, target: string): string {
  return baseUrl + localTarget(target);
}

/** A configured page, behind a proxy that strips the path of `baseUrl`. A whole URL stays, as does one with that path. */
export function publicPage({ baseUrl }: LoginSettings, page: string): string {
  const prefix = baseUrl ? new URL(baseUrl).pathname : '/';
  return prefix === '/' || !/^\/(?!\/)/.test(page) || page.startsWith(`${prefix}/`) ? page : baseUrl + page;
}

/** Whether a person is opening a page, as opposed to a script or an API client making a call. */
export function isNavigation(request: Request): boolean {
  // Node's fetch sends Sec-Fetch-Mode too, but only browsers send Sec-Fetch-Dest.
  if (headerOf(request, 'sec-fetch-dest') !== undefined) return headerOf(request, 'sec-fetch-mode') === 'navigate';
  if (headerOf(request, 'x-requested-with')?.toLowerCase() === 'xmlhttprequest') return false;
  return /\btext\/html\b/i.test(headerOf(request, 'accept') ?? '');
}
