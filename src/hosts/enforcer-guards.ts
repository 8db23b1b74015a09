import type { IncomingMessage } from 'node:http';
import type { Claims } from '../claims/provider.ts';
import { decideByPath, decideWithoutTenant } from '../decision/by-path.ts';
import { decideByPermission } from '../decision/by-permission.ts';
import { checkAudience, type Permissions, parseRequirements } from '../decision/requirement.ts';
import { granted, type Verdict } from '../decision/verdict.ts';
import { ConfigError } from '../errors.ts';
import type { Instance } from '../instance.ts';
import { everyRoute } from '../login/routes.ts';
import type { MaybePromise } from '../util/async.ts';
import { checkOptions } from '../util/spelling.ts';
import { type Steps, wait } from '../util/steps.ts';
import type { Guard } from './guard.ts';
import type { HttpFacts } from './request.ts';

export interface GuardOptions<Req = IncomingMessage> {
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

const ERROR_PAGE = granted('public-path', "The path is the login's error page.");

export function pathGuard(instance: Instance): Guard {
  const { errorPath } = instance.login;
  // Guarding it would start the login that has just failed.
  const errorPage = ({ method, path }: HttpFacts): Steps<Verdict> | undefined =>
    path === errorPath && (method === 'GET' || method === 'HEAD') ? wait(ERROR_PAGE) : undefined;
  return {
    route: everyRoute(instance),
    decide: (tenant, evaluation, facts) => errorPage(facts) ?? decideByPath(tenant, evaluation, facts),
    decideWithoutTenant: (facts) => errorPage(facts) ?? decideWithoutTenant(instance.registry.enabled(), facts),
  };
}

export function permissionGuard(
  { legacyStatusCodes }: Instance,
  permissions: GuardPermissions | undefined,
  options: GuardOptions = {},
): Guard {
  checkOptions('enforcer()', options, ['claims', 'resource_server_id', 'response_mode']);
  const { claims, resource_server_id: audience, response_mode: mode = 'permissions' } = options;
  if (claims !== undefined && typeof claims !== 'function')
    throw new ConfigError('enforcer(): "claims" must be a function of the request.');
  if (!RESPONSE_MODES.includes(mode))
    throw new ConfigError(`enforcer(): "response_mode" must be one of ${RESPONSE_MODES.join(', ')}.`);
  checkAudience('enforcer()', audience);
  const required = typeof permissions === 'function' ? permissions : parseRequirements(permissions);
  return {
    setsPermissions: mode === 'permissions',
    plainText: legacyStatusCodes,
    login: legacyStatusCodes ? 'never' : 'interactive',
    decide: (tenant, evaluation, _facts, request) =>
      decideByPermission(tenant, evaluation, {
        required: typeof required === 'function' ? () => required(request) : required,
        claims: claims && (() => claims(request)),
        audience,
        wantsRpt: mode === 'token',
      }),
  };
}
