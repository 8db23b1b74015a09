// A shared cache that keeps a response with a session's cookie hands that session to the next visitor.
import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { isObject } from '../util/json.ts';
import { Slot } from '../util/slot.ts';
import type { BrowserRequest } from './browser.ts';

/** Caches that know one of these obey it in place of Cache-Control (RFC 9213, and vendors' own). */
const FOR_SHARED_CACHES = /-cache-control$|^(surrogate-control|edge-control|x-accel-expires)$/;
/** `private` with a list of fields lets a shared cache keep the rest. */
const SHARING = /^(public|private|s-maxage)\b/i;
const DIRECTIVE = /(?:[^,"]|"[^"]*")+/g;

/** Our Set-Cookie lines, by name. A handler that sets a cookie of its own may replace the whole header. */
type OwnCookies = Map<string, string>;

const watched = new Slot<OwnCookies>();

/** For some of our lines: whether they are out of date by the time that the headers go out. */
const conditions = new Slot<Map<string, () => boolean>>();

export const cookieLines = (response: ServerResponse): string[] =>
  [response.getHeader('set-cookie') ?? []].flat().map(String);

function privateControl(given: string): string {
  const directives = (given.match(DIRECTIVE) ?? []).map((each) => each.trim());
  const kept = directives.filter((each) => each && !SHARING.test(each));
  return (kept.includes('no-store') ? kept : ['private', ...kept]).join(', ');
}

/** As Node does, they replace what was set before, and a list may name a header twice. */
function setAll(response: ServerResponse, headers: unknown): void {
  const flat: unknown[] = Array.isArray(headers) ? headers : isObject(headers) ? Object.entries(headers) : [];
  const pairs = Array.isArray(flat[0]) ? flat : flat.flatMap((name, at) => (at % 2 ? [] : [[name, flat[at + 1]]]));
  const seen = new Set<string>();
  for (const [name, value] of pairs as [string, OutgoingHttpHeader][]) {
    if (!name) continue;
    const isRepeated = seen.has(name.toLowerCase());
    response.setHeader(name, isRepeated ? [response.getHeader(name) ?? [], value].flat().map(String) : value);
    seen.add(name.toLowerCase());
  }
}

/** Makes the response private as its headers go out, if it sets a session's cookie: ours, or express-session's. */
export function watchResponse(request: BrowserRequest, response: ServerResponse): OwnCookies {
  const known = watched.get(response);
  if (known) return known;
  const own: OwnCookies = new Map();
  watched.set(response, own);
  const { writeHead } = response;

  const namesSession = (line: string): boolean => {
    const { session } = request;
    // A session without an id is itself in a cookie, whose name is not known here.
    if (typeof session?.id !== 'string') return Boolean(session);
    return line.includes(session.id) || line.includes(encodeURIComponent(session.id));
  };
  const enforce = (setHeader: ServerResponse['setHeader']): void => {
    const isOutdated = (line: string): boolean => conditions.get(response)?.get(line)?.() === true;
    const lines = cookieLines(response);
    if (own.size === 0 && !lines.some(namesSession)) return;
    const lost = [...own].filter(([name]) => !lines.some((line) => line.startsWith(`${name}=`)));
    const all = [...lines, ...lost.map(([, line]) => line)];
    setHeader.call(
      response,
      'set-cookie',
      all.filter((line) => !isOutdated(line)),
    );
    setHeader.call(response, 'cache-control', privateControl(String(response.getHeader('cache-control') ?? '')));
    for (const name of response.getHeaderNames()) if (FOR_SHARED_CACHES.test(name)) response.removeHeader(name);
  };

  response.writeHead = (status: number, ...rest: unknown[]): ServerResponse => {
    if (response.headersSent) return Reflect.apply(writeHead, response, [status, ...rest]);
    const reason = typeof rest[0] === 'string' ? [rest[0]] : [];
    setAll(response, rest[1] ?? rest[0]);
    const { setHeader } = response;
    enforce(setHeader);
    // Earlier middleware, such as express-session, sets its headers inside this call.
    response.setHeader = (name, value) => {
      setHeader.call(response, name, value);
      enforce(setHeader);
      return response;
    };
    try {
      return Reflect.apply(writeHead, response, [status, ...reason]);
    } finally {
      response.setHeader = setHeader;
    }
  };
  return own;
}

/** The cookies that `write` sets are left out if `isOutdated` by the time that the headers go out. */
export function setCookiesUnless(
  request: BrowserRequest,
  response: ServerResponse,
  isOutdated: () => boolean,
  write: () => void,
): void {
  const own = watchResponse(request, response);
  const before = new Set(own.values());
  write();
  const byLine = conditions.get(response) ?? new Map<string, () => boolean>();
  // A removal that a logout repeats has the same text, and must go out.
  for (const line of own.values()) if (!before.has(line) && !/^[^=]*=;/.test(line)) byLine.set(line, isOutdated);
  conditions.set(response, byLine);
}
