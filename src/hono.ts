// keycloak-enforcer/hono
import type { Context, MiddlewareHandler } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { BodyContent } from './claims/request-facts.ts';
import type { Authorization } from './decision/authorization.ts';
import { type HostGuard, type HostOptions, openEntry } from './host-entry.ts';
import type { Check } from './hosts/bearer.ts';
import { taken } from './hosts/read-body.ts';
import { joinHeader } from './hosts/reply.ts';
import { headersToAdd, WebFacts } from './hosts/web.ts';
import { contentOf } from './hosts/web-body.ts';
import { MINDS_BOTH, type Strictness } from './paths/request-path.ts';

declare module 'hono' {
  interface ContextVariableMap {
    /** Set by every guard that lets the request through. */
    authorization: Authorization;
  }
}

export type HonoEnforcerOptions = HostOptions<Context>;
export type HonoEnforcer = MiddlewareHandler & HostGuard<Context, MiddlewareHandler>;

/** As upload parsers give it: the text fields, with a list for one that is repeated. */
function fieldsOf(form: FormData): Record<string, unknown> {
  const fields: Record<string, unknown> = Object.create(null);
  for (const [name, value] of form)
    if (typeof value === 'string') fields[name] = name in fields ? [fields[name], value].flat() : value;
  return fields;
}

class HonoFacts extends WebFacts {
  readonly #request: Context['req'];

  constructor({ req, env }: Context) {
    super(req.raw, env);
    this.#request = req;
  }

  /** Middleware may replace the raw request. */
  override get carrier(): object {
    return this.#request;
  }

  /** Hono routes on what its `getPath` gives, which has the base path and is decoded in part. */
  override get path(): string {
    return this.#request.path.toWellFormed().replace(/[^!-~]+|["<>`{}]/g, encodeURIComponent);
  }

  /** `strict: false` shows only where it has taken a slash off. */
  override get strictness(): Strictness {
    const ignoresSlash = super.path.endsWith('/') && !this.#request.path.endsWith('/');
    return ignoresSlash ? { letterCase: true, finalSlash: false } : MINDS_BOTH;
  }

  override routeParameter(name: string): string | undefined {
    return this.#request.param(name);
  }

  /** Hono keeps a body that was read through `c.req`, and hands the handler that. */
  protected override async read(limit: number): Promise<BodyContent> {
    const request = this.#request;
    const [first] = Object.keys(request.bodyCache).filter((form) => form !== 'parsedBody');
    if (first === undefined) return super.read(limit);
    try {
      if (first === 'formData') return { kind: 'parsed', value: fieldsOf(await request.formData()) };
      return contentOf(Buffer.from(await request.arrayBuffer()), request.raw);
    } catch {
      return taken();
    }
  }
}

function toMiddleware(check: Check<Context>): MiddlewareHandler {
  return async (context, next) => {
    let isUnderWay = true;
    const result = await check({
      request: context,
      facts: new HonoFacts(context),
      carrier: context,
      earlier: context.get('authorization'),
      isUnderWay: () => isUnderWay,
    });
    if (!result.authorization) {
      const { status, headers, body } = result;
      for (const [name, value] of Object.entries(headers))
        context.header(name, joinHeader(name, context.res.headers.get(name), value));
      return context.newResponse(body ?? null, status as ContentfulStatusCode);
    }
    context.set('authorization', result.authorization);
    try {
      await next();
    } finally {
      isUnderWay = false;
    }
    if (result.headers)
      for (const [name, value] of headersToAdd(context.res, result.headers)) context.header(name, value);
  };
}

/** Middleware that guards every request by its path. */
export function enforcer(options: HonoEnforcerOptions = {}): HonoEnforcer {
  const { members, byPath } = openEntry(options, toMiddleware);
  return Object.assign(toMiddleware(byPath), members);
}
