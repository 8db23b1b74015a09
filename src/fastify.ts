// keycloak-enforcer/fastify
import type { FastifyInstance, FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import type { Authorization } from './decision/authorization.ts';
import { ConfigError } from './errors.ts';
import { type HostGuard, type HostOptions, openEntry } from './host-entry.ts';
import type { Check } from './hosts/bearer.ts';
import type { Parsed } from './hosts/read-body.ts';
import { joinHeader, withClosing } from './hosts/reply.ts';
import { HttpFacts } from './hosts/request.ts';
import { plainTarget, type Target } from './hosts/target.ts';
import type { Strictness } from './paths/request-path.ts';
import { isObject } from './util/json.ts';

declare module 'fastify' {
  interface FastifyRequest {
    /** Set by every guard that lets the request through. */
    authorization?: Authorization;
  }
}

/** For `onRequest`, `preValidation` or `preHandler`. */
export type FastifyGuard = (request: FastifyRequest, reply: FastifyReply, done: () => void) => void;
export type FastifyEnforcerOptions = HostOptions<FastifyRequest>;
export interface FastifyEnforcer extends FastifyPluginAsync, HostGuard<FastifyRequest, FastifyGuard> {}

type RouterOption = 'caseSensitive' | 'ignoreTrailingSlash' | 'ignoreDuplicateSlashes' | 'useSemicolonDelimiter';
type RouterOptions = Partial<Record<RouterOption, boolean>>;

function optionOf({ initialConfig }: FastifyInstance, name: RouterOption): boolean | undefined {
  const config: RouterOptions & { routerOptions?: RouterOptions } = initialConfig;
  return config.routerOptions?.[name] ?? config[name];
}

/** `url` is what `rewriteUrl` has left. */
function routedTarget({ url, server }: FastifyRequest): Target {
  const target = plainTarget(optionOf(server, 'useSemicolonDelimiter') ? url.replace(/^([^?;]*);/, '$1?') : url);
  if (!optionOf(server, 'ignoreDuplicateSlashes')) return target;
  return { ...target, path: target.path.replace(/\/{2,}/g, '/') };
}

/** With `attachFieldsToBody`, @fastify/multipart leaves a part for each field and file. Each refers to the body. */
function withoutParts(body: unknown): unknown {
  if (!isObject(body)) return body;
  const isPart = (part: unknown): part is Record<string, unknown> => isObject(part) && part.fields === body;
  if (!isPart([Object.values(body)[0]].flat()[0])) return body;
  const fields: Record<string, unknown> = Object.create(null);
  for (const [name, parts] of Object.entries(body)) {
    const values = [parts].flat().flatMap((part) => (isPart(part) ? (part.file ? [] : [part.value]) : [part]));
    if (values.length > 0) fields[name] = values.length > 1 ? values : values[0];
  }
  return fields;
}

class FastifyFacts extends HttpFacts {
  readonly #request: FastifyRequest;

  constructor(request: FastifyRequest) {
    super(request.raw, routedTarget(request));
    this.#request = request;
  }

  override get mountPath(): string {
    return '';
  }

  override get strictness(): Strictness {
    const { server } = this.#request;
    return {
      letterCase: optionOf(server, 'caseSensitive') !== false,
      finalSlash: !optionOf(server, 'ignoreTrailingSlash'),
    };
  }

  override get allowsEmptyParameters(): boolean {
    return true;
  }

  override get parsedQuery(): unknown {
    return this.#request.query;
  }

  override get secure(): boolean {
    return this.#request.protocol === 'https';
  }

  /** NestJS 10 brings Fastify 4, which has no `host`. */
  protected override get host(): string | undefined {
    return this.#request.host ?? this.#request.hostname;
  }

  /** Fastify shows its trust only by believing an `X-Forwarded-For`. */
  override get isFromTrustedProxy(): boolean {
    return (this.#request.ips?.length ?? 0) > 1;
  }

  protected override get address(): string | undefined {
    return this.#request.ip;
  }

  protected override get parsed(): Parsed {
    return { body: withoutParts(this.#request.body), _body: true };
  }

  protected override get params(): unknown {
    return this.#request.params;
  }
}

/** It takes `done`, since after an async hook Fastify goes on to the handler if the caller hangs up on a refusal. */
function toHook(check: Check<FastifyRequest>): FastifyGuard {
  return (request, reply, done) => {
    if (typeof done !== 'function')
      throw new ConfigError('A route guard is a hook. Hand it to Fastify as onRequest, preValidation or preHandler.');
    const progress = { carrier: request.raw, earlier: request.authorization, isUnderWay: () => !reply.raw.destroyed };
    void check({ request, facts: new FastifyFacts(request), ...progress }).then((result) => {
      // A time-out may have answered in the meantime.
      if (reply.sent) return;
      const { headers } = result.authorization ? result : withClosing(result, request.raw);
      for (const [name, value] of Object.entries(headers ?? {}))
        reply.header(name, joinHeader(name, reply.getHeader(name), value));
      if (!result.authorization) return void reply.code(result.status).send(result.body);
      request.authorization = result.authorization;
      done();
    });
  };
}

/** A plugin that guards every request of the scope that registers it, by its path. */
export function enforcer(options: FastifyEnforcerOptions = {}): FastifyEnforcer {
  const { members, byPath, preparePaths } = openEntry(options, toHook);
  const plugin: FastifyPluginAsync = async (app) => {
    preparePaths();
    if (!app.hasRequestDecorator('authorization')) app.decorateRequest('authorization');
    app.addHook('onRequest', toHook(byPath));
  };
  return Object.assign(plugin, members, {
    // Otherwise the hook would stay in a scope of the plugin's own.
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'keycloak-enforcer',
  });
}
