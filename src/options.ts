import type { IncomingMessage } from 'node:http';
import type { ProviderFactory } from './claims/provider.ts';
import type { Untyped } from './compat/types.ts';
import type { ConfigSource } from './config/config.ts';
import { ConfigError } from './errors.ts';
import type { CookieOptions, LoginOptions } from './login/settings.ts';
import type { Logger } from './reporter.ts';
import type { SharedStore } from './store/store.ts';
import type { TenantChoice } from './tenants/selector.ts';
import type { MaybePromise } from './util/async.ts';
import { isObject } from './util/json.ts';
import { checkTypos } from './util/spelling.ts';

/** `Owner` is the Keycloak object, which a claim provider is given. */
export interface InstanceOptions<Owner = unknown> {
  /** Keeps logins in `req.session`. It is the store that express-session was given. */
  store?: Untyped;
  /** Keeps logins in encrypted cookies. */
  cookies?: boolean | CookieOptions;
  /** Scopes that a login asks for after `openid`, separated by spaces. */
  scope?: string;
  /** The identity provider that Keycloak sends a login straight to. */
  idpHint?: string;
  readonly login?: LoginOptions;
  /** Answers every refusal with 403, as keycloak-connect did. Default false. */
  readonly legacyStatusCodes?: boolean;
  /** Custom claim providers. */
  readonly providers?: readonly ProviderFactory<unknown, Owner>[];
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

export const OPTION_NAMES = [
  'providers',
  'logger',
  'sharedStore',
  'tenants',
  'resolveTenant',
  'maxTenants',
  'store',
  'cookies',
  'scope',
  'idpHint',
  'login',
  'legacyStatusCodes',
];

const hasMethods = (value: unknown, ...names: string[]): boolean =>
  isObject(value) && names.every((name) => typeof value[name] === 'function');

export function checkKeycloakOptions(options: unknown): asserts options is InstanceOptions {
  if (!isObject(options)) throw new ConfigError('Adapter configuration must be provided.');
  checkTypos('new Keycloak()', options, OPTION_NAMES);
  if (options.store && options.cookies) throw new ConfigError('Either `store` or `cookies` may be set, but not both');
  if (options.store && typeof options.store !== 'object')
    throw new ConfigError('The option "store" must be the store that express-session uses.');
  for (const name of ['scope', 'idpHint'])
    if (typeof (options[name] ?? '') !== 'string') throw new ConfigError(`The option "${name}" must be a string.`);
  if (typeof (options.legacyStatusCodes ?? false) !== 'boolean')
    throw new ConfigError('The option "legacyStatusCodes" must be true or false.');
  if (options.logger !== undefined && !hasMethods(options.logger, 'debug', 'warn'))
    throw new ConfigError('The option "logger" must have debug() and warn(), as pino and console do.');
  if (
    options.sharedStore !== undefined &&
    !hasMethods(options.sharedStore, 'open', 'ready', 'publish', 'share', 'close')
  )
    throw new ConfigError('The option "sharedStore" must be made by redisStore() from keycloak-enforcer/redis.');
}
