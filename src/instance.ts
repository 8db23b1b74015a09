import { FactoryLifeCycle } from './claims/factories.ts';
import { type Config, type ConfigSource, loadConfig } from './config/config.ts';
import { Pipeline } from './decision/pipeline.ts';
import { ConfigError } from './errors.ts';
import type { Keycloak } from './keycloak.ts';
import { type LoginSettings, parseLoginSettings } from './login/settings.ts';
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

/** The parts behind one Keycloak object. They are kept off it, since whatever is on it is public for ever. */
export class Instance {
  readonly keycloak: Keycloak;
  readonly reporter: Reporter;
  readonly state: SharedState;
  readonly pipeline: Pipeline;
  readonly registry: TenantRegistry;
  readonly selector: TenantSelector;
  readonly login: LoginSettings;
  readonly legacyStatusCodes: boolean;
  /** The default tenant's configuration at the start, which `keycloak.config` shows. */
  readonly defaultConfig: Config | undefined;
  readonly #factories: FactoryLifeCycle;
  #closing: Promise<void> | undefined;

  constructor(keycloak: Keycloak, options: InstanceOptions, source: ConfigSource | undefined) {
    const { tenants = {}, maxTenants = DEFAULT_MAX_TENANTS } = options;
    const hasDefault = source !== undefined || (options.tenants === undefined && options.resolveTenant === undefined);
    const config = hasDefault ? loadConfig(source) : undefined;
    const telemetry = new Telemetry();
    const reporter = new Reporter(options.logger);
    this.keycloak = keycloak;
    this.reporter = reporter;
    this.login = parseLoginSettings(options.login, options.cookies);
    this.legacyStatusCodes = options.legacyStatusCodes ?? false;
    this.#factories = new FactoryLifeCycle(keycloak, options.providers);
    this.pipeline = new Pipeline(keycloak, reporter, telemetry);
    this.state = new SharedState(options.sharedStore, reporter, (invalidation) => {
      for (const tenant of this.registry.built()) tenant.forget(invalidation);
    });
    this.registry = new TenantRegistry(
      { reporter, telemetry, state: this.state, factories: this.#factories },
      config,
      tenants,
      maxTenants,
    );
    this.defaultConfig = this.registry.configs.get(DEFAULT_TENANT);
    this.selector = new TenantSelector(this.registry, options.resolveTenant);
    // Last, so that a set-up error leaves nothing open.
    this.state.open();
  }

  /** Checks that a guard of that use can work. A single tenant's path enforcer also starts to load. */
  prepare(use: Use): void {
    this.selector.check(use);
    if (use !== 'paths' || !this.selector.single) return;
    for (const tenant of this.registry.built())
      if (!tenant.paths.lazy)
        tenant.ready().catch((error: Error & { code?: string }) => {
          if (!this.#closing) this.reporter.warn(error.code ?? 'internal-error', error.message);
        });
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
    this.state.revocations.close();
    this.#closing ??= closeAll([
      () => this.registry.close(),
      ...this.#factories.closers(),
      () => this.state.store?.close(),
    ]);
    return this.#closing;
  }
}

const instances = new WeakMap<Keycloak, Instance>();

export function createInstance(
  keycloak: Keycloak,
  options: InstanceOptions,
  source: ConfigSource | undefined,
): Instance {
  const instance = new Instance(keycloak, options, source);
  instances.set(keycloak, instance);
  return instance;
}

export function instanceOf(keycloak: Keycloak): Instance {
  const instance = instances.get(keycloak);
  if (!instance) throw new ConfigError('This is not an object made by new Keycloak().');
  return instance;
}
