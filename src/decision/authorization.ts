import type { Claims } from '../claims/provider.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import { copyOf, type GrantedPermission, mergeEntries, type Need, satisfies, whichAreMet } from '../permissions.ts';
import type { Principal, TokenClaims } from '../principal.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { checkOptions } from '../util/spelling.ts';
import type { Answer } from './answer.ts';
import { withOwn } from './contexts.ts';
import type { Enforcer } from './enforcer.ts';
import { inheritedContext, type Passage, readingsOf } from './inherited-context.ts';
import { type Context, type Question, settled } from './question.ts';
import { type Permission, type Permissions, parseRequirements, type Requirement } from './requirement.ts';
import { entriesOf, type Ruling, rptOf } from './ruling.ts';
import { denied, granted, type Verdict } from './verdict.ts';

export interface CheckOptions {
  /** Pushed over the claims that the request was decided with. */
  readonly claims?: Claims;
}

export interface ListOptions extends CheckOptions {
  /** Only resources of this type. */
  readonly type?: string;
  /** Only resources on which this scope is granted. */
  readonly scope?: string;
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
  /** Keycloak's entries for what has been established during this request, and has not ended since. */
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
  /** Keycloak's entries for all that the caller is granted, own and shared resources too. Rejects if it cannot tell. */
  list(options?: ListOptions): Promise<GrantedPermission[]>;
  /** The provider's UserInfo, cached with the token. Undefined for an anonymous caller. */
  userInfo(): Promise<TokenClaims | undefined>;
}

/** With the cache off, the longest that a request under way goes by its own answers, in ms. */
const UNCACHED_LIFESPAN_MS = 30_000;

interface Established {
  readonly ruling: Ruling;
  /** Epoch ms. */
  readonly at: number;
}

const NONE_ASKED = denied('permission-denied', 'The resource server has none of the resources.');

const LISTED = granted('permission-granted', 'A handler listed what is granted.');

function checkListOptions(options: ListOptions): void {
  checkOptions('list()', options, ['type', 'scope', 'claims']);
  const { type, scope } = options;
  if (type !== undefined && (typeof type !== 'string' || !/^[^#\p{Cc}]{1,255}$/u.test(type)))
    throw new ConfigError('list(): "type" must be the type of a resource, without "#".');
  if (scope !== undefined && (typeof scope !== 'string' || scope === ''))
    throw new ConfigError('list(): "scope" must be the name of a scope.');
}

/** What both lists grant. */
function inBoth(one: readonly GrantedPermission[], other: readonly GrantedPermission[]): GrantedPermission[] {
  const others = new Map(other.map(({ rsid, scopes = [] }) => [rsid, scopes]));
  return one.flatMap((entry) => {
    const scopes = entry.scopes?.filter((scope) => others.get(entry.rsid)?.includes(scope));
    return others.has(entry.rsid) && scopes?.length !== 0 ? [{ ...entry, ...(scopes && { scopes }) }] : [];
  });
}

const answersOf = ({ stages }: Ruling): Answer[] => stages.flatMap(({ grants }) => grants?.answers ?? []);

function throwIfUndecided({ outcome, code, reason, status = 400, cause }: Verdict): void {
  if (outcome === 'unavailable')
    throw cause instanceof EnforcerError ? cause : new EnforcerError(code, reason, { cause });
  if (outcome === 'invalid-request') throw new Refusal(status, code, reason);
}

/** Whether the name is known to mean what the need is about. A user's resource can have any name, even another's id. */
function means(resource: string, { id, name, ownsName }: Need): boolean {
  return name === resource && (id === undefined || ownsName === true);
}

export class RequestAuthorization implements Authorization {
  readonly #enforcer: Enforcer | undefined;
  readonly #ruling: Ruling;
  readonly #isUnderWay: () => boolean;
  readonly #earlier: RequestAuthorization | undefined;
  /** The guard's own ruling comes first. */
  readonly #established: [Established, ...Established[]];

  /** `earlier` is what another guard left on the request. `isUnderWay` tells whether it is still being answered. */
  constructor(enforcer: Enforcer | undefined, ruling: Ruling, earlier: unknown, isUnderWay: () => boolean) {
    this.#enforcer = enforcer;
    this.#ruling = ruling;
    this.#isUnderWay = isUnderWay;
    this.#earlier = earlier instanceof RequestAuthorization ? earlier : undefined;
    this.#established = [{ ruling, at: Date.now() }];
  }

  get principal(): Principal | undefined {
    return this.#ruling.caller?.principal;
  }

  get tenant(): string | undefined {
    return this.#ruling.realm?.id;
  }

  get accessToken(): string | undefined {
    return this.#ruling.caller?.token.raw;
  }

  get rpt(): string | undefined {
    return rptOf(this.#ruling);
  }

  get permissions(): readonly GrantedPermission[] {
    return mergeEntries(this.#entries());
  }

  hasPermission(resource: string, scope?: string): boolean {
    const entries = this.#entries();
    const scopes = scope === undefined ? [] : [scope];
    const holds = (id: string | undefined): boolean => satisfies(entries, { id, name: resource, scopes, match: 'all' });
    const needs = this.#known().flatMap(({ ruling }) => ruling.stages.flatMap(({ plan }) => plan.needs));
    return (
      typeof resource === 'string' && (holds(resource) || needs.some((need) => means(resource, need) && holds(need.id)))
    );
  }

  hasResourcePermission(resource: string): boolean {
    return this.hasPermission(resource);
  }

  hasScopePermission(scope: string): boolean {
    return this.#entries().some(({ scopes }) => scopes?.includes(scope));
  }

  async check(permissions: Permissions, options: CheckOptions = {}): Promise<boolean> {
    return (await this.#ask(parseRequirements(permissions), options)).every(Boolean);
  }

  async filter<Item extends Permission>(permissions: readonly Item[], options: CheckOptions = {}): Promise<Item[]> {
    const items = [...permissions];
    const answers = items.length ? await this.#ask(parseRequirements(items), options) : [];
    return items.filter((_, index) => answers[index]);
  }

  async list(options: ListOptions = {}): Promise<GrantedPermission[]> {
    checkListOptions(options);
    const enforcer = this.#enforcer;
    if (!enforcer) return [];
    const { audience } = this.#ruling;
    const { type, scope, claims } = options;
    const passages = this.#passages();
    const lists: (readonly GrantedPermission[])[] = [];
    const { verdict } = await this.#conclude(enforcer, async (caller) => {
      for (let reading = 0; caller && reading < readingsOf(passages); reading++) {
        const { token } = caller;
        const context = await this.#contextOf(enforcer, passages, reading, claims, token);
        lists.push(await enforcer.list({ token, audience, claims: context?.claims, type, scope }));
      }
      return [settled(LISTED)];
    });
    const entries = verdict.outcome === 'granted' ? lists.reduce(inBoth) : [];
    // Without the claims, since a list is often sent on to a page.
    return entries.map(({ claims: _, ...entry }) => copyOf(entry));
  }

  async userInfo(): Promise<TokenClaims | undefined> {
    const { caller } = this.#ruling;
    return caller && this.#enforcer?.callers.userInfo(caller);
  }

  /** Leaves the tokens out. */
  toJSON(): object {
    return { principal: this.principal, tenant: this.tenant, permissions: this.permissions };
  }

  /** This guard's and the earlier ones', in order. */
  #chain(): RequestAuthorization[] {
    return this.#earlier ? [...this.#earlier.#chain(), this] : [this];
  }

  #passages(): Passage[] {
    return this.#chain().map((each) => ({
      enforcer: each.#enforcer,
      ruling: each.#ruling,
      isFresh: each.#standing(each.#established[0])?.length === answersOf(each.#ruling).length,
    }));
  }

  /** What was established for this caller at this resource server. */
  #known(): Established[] {
    const { realm, caller, audience } = this.#ruling;
    return this.#chain()
      .flatMap((each) => each.#established)
      .filter(
        ({ ruling }) =>
          ruling.realm === realm && ruling.audience === audience && ruling.caller?.token.hash === caller?.token.hash,
      );
  }

  /** Its answers that the cache would still keep, or that serve the request under way. Undefined past the lifespan. */
  #standing({ ruling, at }: Established): Answer[] | undefined {
    const now = Date.now();
    const lifespan = ruling.realm?.config.enforcer['decision-cache'].lifespan || UNCACHED_LIFESPAN_MS;
    if (now >= at + lifespan) return undefined;
    return answersOf(ruling).filter(
      ({ lease }) => lease.holds(now) || (this.#isUnderWay() && !lease.isInvalidatedSince(at)),
    );
  }

  /** What is known to be granted now. */
  #entries(): GrantedPermission[] {
    const { caller } = this.#ruling;
    if (!caller || !this.#enforcer?.callers.isLive(caller)) return [];
    return this.#known()
      .filter(({ at }) => caller.token.rejectedUntil <= at)
      .flatMap((established) => this.#standing(established) ?? [])
      .flatMap(({ entries }) => entries);
  }

  async #ask(requirements: readonly Requirement[], options: CheckOptions): Promise<boolean[]> {
    checkOptions('check() and filter()', options, ['claims']);
    const passages = this.#passages();
    let answers = requirements.map(() => this.#enforcer !== undefined);
    for (let reading = 0; this.#enforcer && reading < readingsOf(passages); reading++) {
      const found = await this.#askUnder(this.#enforcer, passages, reading, requirements, options);
      answers = answers.map((answer, index) => answer && found[index] === true);
    }
    return answers;
  }

  /** Nothing that the request has established is reused: only the cache knows with which claims, and until when. */
  async #askUnder(
    enforcer: Enforcer,
    passages: readonly Passage[],
    reading: number,
    requirements: readonly Requirement[],
    { claims }: CheckOptions,
  ): Promise<boolean[]> {
    let needs: (Need | undefined)[] = [];
    const plans: Question['plans'] = async (caller) => {
      needs = await enforcer.needsOf(requirements, caller, this.#ruling.audience);
      const asked = needs.filter((need) => need !== undefined);
      const verdict = asked.length === 0 ? NONE_ASKED : undefined;
      return [
        { needs: asked, verdict, context: (token) => this.#contextOf(enforcer, passages, reading, claims, token) },
      ];
    };

    let answers: boolean[] = [];
    const count = (ruling: Ruling): Ruling => {
      if (ruling.verdict.outcome !== 'granted' && ruling.verdict.code !== NONE_ASKED.code) return ruling;
      answers = whichAreMet(entriesOf(ruling), needs);
      const reason = `${answers.filter(Boolean).length} of the ${answers.length} permissions that a handler asked for are granted.`;
      const verdict = answers.every(Boolean) ? granted('permission-granted', reason) : denied(NONE_ASKED.code, reason);
      return { ...ruling, verdict };
    };
    const ruling = await this.#conclude(enforcer, plans, count);
    // What holds under other claims, or under one reading of several, says nothing of this request.
    if (claims === undefined && readingsOf(passages) === 1) this.#established.push({ ruling, at: Date.now() });
    return answers;
  }

  async #contextOf(
    enforcer: Enforcer,
    passages: readonly Passage[],
    reading: number,
    claims: Claims | undefined,
    token: VerifiedToken | undefined,
  ): Promise<Context | undefined> {
    const inherited = await inheritedContext(passages, { enforcer, ruling: this.#ruling }, reading, token);
    return claims ? withOwn(inherited, claims) : inherited;
  }

  /** Puts a handler's question for this request's caller. Throws if it cannot be decided. */
  async #conclude(enforcer: Enforcer, plans: Question['plans'], reword = (ruling: Ruling) => ruling): Promise<Ruling> {
    const { request, audience, place } = this.#ruling;
    const { token, sender, session } = this.#ruling.credentials;
    const credentials = { token, sender, session: session && { idToken: session.idToken }, answersChallenges: false };
    const ask = (): Question => ({ audience, place, plans });
    const ruling = await enforcer.conclude({ request, credentials, ask, startedAt: performance.now() }, reword);
    throwIfUndecided(ruling.verdict);
    return ruling;
  }
}
