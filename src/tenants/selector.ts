import { authorityOf } from '../config/authority.ts';
import type { Config, ConfigSource } from '../config/config.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { isObject } from '../util/json.ts';
import { peekClaims, shortKey } from '../util/jwt.ts';
import { DEFAULT_TENANT, type TenantRegistry } from './registry.ts';
import type { Tenant, Use } from './tenant.ts';

/** A configured tenant's id, a tenant to make if it does not exist yet, or nothing for the default. */
export type TenantChoice = string | { readonly id: string; readonly config: ConfigSource } | undefined | null;

/** What a tenant can be picked by. */
export interface Clues {
  /** The host's own request, which only `resolveTenant` looks at. */
  readonly request: unknown;
  token(header: string): string | undefined;
  queryTokens?(parameter: string): readonly string[];
  /** The ids of the tenants that the browser has a login for. */
  logins?(): readonly string[];
}

const MAX_REMEMBERED_ISSUERS = 10_000;

/** Picks the tenant of a request. */
export class TenantSelector {
  readonly #registry: TenantRegistry;
  readonly #resolve: ((request: unknown) => MaybePromise<TenantChoice>) | undefined;
  /** Only a hint that saves decoding: the tenant still verifies the token, issuer included. */
  readonly #issuers = new ExpiringCache<{ raw: string; issuer: string; expiresAt: number }>(MAX_REMEMBERED_ISSUERS);
  readonly #checked = new Set<Use>();

  constructor(registry: TenantRegistry, resolve: unknown) {
    if (resolve !== undefined && typeof resolve !== 'function')
      throw new ConfigError('The option "resolveTenant" must be a function.');
    this.#registry = registry;
    this.#resolve = resolve as ((request: unknown) => MaybePromise<TenantChoice>) | undefined;
  }

  /** Whether every request belongs to the default tenant. */
  get single(): boolean {
    const { configs } = this.#registry;
    return !this.#resolve && configs.size === 1 && configs.has(DEFAULT_TENANT);
  }

  /** Throws a ConfigError for what would fail a guard of that use, as far as is known before a request. */
  check(use: Use): void {
    if (this.#checked.has(use)) return;
    const { configs } = this.#registry;
    if (configs.size === 0 && !this.#resolve)
      throw new ConfigError('The option "tenants" is empty. Add a tenant, or "resolveTenant".');
    // A route guard may serve an application's Keycloak tenants while others use protect().
    const hasRealm =
      this.#resolve !== undefined || [...configs.values()].some((config) => authorityOf(config).kind === 'keycloak');
    for (const tenant of this.#registry.enabled()) {
      if (use !== 'permissions' || tenant.authority.kind === 'keycloak' || !hasRealm) tenant.prepare(use);
      if (!this.#resolve) for (const issuer of tenant.authority.issuers) this.#idOfIssuer(issuer);
    }
    this.#checked.add(use);
  }

  /** The only tenant, where there is nothing to pick. */
  only(): Tenant | undefined {
    return this.single ? this.#registry.get(DEFAULT_TENANT) : undefined;
  }

  /** By `resolveTenant`, else by the token's issuer, else the default one. Where there is none, by the browser's login. */
  async pick(clues: Clues, byToken = true): Promise<Tenant | undefined> {
    const picked = this.only() ?? (await this.#resolved(clues.request));
    if (picked) return picked;
    const tokens = this.tokensIn(clues);
    for (const raw of byToken ? tokens : []) {
      const tenant = this.byToken(raw);
      if (tenant) return tenant;
    }
    const fallback = this.defaultTenant();
    if (fallback || tokens.length > 0) return fallback;
    // As with tokens, only a configured tenant can be picked by what the caller brings.
    const id = clues.logins?.().findLast((each) => this.#registry.configs.has(each));
    return id === undefined ? undefined : this.#registry.get(id);
  }

  /** In every header and parameter that may hold one before the tenant is known. */
  tokensIn(clues: Clues): string[] {
    const { tokenHeaders, tokenParameters } = this.#registry;
    return [
      ...[...tokenHeaders].flatMap((header) => clues.token(header) ?? []),
      ...[...tokenParameters].flatMap((parameter) => clues.queryTokens?.(parameter) ?? []),
    ];
  }

  /** Every configured tenant that is not disabled. */
  enabled(): Iterable<Tenant> {
    return this.#registry.enabled();
  }

  /** The tenant with that id, if it is configured or has been made. */
  known(id: string): Tenant | undefined {
    const registry = this.#registry;
    return registry.configs.has(id) || registry.built().some((each) => each.id === id) ? registry.get(id) : undefined;
  }

  /** Those whose configuration fits, for a request that has no session or token to pick one by. */
  async matching(request: unknown, fits: (config: Config) => boolean): Promise<Tenant[]> {
    try {
      // Makes the tenant, if the request names one of those made at run time.
      await this.#resolved(request);
    } catch (error) {
      // The provider's call lacks what a browser's has, and a resolver that trips over that must not cost a logout.
      if (!(error instanceof Refusal) && this.#registry.matching(fits).length === 0) throw error;
    }
    return this.#registry.matching(fits);
  }

  /** The first configured tenant that answers preflights, which have no token to pick one by. */
  withCors(): Tenant | undefined {
    const [id] = [...this.#registry.configs].find(([, { client }]) => client['enable-cors']) ?? [];
    return id === undefined ? undefined : this.#registry.get(id);
  }

  /** False if no tenant has `resource-metadata`. */
  get mayPublish(): boolean {
    return !this.single || this.#registry.configs.get(DEFAULT_TENANT)?.client['resource-metadata'] !== undefined;
  }

  /** The configurations of the tenants that a token's issuer picks. */
  byIssuer(): Config[] {
    const configs = this.#resolve ? [] : [...this.#registry.configs];
    return configs.flatMap(([id, config]) => (this.#registry.isDisabled(id) ? [] : config));
  }

  byChoice(choice: unknown): Tenant | undefined {
    if (choice === undefined || choice === null) return this.defaultTenant();
    if (typeof choice === 'string') return this.#registry.get(choice);
    if (isObject(choice) && typeof choice.id === 'string') return this.#registry.get(choice.id, choice.config);
    throw new ConfigError('A tenant must be chosen by its id, by { id, config }, or not at all.');
  }

  /** The configured tenant that the token claims as its issuer. An unknown issuer is never contacted. */
  byToken(raw: string): Tenant | undefined {
    if (this.single) return this.#registry.get(DEFAULT_TENANT);
    const remembered = this.#issuers.get(shortKey(raw));
    const issuer = remembered?.raw === raw ? remembered.issuer : peekClaims(raw)?.iss;
    const id = typeof issuer === 'string' ? this.#idOfIssuer(issuer) : undefined;
    if (id === undefined || typeof issuer !== 'string') return undefined;
    if (remembered?.raw !== raw) this.#issuers.set(shortKey(raw), { raw, issuer, expiresAt: Infinity }, raw.length);
    return this.#registry.get(id);
  }

  defaultTenant(): Tenant | undefined {
    return this.#registry.configs.has(DEFAULT_TENANT) ? this.#registry.get(DEFAULT_TENANT) : undefined;
  }

  /** The headers that may hold a token before the tenant is known. */
  get tokenHeaders(): ReadonlySet<string> {
    return this.#registry.tokenHeaders;
  }

  /** What `resolveTenant` picks. If it picks nothing: the default tenant, if there is one. */
  async #resolved(request: unknown): Promise<Tenant | undefined> {
    if (!this.#resolve) return undefined;
    let choice: TenantChoice;
    try {
      choice = await this.#resolve(request);
    } catch (cause) {
      throw new EnforcerError('tenant-resolver-failed', '"resolveTenant" threw an error.', { cause });
    }
    return this.byChoice(choice);
  }

  #idOfIssuer(issuer: string): string | undefined {
    const ids = this.#registry.idsOfIssuer(issuer);
    if (ids.length > 1)
      throw new ConfigError(
        `The tenants ${ids.join(' and ')} have the same issuer. Pick between them with "resolveTenant".`,
      );
    return ids[0];
  }
}

export function unknownIssuer(): Refusal {
  return new Refusal(401, 'unknown-issuer', "The token's issuer is none of the tenants'.");
}
