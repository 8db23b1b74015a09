import type { IncomingMessage } from 'node:http';
import type { ClaimInformationPointProviderFactory } from './claims/provider.ts';
import type { ConfigSource } from './config/config.ts';
import { ConfigError } from './errors.ts';
import type { Logger } from './reporter.ts';
import type { SharedStore } from './store/store.ts';
import type { TenantChoice } from './tenants/selector.ts';
import { isObject } from './util/json.ts';
import { closestName } from './util/spelling.ts';
import type { MaybePromise } from './util/steps.ts';

export interface KeycloakOptions {
  /** Custom claim providers. */
  readonly providers?: readonly ClaimInformationPointProviderFactory[];
  /** Gets warnings, and each decision at the debug level. Default: warnings go to `process.emitWarning`. */
  readonly logger?: Logger;
  /** Shares decisions, logouts and invalidations between instances; see `keycloak-enforcer/redis`. */
  readonly sharedStore?: SharedStore;
  /** Configurations by tenant id. With them, keycloak.json is not read unless it is named. */
  readonly tenants?: Readonly<Record<string, ConfigSource>>;
  /** Picks a request's tenant. Default: by the token's issuer. */
  resolveTenant?(request: IncomingMessage): MaybePromise<TenantChoice>;
  /** The most tenants held at once, besides the default one. Default 1000. */
  readonly maxTenants?: number;
}

/** With both members, only that subject's decisions on that resource; with neither, everything. */
export interface Invalidation {
  /** A token's `sub`. */
  readonly subject?: string;
  /** A resource's name or id. */
  readonly resource?: string;
}

export const OPTION_NAMES = ['providers', 'logger', 'sharedStore', 'tenants', 'resolveTenant', 'maxTenants'];

const hasMethods = (value: unknown, ...names: string[]): boolean =>
  isObject(value) && names.every((name) => typeof value[name] === 'function');

/** Programs written for keycloak-connect pass options that mean nothing, so only a likely typo is an error. */
export function checkKeycloakOptions(options: unknown): void {
  if (!isObject(options)) throw new ConfigError('Adapter configuration must be provided.');
  for (const name of Object.keys(options)) {
    const meant = OPTION_NAMES.includes(name) ? undefined : closestName(name, OPTION_NAMES);
    if (meant) throw new ConfigError(`new Keycloak(): unknown option "${name}". Did you mean "${meant}"?`);
  }
  if (options.logger !== undefined && !hasMethods(options.logger, 'debug', 'warn'))
    throw new ConfigError('The option "logger" must have debug() and warn(), as pino and console do.');
  if (
    options.sharedStore !== undefined &&
    !hasMethods(options.sharedStore, 'open', 'ready', 'publish', 'share', 'close')
  )
    throw new ConfigError('The option "sharedStore" must be made by redisStore() from keycloak-enforcer/redis.');
}
