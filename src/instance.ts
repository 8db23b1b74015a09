import { randomBytes } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { FactoryLifeCycle } from './claims/factories.ts';
import type { Adapter, Replaceable } from './compat/adapter.ts';
import type { ManagerParts } from './compat/grant-manager.ts';
import { tenantOfRequest } from './compat/grants.ts';
import { Guards } from './compat/guards.ts';
import { ConnectHooks } from './compat/login-hooks.ts';
import { GrantSources } from './compat/sources.ts';
import { type Config, type ConfigSource, loadConfig } from './config/config.ts';
import { Announcer } from './decision/announcer.ts';
import { ConfigError } from './errors.ts';
import { BearerHost } from './hosts/bearer.ts';
import { ConnectHost } from './hosts/connect.ts';
import { Gate } from './hosts/gate.ts';
import { type AccessDenied, Refusals } from './hosts/refusal.ts';
import { Responder } from './hosts/responder.ts';
import { CookieJar } from './login/cookie-jar.ts';
import { parseLoginSettings } from './login/settings.ts';
import type { InstanceOptions, Invalidation } from './options.ts';
import { Reporter } from './reporter.ts';
import { SharedState } from './store/shared-state.ts';
import { Telemetry } from './telemetry.ts';
import { DEFAULT_TENANT, TenantRegistry } from './tenants/registry.ts';
import { TenantSelector } from './tenants/selector.ts';
import type { Use } from './tenants/tenant.ts';
import { closeAll } from './util/close-all.ts';
import { checkOptions } from './util/spelling.ts';

const DEFAULT_MAX_TENANTS = 1000;

/** The Keycloak object, as far as its parts know it. */
type Owner = Replaceable & Pick<EventEmitter, 'listenerCount' | 'rawListeners'> & { accessDenied: AccessDenied };

/** Wires the parts behind one Keycloak object, and is handed to none of them. Whatever is on that object is public. */
export class Instance {
  readonly state: SharedState;
  readonly announcer: Announcer;
  readonly registry: TenantRegistry;
  readonly selector: TenantSelector;
  readonly gate: Gate;
  readonly connectHost: ConnectHost;
  readonly bearerHost: BearerHost;
  readonly adapter: Adapter;
  readonly sources: GrantSources;
  readonly guards: Guards;
  readonly managerParts: ManagerParts;
  /** The default tenant's configuration at the start, which `keycloak.config` shows. */
  readonly defaultConfig: Config | undefined;
  readonly #reporter: Reporter;
  readonly #factories: FactoryLifeCycle;
  #closing: Promise<void> | undefined;

  constructor(keycloak: Owner, options: InstanceOptions, source: ConfigSource | undefined) {
    const { tenants = {}, maxTenants = DEFAULT_MAX_TENANTS, legacyStatusCodes = false } = options;
    const hasDefault = source !== undefined || (options.tenants === undefined && options.resolveTenant === undefined);
    const config = hasDefault ? loadConfig(source) : undefined;
    const settings = parseLoginSettings(options.login, options.cookies);

    const telemetry = new Telemetry();
    const reporter = new Reporter(options.logger);
    const announcer = new Announcer(keycloak, reporter, telemetry);
    const factories = new FactoryLifeCycle(keycloak, options.providers);
    const state = new SharedState(options.sharedStore, reporter, (invalidation) => {
      for (const tenant of this.registry.built()) tenant.forget(invalidation);
    });
    const registry = new TenantRegistry(
      { reporter, telemetry, state, factories, announcer },
      config,
      tenants,
      maxTenants,
    );
    const selector = new TenantSelector(registry, options.resolveTenant);
    const defaultConfig = registry.configs.get(DEFAULT_TENANT);

    const gate = new Gate(selector, announcer);
    const accessDenied: AccessDenied = (...refusal) => keycloak.accessDenied(...refusal);
    const responder = new Responder(announcer, selector, legacyStatusCodes);
    const refusals = new Refusals(responder, reporter, accessDenied);
    const jar = new CookieJar(settings, () => this.#cookieSecret());
    const hooks = new ConnectHooks(keycloak, jar, defaultConfig);
    const logins = { settings, hooks, tenants: selector, refusals, events: announcer, reporter };
    const adapter = { keycloak, logins, jar };
    const sources = new GrantSources(adapter);
    const host = new ConnectHost(gate, responder, refusals, sources);

    this.state = state;
    this.announcer = announcer;
    this.registry = registry;
    this.selector = selector;
    this.gate = gate;
    this.connectHost = host;
    this.bearerHost = new BearerHost(gate, responder, selector, (use) => this.prepare(use));
    this.adapter = adapter;
    this.sources = sources;
    this.guards = new Guards(gate, host, logins, sources, legacyStatusCodes);
    this.managerParts = {
      selector,
      registry,
      reporter,
      tenantOfRequest: (request) => tenantOfRequest(adapter, request),
    };
    this.defaultConfig = defaultConfig;
    this.#reporter = reporter;
    this.#factories = factories;
    // Last, so that a set-up error leaves nothing open.
    state.open();
  }

  /** Checks that a guard of that use can work. A single tenant's path enforcer also starts to load. */
  prepare(use: Use): void {
    this.selector.check(use);
    if (use !== 'paths' || !this.selector.single) return;
    for (const tenant of this.registry.built())
      if (!tenant.config.enforcer['lazy-load-paths'])
        tenant
          .ready()
          .catch((error: Error & { code?: string }) =>
            this.#reporter.warn(error.code ?? 'internal-error', error.message),
          );
  }

  async ready(): Promise<void> {
    this.selector.check('tokens');
    await Promise.all([...this.registry.enabled()].map((tenant) => tenant.ready()));
  }

  async invalidate(which: Invalidation): Promise<void> {
    checkOptions('invalidate()', which, ['subject', 'resource']);
    for (const [name, value] of Object.entries(which))
      if (value !== undefined && (typeof value !== 'string' || value === ''))
        throw new ConfigError(`invalidate(): "${name}" must be a string.`);
    await this.state.announce({ type: 'invalidate', at: Date.now(), subject: which.subject, resource: which.resource });
  }

  close(): Promise<void> {
    this.#reporter.close();
    this.state.revocations.close();
    this.#closing ??= closeAll([
      () => this.state.refreshes.close(),
      () => this.registry.close(),
      ...this.#factories.closers(),
      () => this.state.store?.close(),
    ]);
    return this.#closing;
  }

  #cookieSecret(): string {
    const secret = this.registry.configs.get(DEFAULT_TENANT)?.client.credentials.secret;
    if (typeof secret === 'string') return secret;
    this.#reporter.warn(
      'cookie-secret-missing',
      'Logins end with this process, and no other can read them. Give the option cookies: { secret }.',
    );
    return randomBytes(32).toString('base64');
  }
}

const instances = new WeakMap<object, Instance>();

export function createInstance(keycloak: Owner, options: InstanceOptions, source: ConfigSource | undefined): Instance {
  const instance = new Instance(keycloak, options, source);
  instances.set(keycloak, instance);
  return instance;
}

export function instanceOf(keycloak: object): Instance {
  const instance = instances.get(keycloak);
  if (!instance) throw new ConfigError('This is not an object made by new Keycloak().');
  return instance;
}
