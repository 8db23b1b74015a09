// keycloak-enforcer/koa
import type { Middleware, ParameterizedContext } from 'koa';
import type { Authorization } from './decision/authorization.ts';
import { type HostGuard, type HostOptions, openEntry } from './host-entry.ts';
import type { Check } from './hosts/bearer.ts';
import { keepReadable, type Parsed } from './hosts/read-body.ts';
import { joinHeader, withClosing } from './hosts/reply.ts';
import { HttpFacts } from './hosts/request.ts';
import { mountedTarget, parseTarget, plainTarget, type Target } from './hosts/target.ts';
import { MINDS_BOTH, type Strictness } from './paths/request-path.ts';

declare module 'koa' {
  interface DefaultState {
    /** Set by every guard that lets the request through. */
    authorization?: Authorization;
  }
}

type Context = ParameterizedContext;

export type KoaEnforcerOptions = HostOptions<Context>;
export type KoaEnforcer = Middleware & HostGuard<Context, Middleware>;

function routedTarget({ url, originalUrl, newRouterPath }: Context, mountPath: string): Target {
  const target = mountPath ? mountedTarget(mountPath, url, originalUrl) : plainTarget(url);
  // @koa/router takes this in place of the path.
  return newRouterPath ? plainTarget(`${mountPath}${newRouterPath}?${target.query}`) : target;
}

class KoaFacts extends HttpFacts {
  readonly #context: Context;
  readonly #mountPath: string;

  constructor(context: Context, mountPath: string) {
    super(context.req, routedTarget(context, mountPath));
    this.#context = context;
    this.#mountPath = mountPath;
  }

  override get sentPath(): string {
    return parseTarget(this.#context.originalUrl).path;
  }

  override get mountPath(): string {
    return this.path.startsWith(this.#mountPath) ? this.#mountPath : '';
  }

  /** Koa has no router of its own. */
  override get strictness(): Strictness {
    return MINDS_BOTH;
  }

  override get allowsEmptyParameters(): boolean {
    return false;
  }

  override get parsedQuery(): unknown {
    return this.#context.query;
  }

  override get secure(): boolean {
    return this.#context.secure;
  }

  protected override get host(): string | undefined {
    return this.#context.host;
  }

  override get isFromTrustedProxy(): boolean {
    return this.#context.app.proxy;
  }

  protected override get address(): string | undefined {
    return this.#context.ip;
  }

  protected override get parsed(): Parsed {
    const { body, rawBody } = this.#context.request as { body?: unknown; rawBody?: unknown };
    return { body, _body: rawBody !== undefined };
  }

  protected override get params(): unknown {
    return this.#context.params;
  }
}

function toMiddleware(check: Check<Context>): Middleware {
  const guard: Middleware = async (context, next) => {
    // koa-mount leaves its prefix behind when a request comes back out of it.
    const mountPath = context.mountPath && !context.app.middleware.includes(guard) ? context.mountPath : '';
    const result = await check({
      request: context,
      facts: new KoaFacts(context, mountPath),
      carrier: context.req,
      earlier: context.state.authorization,
      isUnderWay: () => !context.res.destroyed,
    });
    const { headers } = result.authorization ? result : withClosing(result, context.req);
    for (const [name, value] of Object.entries(headers ?? {}))
      context.set(name, joinHeader(name, context.res.getHeader(name), value));
    if (result.authorization) {
      context.state.authorization = result.authorization;
      keepReadable(context.req);
      return next();
    }
    context.status = result.status;
    context.body = result.body ?? '';
  };
  return guard;
}

/** Middleware that guards every request by its path. */
export function enforcer(options: KoaEnforcerOptions = {}): KoaEnforcer {
  const { members, byPath } = openEntry(options, toMiddleware);
  return Object.assign(toMiddleware(byPath), members);
}
