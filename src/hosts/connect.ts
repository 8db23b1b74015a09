// Guards as Connect middleware, which Express and a bare node:http listener take too.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { MaybePromise } from '../util/async.ts';
import { isPreflight } from './cors.ts';
import { settleShape } from './express.ts';
import type { Arrival, Gate, Holder, Outcome } from './gate.ts';
import type { Guard } from './guards.ts';
import { tokensInQuery } from './headers.ts';
import { keepReadable } from './read-body.ts';
import { type Handling, type Next, type Refusals, setHeaders } from './refusal.ts';
import { HttpFacts, type Request, tokenOf } from './request.ts';
import type { Responder } from './responder.ts';

export type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

/** How a guard logs a browser in. `silent` only asks whether someone is logged in at the provider. */
export type LoginMode = 'interactive' | 'silent' | 'never';

/** Paths that are answered before any guard. Undefined, at once, for another; else whether the request is dealt with. */
export type Route = (handling: Handling) => Promise<boolean> | undefined;

/** Where else than in a header a request's credentials may be: in a session, or in a grant that was attached. */
export interface CredentialSources {
  /** Undefined if the header's token stands. */
  holder(
    handling: Handling,
    tenant: Tenant,
    token: string | undefined,
    login: LoginMode,
  ): MaybePromise<Holder> | undefined;
  /** The ids of the tenants that the browser has a login for. */
  logins(request: Request): readonly string[];
}

export interface ConnectGuard extends Guard<Handling> {
  readonly login: LoginMode;
  /** Whether it refuses with keycloak-connect's `Access denied`, not a problem document. */
  readonly plainText: boolean;
  readonly route: Route;
  /** Leaves more on a request that is let through. */
  onGrant?(handling: Handling, outcome: Outcome): void;
}

/** Koa and Hono pass their `next` second, and Fastify its reply. No refusal could be written to either. */
function checkHost(response: ServerResponse): void {
  if (typeof response === 'function' || (typeof response?.setHeader !== 'function' && 'raw' in Object(response)))
    throw new ConfigError('This is Connect middleware. Use "keycloak-enforcer/fastify", "/koa" or "/hono" here.');
}

export class ConnectHost {
  readonly #gate: Gate;
  readonly #responder: Responder;
  readonly #refusals: Refusals;
  readonly #sources: CredentialSources;

  constructor(gate: Gate, responder: Responder, refusals: Refusals, sources: CredentialSources) {
    this.#gate = gate;
    this.#responder = responder;
    this.#refusals = refusals;
    this.#sources = sources;
  }

  /** It returns no promise, since Restify and Fastify would take its end for a call of `next`. */
  middleware(guard: ConnectGuard): Middleware {
    let isChecked = false;
    return (request, response, next) => {
      if (!isChecked) checkHost(response);
      isChecked = true;
      settleShape(request);
      this.handle(guard, { request, response, next });
    };
  }

  /** Makes `handler` answer CORS preflights first, which never reach a guard that stands on one method's route. */
  withPreflights(handler: Middleware): Middleware {
    return (request, response, next) => {
      const facts = request.method === 'OPTIONS' ? new HttpFacts(request) : undefined;
      if (!facts || !isPreflight(facts)) return handler(request, response, next);
      void this.#gate.preflight({ request, token: () => undefined }, facts).then((outcome) => {
        if (outcome) this.#refusals.refuse({ request, response, next }, this.#responder.preflight(outcome), false);
        else handler(request, response, next);
      });
    };
  }

  handle(guard: ConnectGuard, handling: Handling): void {
    const decide = (): void =>
      void this.#gate.decide(this.#arrival(guard, handling)).then((outcome) => this.answer(guard, handling, outcome));
    const routing = guard.route(handling);
    if (routing) void routing.then((answered) => answered || decide());
    else decide();
  }

  /** The one place that calls `next`: for a grant, and never with an error. */
  answer(guard: ConnectGuard, handling: Handling, outcome: Outcome): void {
    const { request, response, next } = handling;
    const result = this.#responder.conclude(outcome, {
      carrier: request,
      earlier: request.authorization,
      isUnderWay: () => !response.destroyed,
    });
    if (!result.authorization) {
      this.#refusals.refuse(handling, result, guard.plainText);
      return;
    }
    if (result.headers && !response.headersSent) setHeaders(response, result.headers);
    request.authorization = result.authorization;
    if (outcome.request?.method !== 'GET') keepReadable(request);
    guard.onGrant?.(handling, outcome);
    next();
  }

  #arrival(guard: ConnectGuard, handling: Handling): Arrival {
    const { request } = handling;
    const { withoutTenant } = guard;
    const facts = new HttpFacts(request);
    return {
      request,
      facts,
      token: (header) => tokenOf(request, header),
      queryTokens: (parameter) => tokensInQuery(facts, parameter),
      logins: () => this.#sources.logins(request),
      holder: (tenant, token) => this.#sources.holder(handling, tenant, token, guard.login),
      ask: (tenant, credentials) => guard.ask(tenant, facts, handling, credentials),
      withoutTenant: withoutTenant && (() => withoutTenant(facts)),
    };
  }
}
