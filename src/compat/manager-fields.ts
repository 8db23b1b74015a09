// grantManager's writable fields. They are views of the default tenant, so a change reaches every guard.
import { createPublicKey, type JsonWebKey } from 'node:crypto';
import type { ClientSettings } from '../config/client-schema.ts';
import type { Config } from '../config/config.ts';
import { ConfigError, EnforcerError } from '../errors.ts';
import type { Reporter } from '../reporter.ts';
import { DEFAULT_TENANT, type TenantRegistry } from '../tenants/registry.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import { pemOf, realmUrlOf, splitRealmUrl } from './config.ts';
import { tenantOf } from './validation.ts';

export interface FieldParts {
  readonly selector: TenantSelector;
  readonly registry: TenantRegistry;
  readonly reporter: Reporter;
}

export class Rotation {
  readonly #selector: TenantSelector;

  constructor({ selector }: FieldParts) {
    this.#selector = selector;
  }

  /** The published key with that id, as PEM. */
  async getJWK(kid: string): Promise<string> {
    const key = (await tenantOf(this.#selector).verifier.keys.published(kid)).find((each) => each.kid === kid);
    if (!key) throw new EnforcerError('token-key-unknown', "None of the issuer's keys has that id.");
    return String(createPublicKey({ key: key as JsonWebKey, format: 'jwk' }).export({ type: 'spki', format: 'pem' }));
  }

  retrieveJWKs(callback?: unknown): Promise<{ keys: unknown[] }> {
    const fetching = async (): Promise<{ keys: unknown[] }> => {
      this.clearCache();
      return { keys: structuredClone([...(await tenantOf(this.#selector).verifier.keys.published())]) };
    };
    return nodeify(fetching(), callback);
  }

  clearCache(): void {
    tenantOf(this.#selector).verifier.keys.forget();
  }
}

/** With an error-first callback, the promise is that of the callback's call, which comes once. */
export function nodeify<T>(promise: Promise<T>, callback: unknown): Promise<T> {
  if (typeof callback !== 'function') return promise;
  return promise.then(
    (result) => callback(null, result),
    (error: unknown) => callback(error),
  );
}

export class ManagerFields {
  rotation: Rotation;
  readonly #selector: TenantSelector;
  readonly #registry: TenantRegistry;
  readonly #reporter: Reporter;

  constructor(parts: FieldParts) {
    this.#selector = parts.selector;
    this.#registry = parts.registry;
    this.#reporter = parts.reporter;
    this.rotation = new Rotation(parts);
  }

  get realmUrl(): string | undefined {
    return this.#config && realmUrlOf(this.#config);
  }

  /** Changes the issuer. Calls stay on `auth-server-url`, unless the URL names another realm. */
  set realmUrl(url: string) {
    const { server, realm } = splitRealmUrl(url) ?? {};
    if (!realm) throw new ConfigError('grantManager.realmUrl must be a URL that ends in /realms/NAME.');
    if (url === this.realmUrl) return;
    this.#change({ issuer: [url], ...(realm !== this.#config?.client.realm && { realm, 'auth-server-url': server }) });
  }

  get clientId(): string | undefined {
    return this.#config?.client.resource;
  }

  set clientId(resource: string | undefined) {
    this.#change({ resource });
  }

  get secret(): string | undefined {
    const secret = this.#config?.client.credentials.secret;
    return typeof secret === 'string' ? secret : undefined;
  }

  /** Each call reads it anew, so the caches can stay: nest-keycloak-connect sets it for every request. */
  set secret(secret: string | undefined) {
    if (secret !== this.secret) this.#client.credentials.secret = secret || undefined;
  }

  get publicKey(): string | undefined {
    return pemOf(this.#config?.client['realm-public-key']);
  }

  set publicKey(key: string | undefined) {
    this.#change({ 'realm-public-key': key || undefined });
  }

  get public(): boolean {
    return this.#config?.client['public-client'] ?? false;
  }

  set public(isPublic: boolean) {
    this.#change({ 'public-client': Boolean(isPublic) });
  }

  get bearerOnly(): boolean {
    return this.#config?.client['bearer-only'] ?? false;
  }

  set bearerOnly(bearerOnly: boolean) {
    this.#client['bearer-only'] = Boolean(bearerOnly);
  }

  get verifyTokenAudience(): boolean {
    return this.#config?.client['verify-token-audience'] ?? false;
  }

  set verifyTokenAudience(verifies: boolean) {
    this.#change({ 'verify-token-audience': Boolean(verifies) });
  }

  /** Epoch seconds. It never falls. */
  get notBefore(): number {
    const tenant = this.realmUrl === undefined ? undefined : tenantOf(this.#selector);
    return tenant ? Math.floor(tenant.state.notBefore / 1000) : 0;
  }

  set notBefore(seconds: number) {
    if (!Number.isFinite(seconds)) throw new ConfigError('grantManager.notBefore must be a time in epoch seconds.');
    tenantOf(this.#selector)
      .state.announce({ type: 'not-before', at: seconds * 1000 })
      .catch(() => this.#reporter.warn('logout-not-shared', 'A not-before time did not reach the other instances.'));
  }

  get #config(): Config | undefined {
    return this.#registry.configs.get(DEFAULT_TENANT);
  }

  get #client(): ClientSettings {
    if (!this.#config) throw new ConfigError("There is no default tenant for grantManager's fields to change.");
    return this.#config.client;
  }

  /** The tenant is built anew, so that nothing verified under the old settings stays cached. */
  #change(changes: Partial<ClientSettings>): void {
    const client = this.#client;
    if (Object.entries(changes).every(([key, value]) => client[key as keyof ClientSettings] === value)) return;
    Object.assign(client, changes);
    void this.#registry.renew(DEFAULT_TENANT);
  }
}
