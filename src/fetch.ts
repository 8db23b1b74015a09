// keycloak-enforcer/fetch, for handlers from a Request to a Response: Next.js route handlers, Bun and Deno.
import type { Authorization } from './decision/authorization.ts';
import { ConfigError } from './errors.ts';
import { type HostGuard, type HostOptions, openEntry } from './host-entry.ts';
import type { Check } from './hosts/bearer.ts';
import type { HeaderValues } from './hosts/reply.ts';
import { headersToAdd, WebFacts } from './hosts/web.ts';

export type AuthorizedRequest<Req extends Request = Request> = Req & { authorization: Authorization };

/** Wraps a handler. Further arguments pass through. */
export type FetchGuard = <Req extends Request, Rest extends unknown[], Result extends Response | undefined>(
  handler: (request: AuthorizedRequest<Req>, ...rest: Rest) => Result | Promise<Result>,
) => (request: Req, ...rest: Rest) => Promise<Result | Response>;

export type FetchEnforcerOptions = HostOptions<Request>;
export type FetchEnforcer = FetchGuard & HostGuard<Request, FetchGuard>;

/** Bun puts a route's parameters on the request, and Next.js promises them in the second argument. */
const paramsOf = (holder: unknown): unknown => (holder as { params?: unknown } | null | undefined)?.params;

function withHeaders(response: Response, headers: HeaderValues): Response {
  // Those of a redirect or of a fetched answer cannot be changed, and the handler may keep its answer for others.
  const copy = new Response(response.body, response);
  for (const [name, value] of headersToAdd(response, headers)) copy.headers.set(name, value);
  return copy;
}

function toWrapper(check: Check<Request>, prepare?: () => void): FetchGuard {
  return (handler) => {
    if (typeof handler !== 'function') throw new ConfigError('A guard takes the handler to wrap: guard(handler).');
    prepare?.();
    return async (request, ...rest) => {
      let isUnderWay = true;
      const result = await check({
        request,
        facts: new WebFacts(request, rest[0], paramsOf(request) ?? (await paramsOf(rest[0]))),
        carrier: request,
        earlier: Reflect.get(request, 'authorization'),
        isUnderWay: () => isUnderWay,
      });
      const { authorization, headers } = result;
      if (!authorization) return new Response(result.body, { status: result.status, headers: result.headers });
      try {
        const response = await handler(Object.assign(request, { authorization }), ...rest);
        // After a WebSocket upgrade there is no answer, or one that cannot be copied.
        return headers && response && response.status >= 200 ? withHeaders(response, headers) : response;
      } finally {
        isUnderWay = false;
      }
    };
  };
}

/** Bun's `routes` give `/admin/../health` to `/admin/*`, and then show the handler `/health` and nothing else. */
function unlessRoutedByBun(check: Check<Request>): Check<Request> {
  if (!process.versions.bun) return check;
  return (visit) => {
    if (!('params' in Object.getPrototypeOf(visit.request))) return check(visit);
    throw new ConfigError(
      'Bun\'s "routes" hide the path that they matched. Use guard.require() there, or guard(handler) as "fetch".',
    );
  };
}

/** `guard(handler)` guards every request by its path. */
export function enforcer(options: FetchEnforcerOptions = {}): FetchEnforcer {
  const { members, byPath, preparePaths } = openEntry(options, toWrapper);
  return Object.assign(toWrapper(unlessRoutedByBun(byPath), preparePaths), members);
}
