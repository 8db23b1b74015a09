// The path enforcer and the route guard, for any host.
import type { IncomingMessage } from 'node:http';
import type { Claims } from '../claims/provider.ts';
import type { RequestFacts } from '../claims/request-facts.ts';
import { LOGIN_DEMAND_OPTIONS, type LoginDemandOptions, parseLoginDemands } from '../config/login-demand.ts';
import { ANONYMOUS, type Credentials } from '../decision/caller.ts';
import type { Question } from '../decision/question.ts';
import { checkAudience, type Permissions, parseRequirements } from '../decision/requirement.ts';
import { NO_TOKEN, type Verdict } from '../decision/verdict.ts';
import { ConfigError } from '../errors.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import type { MaybePromise } from '../util/async.ts';
import { checkOptions } from '../util/spelling.ts';

/** What one kind of guard asks. `Native` is what its host hands to the application's functions. */
export interface Guard<Native> {
  ask(tenant: Tenant, facts: RequestFacts, native: Native, credentials: Credentials): MaybePromise<Question>;
  /** For a request that belongs to no tenant. Without it, such a request gets 401. */
  readonly withoutTenant?: (facts: RequestFacts) => Promise<Verdict>;
}

export interface GuardOptions<Req = IncomingMessage> extends LoginDemandOptions {
  /** Claims to push, over those of the global claim points. */
  readonly claims?: (request: Req) => MaybePromise<Claims | undefined>;
  /** The client id of the resource server to ask. Default: this client. */
  readonly resource_server_id?: string;
  /** `token` also obtains an RPT. Every mode is checked in full. Default: `permissions`. */
  readonly response_mode?: 'permissions' | 'token' | 'decision';
}

/** A function that gives nothing denies. */
export type GuardPermissions<Req = IncomingMessage> =
  Permissions | ((request: Req) => MaybePromise<Permissions | undefined | null>);

const RESPONSE_MODES: readonly unknown[] = ['permissions', 'token', 'decision'];

const byPath = ({ enforcer }: Tenant, facts: RequestFacts): MaybePromise<Question> => enforcer.byPath(facts);

export function pathGuard(selector: TenantSelector): { ask: typeof byPath } & Required<Guard<unknown>> {
  return {
    ask: byPath,
    // Such a request may pass only where every tenant would let anyone through.
    async withoutTenant(request) {
      let verdict = NO_TOKEN;
      for (const tenant of selector.enabled()) {
        const ask = (): MaybePromise<Question> => byPath(tenant, request);
        ({ verdict } = await tenant.enforcer.decide({
          request,
          credentials: ANONYMOUS,
          ask,
          startedAt: performance.now(),
        }));
        if (verdict.outcome !== 'granted') break;
      }
      return verdict;
    },
  };
}

export function permissionGuard<Req>(
  permissions: GuardPermissions<Req> | undefined,
  options: GuardOptions<Req>,
  where = 'enforcer()',
): Guard<Req> {
  checkOptions(where, options, ['claims', 'resource_server_id', 'response_mode', ...LOGIN_DEMAND_OPTIONS]);
  const demands = parseLoginDemands(where, options);
  const { claims, resource_server_id: audience, response_mode: mode = 'permissions' } = options;
  if (claims !== undefined && typeof claims !== 'function')
    throw new ConfigError(`${where}: "claims" must be a function of the request.`);
  if (!RESPONSE_MODES.includes(mode))
    throw new ConfigError(`${where}: "response_mode" must be one of ${RESPONSE_MODES.join(', ')}.`);
  checkAudience(where, audience);
  const required = typeof permissions === 'function' ? permissions : parseRequirements(permissions);
  return {
    ask: ({ enforcer }, facts, request) =>
      enforcer.byPermission(facts, {
        required: typeof required === 'function' ? () => required(request) : required,
        claims: claims && (() => claims(request)),
        audience,
        demands,
        wantsRpt: mode === 'token',
      }),
  };
}
