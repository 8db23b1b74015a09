// Guards for the hosts that serve bearer tokens alone.
import type { RequestFacts } from '../claims/request-facts.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import type { Use } from '../tenants/tenant.ts';
import type { Gate } from './gate.ts';
import { type Guard, type GuardOptions, type GuardPermissions, pathGuard, permissionGuard } from './guards.ts';
import { tokenIn, tokensInQuery } from './headers.ts';
import { checkWithMetadata } from './metadata-route.ts';
import type { Conclusion, Progress, Responder } from './responder.ts';

/** One request, as its host presents it. */
export interface Visit<Native> extends Progress {
  /** What the application's functions are given. */
  readonly request: Native;
  readonly facts: RequestFacts;
}

/** Never rejects. */
export type Check<Native> = (visit: Visit<Native>) => Promise<Conclusion>;

export class BearerHost {
  readonly #gate: Gate;
  readonly #responder: Responder;
  readonly #selector: TenantSelector;
  /** Throws a ConfigError if a guard of that use cannot work. */
  readonly prepare: (use: Use) => void;

  constructor(gate: Gate, responder: Responder, selector: TenantSelector, prepare: (use: Use) => void) {
    this.#gate = gate;
    this.#responder = responder;
    this.#selector = selector;
    this.prepare = prepare;
  }

  byPath(): Check<unknown> {
    return checkWithMetadata(this.#selector, this.#check(pathGuard(this.#selector)));
  }

  /** `where` names the caller in errors. */
  byPermission<Native>(
    where: string,
    permissions: GuardPermissions<Native> | undefined,
    options: GuardOptions<Native> = {},
  ): Check<Native> {
    const guard = permissionGuard(permissions, options, where);
    this.prepare('permissions');
    return this.#check(guard);
  }

  #check<Native>({ ask, withoutTenant }: Guard<Native>): Check<Native> {
    return async (visit) => {
      const { request, facts } = visit;
      const outcome = await this.#gate.decide({
        request,
        facts,
        token: (header) => tokenIn(facts.headerValues(header), header),
        queryTokens: (parameter) => tokensInQuery(facts, parameter),
        ask: (tenant, credentials) => ask(tenant, facts, request, credentials),
        withoutTenant: withoutTenant && (() => withoutTenant(facts)),
      });
      return this.#responder.conclude(outcome, visit);
    };
  }
}
