// From an outcome to what every host does next: pass with an authorization, or send a reply.
import type { Announcer } from '../decision/announcer.ts';
import { type Authorization, RequestAuthorization } from '../decision/authorization.ts';
import type { Advertised } from '../decision/challenge.ts';
import { answerOf, toDecision } from '../decision/decision.ts';
import { passes, type Ruling } from '../decision/ruling.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import { Slot } from '../util/slot.ts';
import { corsHeaders, PREFLIGHT, preflightHeaders } from './cors.ts';
import type { Outcome } from './gate.ts';
import { type HeaderValues, problemOf, type Reply, uncached } from './reply.ts';

export interface Pass {
  readonly authorization: Authorization;
  /** To add to the handler's answer. */
  readonly headers: HeaderValues | undefined;
}

export type Conclusion = Pass | Reply;

/** What a host tells of a request's way through its guards. */
export interface Progress {
  /** The object that is the same at each guard of the request. */
  readonly carrier: object;
  /** What stands where a guard leaves its authorization. */
  readonly earlier: unknown;
  /** Whether the request is still being answered. */
  readonly isUnderWay: () => boolean;
}

/** Other middleware may overwrite `req.authorization`, and must not make an earlier guard's claims vanish with it. */
const withClaims = new Slot<RequestAuthorization>();

/** Each of its methods announces the decision. */
export class Responder {
  readonly #announcer: Announcer;
  readonly #selector: TenantSelector;
  readonly #legacyStatusCodes: boolean;

  constructor(announcer: Announcer, selector: TenantSelector, legacyStatusCodes: boolean) {
    this.#selector = selector;
    this.#announcer = announcer;
    this.#legacyStatusCodes = legacyStatusCodes;
  }

  conclude(outcome: Outcome, { carrier, earlier, isUnderWay }: Progress): Conclusion {
    if (!passes(outcome)) return this.refusal(outcome);
    if (outcome.verdict === PREFLIGHT) return this.preflight(outcome);
    if (this.#announcer.isHeard) this.#announcer.announce(outcome);
    const tenant = outcome.realm;
    const kept = withClaims.get(carrier);
    const authorization = new RequestAuthorization(tenant?.enforcer, outcome, kept ?? earlier, isUnderWay);
    if (kept || outcome.stages.some(({ plan }) => plan.context)) withClaims.set(carrier, authorization);
    return { authorization, headers: tenant?.config.client['enable-cors'] ? corsHeaders(200, outcome) : undefined };
  }

  preflight(ruling: Ruling): Reply {
    if (this.#announcer.isHeard) this.#announcer.announce(ruling);
    return { status: 204, headers: preflightHeaders(ruling) };
  }

  /** For a request that belongs to no tenant. */
  #advertised(): Advertised {
    const clients = this.#selector.byIssuer().map(({ client }) => client);
    const dpop = clients.every((client) => client.dpop === clients[0]?.dpop) ? clients[0]?.dpop : 'allowed';
    return { dpop, 'resource-metadata': clients.find((client) => client['resource-metadata'])?.['resource-metadata'] };
  }

  refusal(ruling: Ruling): Reply {
    const usual = answerOf(ruling, ruling.realm ? undefined : this.#advertised());
    // A ticket, or what a login lacks, is no use to a client without its 401.
    const { ticket, code } = ruling.verdict;
    const isLegacy =
      this.#legacyStatusCodes && usual.status !== 302 && !ticket && code !== 'insufficient-authentication';
    const { status, headers } = isLegacy ? { status: 403, headers: {} } : usual;
    const decision = toDecision(ruling, { status, headers: { ...headers, ...corsHeaders(status, ruling) } });
    this.#announcer.announce(ruling, decision);
    return ruling.redirect ? uncached(status, decision.headers) : problemOf(decision);
  }
}
