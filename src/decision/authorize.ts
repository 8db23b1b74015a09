import type { Claims } from '../claims/provider.ts';
import { ConfigError } from '../errors.ts';
import { type TenantChoice, type TenantSelector, unknownIssuer } from '../tenants/selector.ts';
import { checkOptions } from '../util/spelling.ts';
import type { Steps } from '../util/steps.ts';
import { decideByPermission, type PermissionRequest } from './by-permission.ts';
import type { Decision } from './decision.ts';
import { Evaluation } from './evaluation.ts';
import type { Pipeline } from './pipeline.ts';
import { checkAudience, type Permissions, parseRequirements } from './requirement.ts';
import { NO_TOKEN, type Verdict } from './verdict.ts';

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

function* steps(
  selector: TenantSelector,
  evaluation: Evaluation,
  choice: TenantChoice,
  request: PermissionRequest,
): Steps<Verdict> {
  const { rawToken } = evaluation;
  const byToken = choice || rawToken === undefined ? undefined : selector.byToken(rawToken);
  const tenant = byToken ?? selector.byChoice(choice);
  if (!tenant && rawToken !== undefined) throw unknownIssuer();
  if (!tenant) return NO_TOKEN;
  evaluation.tenant = tenant;
  tenant.users.enter();
  try {
    return yield* decideByPermission(tenant, evaluation, request);
  } finally {
    tenant.users.leave();
  }
}

/** A decision without an HTTP request. Rejects only for arguments or a configuration that cannot work. */
export async function authorize(
  pipeline: Pipeline,
  selector: TenantSelector,
  request: AuthorizeRequest,
): Promise<Decision> {
  checkOptions('authorize()', request, ['token', 'permissions', 'claims', 'resource_server_id', 'tenant']);
  const { token, claims, resource_server_id: audience } = request;
  if (typeof (token ?? '') !== 'string') throw new ConfigError('authorize(): "token" must be a string.');
  checkAudience('authorize()', audience);
  const required = parseRequirements(request.permissions);
  selector.check('permissions');
  const evaluation = new Evaluation(undefined);
  evaluation.rawToken = token || undefined;
  const question = { required, claims: claims === undefined ? undefined : () => claims, audience };
  return pipeline.conclude(evaluation, steps(selector, evaluation, request.tenant, question));
}
