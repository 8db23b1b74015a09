import { LRUCache } from 'lru-cache';
import type { Config } from '../config/config.ts';
import type { Tenant } from './tenant.ts';

const MAX_REMEMBERED = 10_000;
const MAX_BUILT = 100;

/**
 * A provider tells of a logout once, so a tenant that is evicted or disabled has to hear it too. A stand-in does that:
 * it shares the tenant's logouts, but serves no request, so its configuration may be out of date.
 */
export class StandIns {
  readonly #configs: LRUCache<string, Config>;
  readonly #built: LRUCache<string, Tenant>;
  readonly #build: (id: string, config: Config) => Tenant;

  constructor(build: (id: string, config: Config) => Tenant, retire: (tenant: Tenant) => void) {
    const sizeCalculation = (): number => 1;
    this.#build = build;
    this.#built = new LRUCache({ maxSize: MAX_BUILT, sizeCalculation, dispose: retire });
    this.#configs = new LRUCache({
      maxSize: MAX_REMEMBERED,
      sizeCalculation,
      dispose: (_config, id) => this.#built.delete(id),
    });
  }

  remember(id: string, config: Config): void {
    this.#configs.set(id, config);
  }

  forget(id: string): void {
    this.#configs.delete(id);
  }

  built(): Tenant[] {
    return [...this.#built.values()];
  }

  /** Anyone can send a logout call, so one call reaches only so many: those that left last. */
  matching(fits: (config: Config) => boolean): Tenant[] {
    const fitting = [...this.#configs].filter(([, config]) => fits(config)).slice(0, MAX_BUILT);
    return fitting.map(([id, config]) => {
      const tenant = this.#built.get(id) ?? this.#build(id, config);
      this.#built.set(id, tenant);
      return tenant;
    });
  }
}
