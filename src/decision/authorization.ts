import type { Claims } from '../claims/provider.ts';
import { withGuardClaims } from '../claims/pushed-claims.ts';
import { EnforcerError, Refusal } from '../errors.ts';
import { type GrantedPermission, mergeEntries, satisfies } from '../permissions.ts';
import type { Principal, TokenClaims } from '../principal.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { checkOptions } from '../util/spelling.ts';
import type { Steps } from '../util/steps.ts';
import { addClaims, needsOf } from './by-permission.ts';
import { Evaluation } from './evaluation.ts';
import type { Pipeline } from './pipeline.ts';
import { type Permission, type Permissions, parseRequirements, type Requirement } from './requirement.ts';
import { authenticate, establish, resolveClaims } from './steps.ts';
import { denied, granted, NO_TOKEN, type Verdict } from './verdict.ts';

export interface CheckOptions {
  /** Pushed over the claims that the request was decided with. */
  readonly claims?: Claims;
}

/** `req.authorization`: who is calling, what is known to be granted, and a way to ask for more. */
export interface Authorization {
  /** Undefined for an anonymous caller. */
  readonly principal: Principal | undefined;
  /** Undefined only for an anonymous caller that belongs to no tenant. */
  readonly tenant: string | undefined;
  /** The caller's verified token. */
  readonly accessToken: string | undefined;
  /** The RPT that a guard with `response_mode: 'token'` obtained. */
  readonly rpt: string | undefined;
  /** Keycloak's entries for what has been established during this request. */
  readonly permissions: readonly GrantedPermission[];
  /** `resource` is a name or an id. Tells only what is known, and never asks. */
  hasPermission(resource: string, scope?: string): boolean;
  hasResourcePermission(resource: string): boolean;
  /** Whether the scope is known to be granted on some resource. */
  hasScopePermission(scope: string): boolean;
  /** Whether all of `permissions` are granted. Rejects if that cannot be decided. */
  check(permissions: Permissions, options?: CheckOptions): Promise<boolean>;
  /** Those of `permissions` that are granted, asked for in batches. Rejects if that cannot be decided. */
  filter<Item extends Permission>(permissions: readonly Item[], options?: CheckOptions): Promise<Item[]>;
  /** The provider's UserInfo, cached with the token. Undefined for an anonymous caller. */
  userInfo(): Promise<TokenClaims | undefined>;
}

export class RequestAuthorization implements Authorization {
  readonly #pipeline: Pipeline;
  readonly #evaluation: Evaluation;
  #entries: readonly GrantedPermission[];
  #merged: readonly GrantedPermission[] | undefined;
  /** The claims that the request was decided with, if a guard resolved any. */
  readonly #decidedWith: Pick<Evaluation, 'claims' | 'pushes'> | undefined;

  /** `earlier` is what another guard left on the request. */
  constructor(pipeline: Pipeline, evaluation: Evaluation, earlier: unknown) {
    this.#pipeline = pipeline;
    this.#evaluation = evaluation;
    this.#entries = evaluation.entries;
    this.#decidedWith = evaluation.needs.length > 0 ? evaluation : undefined;
    if (!(earlier instanceof RequestAuthorization)) return;
    const { tenant, token, audience } = earlier.#evaluation;
    if (tenant !== evaluation.tenant || token?.hash !== evaluation.token?.hash || audience !== evaluation.audience)
      return;
    this.#entries = [...earlier.#entries, ...evaluation.entries];
    const before = earlier.#decidedWith;
    const { route, guardClaims } = evaluation;
    // A route guard knows nothing of the path's claims, and adds only its own to them.
    if (before && !(route && this.#decidedWith))
      this.#decidedWith = guardClaims ? { claims: withGuardClaims(before.claims, guardClaims), pushes: true } : before;
  }

  get principal(): Principal | undefined {
    return this.#evaluation.principal;
  }

  get tenant(): string | undefined {
    return this.#evaluation.tenant?.id;
  }

  get accessToken(): string | undefined {
    return this.#evaluation.token?.raw;
  }

  get rpt(): string | undefined {
    return this.#evaluation.rpt;
  }

  get permissions(): readonly GrantedPermission[] {
    this.#merged ??= mergeEntries(this.#entries);
    return this.#merged;
  }

  hasPermission(resource: string, scope?: string): boolean {
    if (typeof resource !== 'string') return false;
    const { needs } = this.#evaluation;
    // A user's resource can have the name of one of the server's, and must not pass for it.
    const id = needs.some(({ name, ownsName }) => name === resource && ownsName === false) ? '' : undefined;
    return satisfies(this.#entries, { id, name: resource, scopes: scope === undefined ? [] : [scope], match: 'all' });
  }

  hasResourcePermission(resource: string): boolean {
    return this.hasPermission(resource);
  }

  hasScopePermission(scope: string): boolean {
    return this.#entries.some(({ scopes }) => scopes?.includes(scope));
  }

  async check(permissions: Permissions, options: CheckOptions = {}): Promise<boolean> {
    return (await this.#ask(parseRequirements(permissions), options)).every(Boolean);
  }

  async filter<Item extends Permission>(permissions: readonly Item[], options: CheckOptions = {}): Promise<Item[]> {
    const items = [...permissions];
    const answers = items.length ? await this.#ask(parseRequirements(items), options) : [];
    return items.filter((_, index) => answers[index]);
  }

  async userInfo(): Promise<TokenClaims | undefined> {
    const { tenant, token } = this.#evaluation;
    return token && tenant?.identities.userInfo(token);
  }

  /** Leaves the tokens out. */
  toJSON(): object {
    return { principal: this.principal, tenant: this.tenant, permissions: this.permissions };
  }

  async #ask(requirements: readonly Requirement[], options: CheckOptions): Promise<boolean[]> {
    checkOptions('check() and filter()', options, ['claims']);
    const answers = requirements.map(() => false);
    const { facts, tenant, rawToken, session, audience, route, pattern, serverPattern } = this.#evaluation;
    if (!tenant) return answers;

    const evaluation = Object.assign(new Evaluation(facts), {
      tenant,
      rawToken,
      session,
      audience,
      route,
      pattern,
      serverPattern,
    });
    const decision = await this.#pipeline.conclude(
      evaluation,
      this.#steps(tenant, evaluation, requirements, answers, options),
    );
    const { outcome, code, reason, status, cause } = decision;
    if (outcome === 'unavailable')
      throw cause instanceof EnforcerError ? cause : new EnforcerError(code, reason, { cause });
    if (outcome === 'invalid-request') throw new Refusal(status, code, reason);
    if (options.claims === undefined) {
      this.#entries = [...this.#entries, ...evaluation.entries];
      this.#merged = undefined;
    }
    return answers;
  }

  /** Fills in `answers`. */
  *#steps(
    tenant: Tenant,
    evaluation: Evaluation,
    requirements: readonly Requirement[],
    answers: boolean[],
    { claims }: CheckOptions,
  ): Steps<Verdict> {
    tenant.prepare('permissions');
    if (evaluation.rawToken === undefined) return NO_TOKEN;
    const token = yield* authenticate(tenant, evaluation, evaluation.rawToken);
    const needs = yield* needsOf(tenant, evaluation, requirements);
    // What was granted under the request's claims says nothing of other claims.
    const known = claims === undefined ? this.#entries : [];
    evaluation.needs = needs.filter((need) => need !== undefined).filter((need) => !satisfies(known, need));
    if (this.#decidedWith)
      Object.assign(evaluation, { claims: this.#decidedWith.claims, pushes: this.#decidedWith.pushes });
    else yield* resolveClaims(tenant, evaluation);
    yield* addClaims(evaluation, claims && (() => claims));
    const entries = [...known, ...(evaluation.needs.length ? yield* establish(tenant, evaluation, token) : [])];
    for (const [index, need] of needs.entries()) answers[index] = need !== undefined && satisfies(entries, need);
    const reason = `${answers.filter(Boolean).length} of the ${answers.length} permissions that a handler asked for are granted.`;
    return answers.every(Boolean) ? granted('permission-granted', reason) : denied('permission-denied', reason);
  }
}
