// Whether a login is strong and recent enough (RFC 9470). It is loaded with the first request that has a demand.
import type { RequestFacts } from '../claims/request-facts.ts';
import type { Config } from '../config/config.ts';
import type { LoginDemand, NeededLogin } from '../config/login-demand.ts';
import type { TokenClaims } from '../principal.ts';
import { Slot } from '../util/slot.ts';
import type { Caller } from './caller.ts';
import { denied, type Verdict } from './verdict.ts';

export interface LoginCheck {
  /** Undefined if no login could meet the demands. */
  readonly needed: NeededLogin | undefined;
  /** Set if the caller falls short. */
  readonly refusal: Verdict | undefined;
}

const CONFLICT = denied(
  'acr-values-conflict',
  'The rules and guards of this request have no "acr-values" in common, so no login can pass. List the stronger levels in the wider rule too.',
);

/** What a request's earlier guards asked. A challenge names that too, or a client would go from one to the other. */
const metEarlier = new Slot<{ readonly token: string; readonly demands: readonly LoginDemand[] }>();

function allOf(demands: readonly LoginDemand[]): NeededLogin | undefined {
  const [first, ...others] = demands.map((demand) => demand['acr-values']).filter((values) => values !== undefined);
  const acrValues = first?.filter((value) => others.every((values) => values.includes(value)));
  const ages = demands.flatMap((demand) => demand['max-age'] ?? []);
  return acrValues?.length === 0 ? undefined : { acrValues, maxAge: ages.length ? Math.min(...ages) : undefined };
}

/** Why a token with these claims falls short, if it does. `tolerance` is in seconds. */
export function shortfallOf(
  { acrValues, maxAge }: NeededLogin,
  { acr, auth_time: loggedInAt, iat }: TokenClaims,
  tolerance: number,
): string | undefined {
  if (acrValues && typeof acr !== 'string') return 'The token has no "acr". Its client needs the client scope "acr".';
  if (acrValues && !acrValues.includes(acr as string))
    return `The token's "acr" is ${JSON.stringify(acr)}, and not one of ${JSON.stringify(acrValues)}.`;
  if (maxAge === undefined) return undefined;
  if (typeof loggedInAt !== 'number')
    return 'The token has no "auth_time". That takes a login in a browser, and the client scope "basic".';
  const now = Math.floor(Date.now() / 1000);
  // `iat` is by the issuer's clock, which may be ahead of ours.
  if (loggedInAt > Math.max(now, typeof iat === 'number' ? iat : 0) + tolerance)
    return 'The token\'s "auth_time" is in the future.';
  const age = now - loggedInAt;
  return age > maxAge + tolerance ? `The login is ${age} s old, and "max-age" is ${maxAge}.` : undefined;
}

export function checkLogin(
  own: readonly LoginDemand[],
  caller: Caller | undefined,
  { client }: Config,
  request: RequestFacts | undefined,
): LoginCheck {
  const carrier = request?.carrier;
  if (!caller) return { needed: allOf(own), refusal: undefined };
  const { raw: token, claims } = caller.token;
  const earlier = carrier && metEarlier.get(carrier);
  const demands = earlier?.token === token ? [...earlier.demands, ...own] : own;
  const needed = allOf(demands);
  if (!needed) return { needed, refusal: CONFLICT };
  const reason = shortfallOf(needed, claims, client['clock-tolerance']);
  if (reason)
    return { needed, refusal: { outcome: 'unauthenticated', code: 'insufficient-authentication', reason, needed } };
  if (carrier) metEarlier.set(carrier, { token, demands });
  return { needed, refusal: undefined };
}
