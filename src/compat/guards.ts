// The guards of a Keycloak object, with what keycloak-connect's programs expect of them.

import type { RequestFacts } from '../claims/request-facts.ts';
import {
  LOGIN_DEMAND_OPTIONS,
  type LoginDemand,
  type LoginDemandOptions,
  parseLoginDemands,
} from '../config/login-demand.ts';
import { openTo, type Question, settled } from '../decision/question.ts';
import { entriesOf, rptOf } from '../decision/ruling.ts';
import { granted, type Verdict } from '../decision/verdict.ts';
import type { ConnectGuard, ConnectHost, Middleware, Route } from '../hosts/connect.ts';
import { isPreflight } from '../hosts/cors.ts';
import type { Gate } from '../hosts/gate.ts';
import { type GuardOptions, type GuardPermissions, pathGuard, permissionGuard } from '../hosts/guards.ts';
import { middlewareWithMetadata } from '../hosts/metadata-route.ts';
import type { Handling } from '../hosts/refusal.ts';
import { HttpFacts, tokenOf } from '../hosts/request.ts';
import type { Logins } from '../login/browser.ts';
import { hasNoSso } from '../login/no-sso.ts';
import { callbackRoute, everyRoute } from '../login/routes.ts';
import { copyOf, mergeEntries } from '../permissions.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { isObject } from '../util/json.ts';
import { checkTypos } from '../util/spelling.ts';
import { attachRpt } from './kauth.ts';
import { type Judge, roleJudge } from './role-guard.ts';
import type { GrantSources } from './sources.ts';

const ERROR_PAGE = granted('public-path', "The path is the login's error page.");
const NOBODY_THERE = openTo(granted('no-sso-session', 'Nobody is logged in at the provider.'));

export class Guards {
  readonly #gate: Gate;
  readonly #host: ConnectHost;
  readonly #logins: Logins;
  readonly #sources: GrantSources;
  readonly #legacyStatusCodes: boolean;

  constructor(gate: Gate, host: ConnectHost, logins: Logins, sources: GrantSources, legacyStatusCodes: boolean) {
    this.#gate = gate;
    this.#host = host;
    this.#logins = logins;
    this.#sources = sources;
    this.#legacyStatusCodes = legacyStatusCodes;
  }

  byPath(): Middleware {
    const { ask, withoutTenant } = pathGuard(this.#logins.tenants);
    // Guarding it would start the login that has just failed.
    const isErrorPage = ({ method, path }: RequestFacts): boolean =>
      path === this.#logins.settings.errorPath && (method === 'GET' || method === 'HEAD');
    const guard = this.#host.middleware({
      login: 'interactive',
      plainText: false,
      route: this.#unlessSeen(everyRoute(this.#logins)),
      ask: (tenant, facts) => (isErrorPage(facts) ? openTo(ERROR_PAGE) : ask(tenant, facts)),
      withoutTenant: async (facts) => (isErrorPage(facts) ? ERROR_PAGE : withoutTenant(facts)),
    });
    return middlewareWithMetadata(this.#logins.tenants, guard);
  }

  byPermission(permissions: GuardPermissions | undefined, options: GuardOptions = {}): Middleware {
    const { ask } = permissionGuard(permissions, options);
    const setsPermissions = (options.response_mode ?? 'permissions') === 'permissions';
    return this.#host.middleware({
      login: this.#legacyStatusCodes ? 'never' : 'interactive',
      plainText: this.#legacyStatusCodes,
      route: this.#unlessSeen(callbackRoute(this.#logins)),
      ask: (tenant, facts, { request }, credentials) => ask(tenant, facts, request, credentials),
      onGrant({ request }, outcome) {
        const tenant = outcome.realm;
        const rpt = rptOf(outcome);
        if (setsPermissions) Object.assign(request, { permissions: mergeEntries(entriesOf(outcome)).map(copyOf) });
        if (rpt && tenant) attachRpt(request, tenant, tokenOf(request, tenant.config.client['token-header']), rpt);
      },
    });
  }

  protect(spec: unknown, options?: LoginDemandOptions): Middleware {
    // keycloak-connect ignores a second argument, such as the index from `roles.map(…)`.
    const given = isObject(options) ? options : {};
    checkTypos('protect()', given, LOGIN_DEMAND_OPTIONS);
    return this.#byCaller(roleJudge(spec), 'interactive', parseLoginDemands('protect()', given));
  }

  checkSso(): Middleware {
    return this.#byCaller(roleJudge(undefined), 'silent');
  }

  /** A guard that asks for no permission. After `middleware()` it answers in the same tick, as keycloak-connect's do. */
  #byCaller(judge: Judge, login: 'interactive' | 'silent', demands?: readonly LoginDemand[]): Middleware {
    const logins = this.#logins;
    const route = this.#unlessSeen(callbackRoute(logins));
    logins.tenants.check('tokens');

    const guardWith = (begun?: MaybePromise<Verdict>): ConnectGuard => ({
      login,
      plainText: true,
      route,
      ask(tenant, _facts, handling, credentials): Question {
        const isNobody = login === 'silent' && credentials.token === undefined && !credentials.failure;
        if (isNobody && hasNoSso({ logins, tenant, ...handling })) return NOBODY_THERE;
        return {
          demands,
          plans: async (caller) =>
            caller ? [settled(await (begun ?? judge({ tenant, credentials, caller }, handling)))] : [],
        };
      },
    });
    const guard = guardWith();

    return (request, response, next) => {
      const handling: Handling = { request, response, next };
      const known = demands ? undefined : this.#sources.known(handling);
      const facts = known && new HttpFacts(request);
      const verdict = known && facts && !isPreflight(facts) ? judge(known, handling) : undefined;
      if (isPromise(verdict)) this.#host.handle(guardWith(verdict), handling);
      else if (known && facts && verdict) this.#host.answer(guard, handling, this.#gate.accept(verdict, known, facts));
      else this.#host.handle(guard, handling);
    };
  }

  /** Where `middleware()` has not answered the login's paths, a guard does. */
  #unlessSeen(route: Route): Route {
    return (handling) =>
      this.#logins.hooks.keepsLogins() && !this.#sources.hasSeen(handling.request) ? route(handling) : undefined;
  }
}
