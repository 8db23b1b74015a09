import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkConfig } from './check/public.ts';
import { compilePlaceholders } from './claims/placeholders.ts';
import type { ClientSide } from './client/client-side.ts';
import type { ConfigSource } from './config/config.ts';
import { type AuthorizeRequest, authorize } from './decision/authorize.ts';
import type { Decision } from './decision/decision.ts';
import { ConfigError, EnforcerError, KeycloakError } from './errors.ts';
import { type GuardOptions, type GuardPermissions, pathGuard, permissionGuard } from './http/enforcer-guards.ts';
import { type Middleware, type Next, toMiddleware } from './http/guard.ts';
import { writeRefusal } from './http/refusal.ts';
import { createInstance, instanceOf } from './instance.ts';
import { checkKeycloakOptions, type Invalidation, type KeycloakOptions, OPTION_NAMES } from './options.ts';
import type { Tenants } from './tenants/registry.ts';
import type { TenantChoice } from './tenants/selector.ts';
import { checkOptions } from './util/spelling.ts';

export interface KeycloakEvents {
  decision: [decision: Decision];
}

export interface EnforcerMiddleware extends Middleware {
  readonly keycloak: Keycloak;
  ready(): Promise<void>;
  close(): Promise<void>;
}

export interface PathEnforcerOptions extends KeycloakOptions {
  /** The path of a keycloak.json, or its content. Default: keycloak.json in the working directory. */
  readonly config?: ConfigSource;
}

/** Guards every request by its path. */
export function enforcer(options: PathEnforcerOptions = {}): EnforcerMiddleware {
  checkOptions('enforcer()', options, ['config', ...OPTION_NAMES]);
  return new Keycloak(options, options.config).enforcer();
}

export class Keycloak extends EventEmitter<KeycloakEvents> {
  // `require('keycloak-enforcer')` gives the class, so it mirrors every named export.
  static readonly Keycloak: typeof Keycloak = Keycloak;
  static readonly default: typeof Keycloak = Keycloak;
  static readonly enforcer = enforcer;
  static readonly checkConfig = checkConfig;
  static readonly compilePlaceholders = compilePlaceholders;
  static readonly EnforcerError = EnforcerError;
  static readonly ConfigError = ConfigError;
  static readonly KeycloakError = KeycloakError;

  /** `config` is the path of a keycloak.json or its content. Makes no call. */
  constructor(options: KeycloakOptions, config?: ConfigSource) {
    super();
    checkKeycloakOptions(options);
    createInstance(this, options, config ?? undefined);
  }

  /** Guards requests by their path. */
  enforcer(): EnforcerMiddleware;
  /** Guards one route with the given permissions, all of which are required. */
  enforcer<Req extends IncomingMessage = IncomingMessage>(
    permissions: GuardPermissions<Req>,
    options?: GuardOptions<Req>,
  ): EnforcerMiddleware;
  enforcer(...args: [GuardPermissions?, GuardOptions?]): EnforcerMiddleware {
    const instance = instanceOf(this);
    // `enforcer(undefined)` is a slip, not a wish for the path enforcer.
    const guard = args.length === 0 ? pathGuard(instance.registry) : permissionGuard(args[0], args[1]);
    instance.prepare(args.length === 0 ? 'paths' : 'permissions');
    return Object.assign(toMiddleware(instance, guard), {
      keycloak: this,
      ready: () => this.ready(),
      close: () => this.close(),
    });
  }

  /** Decides without an HTTP request: for sockets, jobs and GraphQL. */
  authorize(request: AuthorizeRequest): Promise<Decision> {
    const { pipeline, selector } = instanceOf(this);
    return authorize(pipeline, selector, request);
  }

  /** Answers every refusal. Replace it to answer in your own way; `response` is untouched until then. */
  accessDenied(_request: IncomingMessage, response: ServerResponse, _next: Next, decision: Decision): void {
    writeRefusal(response, decision);
  }

  /** Drops cached decisions at once, here and in every instance that shares a store. */
  invalidate(which: Invalidation = {}): Promise<void> {
    return instanceOf(this).invalidate(which);
  }

  get tenants(): Tenants {
    return instanceOf(this).registry;
  }

  /** Tokens for outgoing calls, the Protection API and client registration, for the default tenant. */
  get client(): ClientSide {
    const tenant = instanceOf(this).selector.defaultTenant();
    if (!tenant) throw new ConfigError('There is no default tenant. Use clientFor(id).');
    return tenant.client;
  }

  async clientFor(tenant: TenantChoice): Promise<ClientSide> {
    return instanceOf(this).selector.byChoice(tenant)?.client ?? this.client;
  }

  /** Resolves when keys, resources and providers are loaded; rejects with what is in the way. Requests need not wait for it. */
  ready(): Promise<void> {
    return instanceOf(this).ready();
  }

  /** Closes connections and claim providers. */
  close(): Promise<void> {
    return instanceOf(this).close();
  }
}
