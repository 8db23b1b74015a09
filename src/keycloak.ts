import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { CheckOptionsOf, CheckReport } from './check-report.ts';
import { compilePlaceholders } from './claims/placeholders.ts';
import type { ProviderFactory } from './claims/provider.ts';
import type { ClientSide } from './client/client-side.ts';
import { type AdapterConfig, adapterConfig } from './compat/config.ts';
import { GrantManager } from './compat/grant-manager.ts';
import { checkPermissions, getGrant, getGrantFromCode, storeGrant, unstoreGrant } from './compat/grants.ts';
import { wantsLogin } from './compat/login-hooks.ts';
import { middleware } from './compat/middleware.ts';
import { rememberMethods } from './compat/replaced.ts';
import { type GrantStore, storesFor } from './compat/stores.ts';
import type * as Connect from './compat/types.ts';
import { loginUrl, logoutUrl } from './compat/urls.ts';
import type { ConfigSource } from './config/config.ts';
import type { LoginDemandOptions } from './config/login-demand.ts';
import type { Decision } from './decision/decision.ts';
import { ConfigError, EnforcerError, KeycloakError } from './errors.ts';
import type { Middleware } from './hosts/connect.ts';
import type { GuardOptions, GuardPermissions } from './hosts/guards.ts';
import { middlewareWithMetadata } from './hosts/metadata-route.ts';
import { type Next, writeRefusal } from './hosts/refusal.ts';
import { guardUpgrades, type UpgradeHandler, type UpgradeListener } from './hosts/upgrade.ts';
import { createInstance, instanceOf } from './instance.ts';
import type { LoginEvents } from './login/events.ts';
import { loadFlows } from './login/load.ts';
import { checkKeycloakOptions, type InstanceOptions, type Invalidation, OPTION_NAMES } from './options.ts';
import { type AuthorizeRequest, authorize } from './tenants/authorize.ts';
import type { Tenants } from './tenants/registry.ts';
import type { TenantChoice } from './tenants/selector.ts';
import { checkOptions } from './util/spelling.ts';

export interface KeycloakOptions extends InstanceOptions<Keycloak> {}

export interface CheckConfigOptions extends CheckOptionsOf<Keycloak> {}

export interface ClaimInformationPointProviderFactory<Config = unknown> extends ProviderFactory<Config, Keycloak> {}

export interface KeycloakEvents extends LoginEvents {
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

/**
 * Validates a configuration and holds it against the server, as `keycloak-enforcer check` does.
 * A fault of either is a finding; it rejects only for a wrong option.
 */
export async function checkConfig(config?: ConfigSource, options: CheckConfigOptions = {}): Promise<CheckReport> {
  const { check } = await import('./check/check.ts');
  return check(config, options);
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

  /** The default tenant's settings, under keycloak-connect's names. */
  config: AdapterConfig;
  grantManager: Connect.GrantManager;
  /** Where a request's tokens are looked for, in order. */
  stores: GrantStore[];

  /** `options` must be given, if only as `{}`. `config` is the path of a keycloak.json or its content. Makes no call. */
  constructor(options?: KeycloakOptions, config?: ConfigSource) {
    super();
    checkKeycloakOptions(options);
    const instance = createInstance(this, options, config ?? undefined);
    this.config = adapterConfig(instance.defaultConfig, options);
    this.grantManager = new GrantManager(instance.managerParts);
    this.stores = storesFor(options);
  }

  /** Guards requests by their path. */
  enforcer(): EnforcerMiddleware;
  /** Guards one route with the given permissions, all of which are required. */
  enforcer(permissions: string | string[], options?: Connect.EnforcerOptions): EnforcerMiddleware;
  enforcer<Req extends IncomingMessage = Connect.AppRequest>(
    permissions: GuardPermissions<Req>,
    options?: GuardOptions<Req>,
  ): EnforcerMiddleware;
  enforcer(...args: [GuardPermissions?, (GuardOptions | Connect.EnforcerOptions)?]): EnforcerMiddleware {
    const instance = instanceOf(this);
    // `enforcer(undefined)` is a slip, not a wish for the path enforcer.
    const guard =
      args.length === 0 ? instance.guards.byPath() : instance.guards.byPermission(args[0], args[1] as GuardOptions);
    instance.prepare(args.length === 0 ? 'paths' : 'permissions');
    return Object.assign(guard, {
      keycloak: this,
      ready: () => this.ready(),
      close: () => this.close(),
    });
  }

  /** Guards a server's `upgrade` event by path. `handler` runs for a grant alone. */
  upgrade(handler: UpgradeHandler): UpgradeListener;
  /** The same with the given permissions, all of which are required. */
  upgrade(handler: UpgradeHandler, permissions: GuardPermissions, options?: GuardOptions): UpgradeListener;
  upgrade(handler: UpgradeHandler, ...args: [GuardPermissions?, GuardOptions?]): UpgradeListener {
    const host = instanceOf(this).bearerHost;
    if (args.length > 0) return guardUpgrades(host.byPermission('upgrade()', args[0], args[1]), handler);
    host.prepare('paths');
    return guardUpgrades(host.byPath(), handler);
  }

  /** Decides without an HTTP request: for sockets, jobs and GraphQL. */
  authorize(request: AuthorizeRequest): Promise<Decision> {
    const { announcer, selector } = instanceOf(this);
    return authorize(announcer, selector, request);
  }

  /** Completes logins, answers logouts and preflights, and sets `req.kauth.grant` for a caller with a valid token or session. */
  middleware(options?: Connect.MiddlewareOptions): Middleware[] {
    const { adapter, sources, connectHost, selector } = instanceOf(this);
    const handlers = middleware(adapter.logins, sources, options);
    // The first is keycloak-connect's `setup`, which all instances share.
    return handlers.map((handler, index) =>
      index === 1 ? middlewareWithMetadata(selector, connectHost.withPreflights(handler)) : handler,
    );
  }

  /** Admits a valid token or session that has the role, or that the function approves. */
  protect(spec?: string | Connect.RoleSpec | Connect.GuardFn, options?: LoginDemandOptions): Middleware {
    return instanceOf(this).guards.protect(spec, options);
  }

  /** Logs a browser in if that takes no prompt, and else admits it as anonymous. */
  checkSso(): Middleware {
    return instanceOf(this).guards.checkSso();
  }

  /** Ends the caller's login in this application alone, and leaves the answer to the handler. */
  async logout(request: IncomingMessage, response: ServerResponse): Promise<void> {
    await (await loadFlows()).logOutLocally(instanceOf(this).adapter.logins, request, response);
  }

  /** Answers every refusal. Replace it to answer in your own way; `response` is untouched until then. */
  accessDenied(request: Connect.AppRequest, response: Connect.AppResponse, next: Next, decision: Decision): void;
  /** An application's own call, which answers 403. */
  accessDenied(request: Connect.AppRequest, response: Connect.AppResponse, ...none: never[]): void;
  accessDenied(_request: IncomingMessage, response: ServerResponse, _next?: Next, decision?: Decision): void {
    writeRefusal(response, decision);
  }

  /** Whether a browser without a login is sent to the login page. Replace it to decide by request. */
  redirectToLogin(request: Connect.AppRequest): boolean {
    return wantsLogin(this, instanceOf(this).defaultConfig, request);
  }

  /** Called after a login, for you to replace. */
  authenticated(_request: Connect.AppRequest): void {}

  /** Called at a logout, while the grant is still attached, for you to replace. */
  deauthenticated(_request: Connect.AppRequest): void {}

  /** A login that a guard starts adds its nonce and PKCE challenge to this address. */
  loginUrl(state: string, redirectUri: string): string {
    return loginUrl(this.config, state, redirectUri);
  }

  logoutUrl(redirectUrl: string, idTokenHint?: string): string {
    return logoutUrl(this.config, redirectUrl, idTokenHint);
  }

  accountUrl(): string {
    return `${this.config.realmUrl}/account`;
  }

  getAccount<Claims = Connect.Untyped>(token: Connect.Token | string): Promise<Claims> {
    return this.grantManager.userInfo(token);
  }

  /** keycloak-connect's typings promise the file's keys here, but the object is `config`. */
  getConfig(): Connect.KeycloakConfig & AdapterConfig {
    return this.config as Connect.KeycloakConfig & AdapterConfig;
  }

  /** The request's valid grant, refreshed if it is due. Rejects if there is none. */
  getGrant(request: IncomingMessage, response: ServerResponse): Promise<Connect.Grant> {
    return getGrant(instanceOf(this).adapter, request, response);
  }

  /** Makes the grant the browser's login. Does nothing without a store, or for a bearer caller. */
  storeGrant(grant: Connect.Grant, request: IncomingMessage, response?: ServerResponse): Connect.Grant {
    return storeGrant(instanceOf(this).adapter, grant, request, response);
  }

  /** Takes the login out of the stored session with that id. */
  unstoreGrant(sessionId: string): void {
    unstoreGrant(instanceOf(this).adapter, sessionId);
  }

  getGrantFromCode(code: string, request: IncomingMessage, response: ServerResponse): Promise<Connect.Grant> {
    return getGrantFromCode(instanceOf(this).adapter, code, request, response);
  }

  /** Asks Keycloak directly, without the cache. Prefer `authorize()` and `req.authorization.check()`. */
  checkPermissions(
    question: Connect.AuthZRequest,
    request: Connect.TokenBearer,
    callback?: (body: Connect.Untyped) => unknown,
  ): Promise<Connect.Grant> {
    return checkPermissions(instanceOf(this).adapter, question, request, callback);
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

rememberMethods(Keycloak, GrantManager);

type Self = Keycloak;
type Options = KeycloakOptions;

/** keycloak-connect's types, for programs that write `Keycloak.Grant`. */
export declare namespace Keycloak {
  type Keycloak = Self;
  type KeycloakOptions = Options;
  type KeycloakConfig = Connect.KeycloakConfig;
  type Grant = Connect.Grant;
  type GrantProperties = Connect.GrantProperties;
  type GrantManager = Connect.GrantManager;
  type Token = Connect.Token;
  type GuardFn = Connect.GuardFn;
  type EnforcerOptions = Connect.EnforcerOptions;
  type AuthZRequest = Connect.AuthZRequest;
}
