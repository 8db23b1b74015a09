import type { Claims } from '../claims/provider.ts';
import type { Announcer } from '../decision/announcer.ts';
import type { Wanted } from '../decision/by-permission.ts';
import type { Decision } from '../decision/decision.ts';
import { checkAudience, type Permissions, parseRequirements } from '../decision/requirement.ts';
import { type Ruling, rulingOf } from '../decision/ruling.ts';
import { NO_TOKEN, verdictOfError } from '../decision/verdict.ts';
import { ConfigError } from '../errors.ts';
import { checkOptions } from '../util/spelling.ts';
import { type TenantChoice, type TenantSelector, unknownIssuer } from './selector.ts';

export interface AuthorizeRequest {
  /** An access token or an RPT, without the scheme. */
  readonly token: string | undefined;
  readonly permissions: Permissions;
  /** Pushed over those of the global claim points. */
  readonly claims?: Claims;
  /** The client id of the resource server to ask. Default: this client. */
  readonly resource_server_id?: string;
  /** Default: the tenant whose issuer the token names. */
  readonly tenant?: TenantChoice;
}

async function decide(
  selector: TenantSelector,
  choice: TenantChoice,
  token: string | undefined,
  wanted: Wanted,
): Promise<Ruling> {
  const byToken = choice || token === undefined ? undefined : selector.byToken(token);
  const tenant = byToken ?? selector.byChoice(choice);
  if (!tenant && token !== undefined) throw unknownIssuer();
  if (!tenant) return rulingOf(NO_TOKEN, undefined, undefined);
  const { enforcer, users } = tenant;
  const credentials = { token, answersChallenges: false };
  const ask = () => enforcer.byPermission(undefined, wanted);
  return users.during(() => enforcer.decide({ request: undefined, credentials, ask, startedAt: performance.now() }));
}

/** A decision without an HTTP request. Rejects only for arguments or a configuration that cannot work. */
export async function authorize(
  announcer: Announcer,
  selector: TenantSelector,
  request: AuthorizeRequest,
): Promise<Decision> {
  checkOptions('authorize()', request, ['token', 'permissions', 'claims', 'resource_server_id', 'tenant']);
  const { token, claims, resource_server_id: audience } = request;
  if (typeof (token ?? '') !== 'string') throw new ConfigError('authorize(): "token" must be a string.');
  checkAudience('authorize()', audience);
  const required = parseRequirements(request.permissions);
  selector.check('permissions');
  const wanted = { required, claims: claims === undefined ? undefined : () => claims, audience };
  const ruling = await announcer.trace(() =>
    decide(selector, request.tenant, token || undefined, wanted).catch((error: unknown) =>
      rulingOf(verdictOfError(error), undefined, undefined),
    ),
  );
  return announcer.announce(ruling);
}
