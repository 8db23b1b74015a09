import { LRUCache } from 'lru-cache';
import { authorityOf } from '../config/authority.ts';
import { type Config, type ConfigSource, loadConfig } from '../config/config.ts';
import { ConfigError, closed, Refusal } from '../errors.ts';
import { closeAll } from '../util/close-all.ts';
import { isObject } from '../util/json.ts';
import { Links } from './links.ts';
import { StandIns } from './stand-ins.ts';
import { type Surroundings, Tenant, tenantDisabled } from './tenant.ts';

export const DEFAULT_TENANT = 'default';

/** `keycloak.tenants`. Changes apply to this process only. */
export interface Tenants {
  /** Replaces a tenant's parts and caches, under a new configuration if one is given. An unknown id adds a tenant. */
  renew(id: string, config?: ConfigSource): Promise<void>;
  /** Closes and forgets a tenant. `resolveTenant` can make it again. */
  remove(id: string): Promise<void>;
  /** Closes a tenant, and refuses its requests until `enable`. */
  disable(id: string): Promise<void>;
  enable(id: string): void;
}

/** Requests that hold an evicted tenant get this long to finish with it, in ms. */
const MAX_DRAIN_MS = 15_000;

export function loadTenantConfig(id: string, source: unknown): Config {
  const name = `The tenant ${JSON.stringify(id)}`;
  if (source === undefined) throw new ConfigError(`${name} has no configuration.`);
  return loadConfig(source as ConfigSource, name);
}

/** Builds each tenant on first use, and holds a bounded number of them. */
export class TenantRegistry implements Tenants {
  readonly tokenHeaders = new Set<string>();
  readonly tokenParameters = new Set<string>();
  readonly #surroundings: Surroundings;
  /** Those that were configured or renewed with a configuration; the others come from `resolveTenant` alone. */
  readonly #configured = new Map<string, Config>();
  readonly #disabled = new Set<string>();
  readonly #built: LRUCache<string, Tenant>;
  readonly #retiring = new Map<Tenant, Promise<void>>();
  readonly #links = new Links();
  readonly #standIns = new StandIns(
    (id, config) => new Tenant(id, config, this.#surroundings),
    (tenant) => this.#retire(tenant),
  );
  /** Never evicted. */
  #default: Tenant | undefined;
  #byIssuer: Map<string, string[]> | undefined;
  #closed = false;

  constructor(surroundings: Surroundings, defaultConfig: Config | undefined, tenants: unknown, maxTenants: number) {
    if (!isObject(tenants)) throw new ConfigError('The option "tenants" must map ids to configurations.');
    if (defaultConfig && DEFAULT_TENANT in tenants)
      throw new ConfigError(`Give the tenant "${DEFAULT_TENANT}" as "config" or in "tenants", not both.`);
    if (!Number.isInteger(maxTenants) || maxTenants < 1)
      throw new ConfigError('The option "maxTenants" must be a whole number, at least 1.');
    this.#surroundings = surroundings;
    if (defaultConfig) this.#configure(DEFAULT_TENANT, defaultConfig);
    for (const [id, source] of Object.entries(tenants)) this.#configure(id, loadTenantConfig(id, source));
    this.#built = new LRUCache({
      maxSize: maxTenants,
      sizeCalculation: () => 1,
      dispose: (tenant) => this.#letGo(tenant),
    });
  }

  get configs(): ReadonlyMap<string, Config> {
    return this.#configured;
  }

  /** Those that exist right now. */
  built(): Tenant[] {
    return [...(this.#default ? [this.#default] : []), ...this.#built.values()];
  }

  /** Every configured tenant that is not disabled, each built as it is reached. */
  *enabled(): Generator<Tenant> {
    for (const id of this.#configured.keys()) if (!this.#disabled.has(id)) yield this.get(id);
  }

  /** The ids of the configured tenants that accept an issuer. */
  idsOfIssuer(issuer: string): readonly string[] {
    if (!this.#byIssuer) {
      const byIssuer = new Map<string, string[]>();
      for (const [id, config] of this.#configured)
        for (const each of authorityOf(config).issuers) byIssuer.set(each, [...(byIssuer.get(each) ?? []), id]);
      this.#byIssuer = byIssuer;
    }
    return this.#byIssuer.get(issuer) ?? [];
  }

  isDisabled(id: string): boolean {
    return this.#disabled.has(id);
  }

  /** All whose configuration fits, for a logout call. One that is not held must not miss it. */
  matching(fits: (config: Config) => boolean): Tenant[] {
    if (this.#closed) throw closed();
    const found = this.built().filter(({ config }) => fits(config));
    for (const [id, config] of this.#configured) if (!this.#disabled.has(id) && fits(config)) found.push(this.get(id));
    // Building one tenant may have evicted another that was found already.
    return [...new Map([...this.#standIns.matching(fits), ...found].map((tenant) => [tenant.id, tenant])).values()];
  }

  /** `source` serves only if the tenant is neither built nor configured. Throws a Refusal for an id that has no tenant. */
  get(id: string, source?: unknown): Tenant {
    const existing = id === DEFAULT_TENANT ? this.#default : this.#built.get(id);
    if (existing) return existing;
    if (this.#closed) throw closed();
    if (this.#disabled.has(id)) throw tenantDisabled(id);
    const config = this.#configured.get(id) ?? (source === undefined ? undefined : loadTenantConfig(id, source));
    if (!config) throw new Refusal(401, 'unknown-tenant', `There is no tenant ${JSON.stringify(id)}.`);
    return this.#hold(this.#build(id, config));
  }

  async renew(id: string, source?: ConfigSource): Promise<void> {
    if (source === undefined) return this.#drop(id);
    // Built first, so that a bad configuration leaves the old tenant serving.
    const config = loadTenantConfig(id, source);
    const tenant = this.#build(id, config);
    const dropping = this.#drop(id);
    this.#configure(id, config);
    if (!this.#disabled.has(id) && !this.#closed) this.#hold(tenant);
    else this.#standIns.remember(id, config);
    return dropping;
  }

  async remove(id: string): Promise<void> {
    this.#configured.delete(id);
    this.#byIssuer = undefined;
    this.#held(id)?.state.endLeases();
    const link = this.#links.detach(id);
    const dropping = this.#drop(id);
    this.#standIns.forget(id);
    await dropping;
    await link?.end();
  }

  async disable(id: string): Promise<void> {
    this.#disabled.add(id);
    const config = this.#configured.get(id);
    if (config) this.#standIns.remember(id, config);
    this.#held(id)?.state.endLeases();
    return this.#drop(id);
  }

  enable(id: string): void {
    this.#disabled.delete(id);
  }

  close(): Promise<void> {
    this.#closed = true;
    const tenants = [...this.built(), ...this.#standIns.built(), ...this.#retiring.keys()];
    return closeAll([...tenants.map((tenant) => () => tenant.close()), () => this.#links.close()]);
  }

  #configure(id: string, config: Config): void {
    this.#configured.set(id, config);
    this.tokenHeaders.add(config.client['token-header']);
    const parameter = config.client['token-query-parameter'];
    if (parameter !== undefined) this.tokenParameters.add(parameter);
    this.#byIssuer = undefined;
  }

  #build(id: string, config: Config): Tenant {
    return new Tenant(id, config, this.#surroundings, () => this.#disabled.has(id), this.#links);
  }

  #held(id: string): Tenant | undefined {
    return id === DEFAULT_TENANT ? this.#default : this.#built.peek(id);
  }

  #hold(tenant: Tenant): Tenant {
    this.#standIns.forget(tenant.id);
    if (tenant.id === DEFAULT_TENANT) this.#default = tenant;
    else this.#built.set(tenant.id, tenant);
    return tenant;
  }

  async #drop(id: string): Promise<void> {
    const tenant = this.#held(id);
    if (!tenant) return;
    if (tenant === this.#default) {
      this.#default = undefined;
      this.#letGo(tenant);
    } else this.#built.delete(id);
    await this.#retiring.get(tenant);
  }

  #letGo(tenant: Tenant): void {
    this.#standIns.remember(tenant.id, tenant.config);
    this.#retire(tenant);
  }

  #retire(tenant: Tenant): void {
    const closing = tenant.users
      .drained(MAX_DRAIN_MS)
      .then(() => tenant.retire())
      .catch(() =>
        this.#surroundings.reporter.warn(
          'close-failed',
          `A claim provider of the tenant ${JSON.stringify(tenant.id)} failed to close.`,
        ),
      )
      .finally(() => this.#retiring.delete(tenant));
    this.#retiring.set(tenant, closing);
  }
}
