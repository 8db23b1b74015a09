// What the entries for Fastify, Koa, Hono and fetch handlers share: their options, and the members of their guard.
import type { ConfigSource } from './config/config.ts';
import { ConfigError } from './errors.ts';
import type { Check } from './hosts/bearer.ts';
import type { GuardOptions, GuardPermissions } from './hosts/guards.ts';
import { instanceOf } from './instance.ts';
import { Keycloak, type KeycloakOptions } from './keycloak.ts';
import { OPTION_NAMES } from './options.ts';
import type { TenantChoice } from './tenants/selector.ts';
import type { MaybePromise } from './util/async.ts';
import { checkOptions } from './util/spelling.ts';

const LOGIN_OPTIONS = ['store', 'cookies', 'scope', 'idpHint', 'login'] as const;

interface OwnInstance<Native> extends Omit<KeycloakOptions, (typeof LOGIN_OPTIONS)[number] | 'resolveTenant'> {
  /** The path of a keycloak.json, or its content. Default: keycloak.json in the working directory. */
  readonly config?: ConfigSource;
  /** Picks a request's tenant. Default: by the token's issuer. */
  resolveTenant?(request: Native): MaybePromise<TenantChoice>;
  readonly keycloak?: undefined;
}

/** `Native` is what the host hands to a handler. `keycloak` shares an instance, with its caches and connections. */
export type HostOptions<Native> = OwnInstance<Native> | { readonly keycloak: Keycloak };

export interface HostGuard<Native, RouteGuard> {
  readonly keycloak: Keycloak;
  /** Guards one route with the given permissions, all of which are required. */
  require<Req extends Native = Native>(permissions: GuardPermissions<Req>, options?: GuardOptions<Req>): RouteGuard;
  ready(): Promise<void>;
  close(): Promise<void>;
}

function keycloakOf<Native>(options: HostOptions<Native>): Keycloak {
  checkOptions('enforcer()', options, ['keycloak', 'config', ...OPTION_NAMES]);
  const given = Object.entries(options).flatMap(([name, value]) => (value === undefined ? [] : name));
  const login = LOGIN_OPTIONS.find((name) => given.includes(name) && Reflect.get(options, name) !== false);
  if (login)
    throw new ConfigError(
      `enforcer(): "${login}" is for browser login, and this entry serves bearer tokens alone. ` +
        'Log browsers in with the Connect middleware of "keycloak-enforcer".',
    );
  if (options.keycloak === undefined) return new Keycloak(options as KeycloakOptions, options.config);
  const other = given.find((name) => name !== 'keycloak');
  if (other) throw new ConfigError(`enforcer(): "${other}" cannot go with "keycloak". Give it to new Keycloak().`);
  return options.keycloak;
}

export interface Entry<Native, RouteGuard> {
  readonly members: HostGuard<Native, RouteGuard>;
  readonly byPath: Check<Native>;
  /** For a host that tells when the path enforcer is put to use. Elsewhere the first request does this. */
  preparePaths(): void;
}

/** `toGuard` puts a check into the host's own form. */
export function openEntry<Native, RouteGuard>(
  options: HostOptions<Native>,
  toGuard: (check: Check<Native>) => RouteGuard,
): Entry<Native, RouteGuard> {
  const keycloak = keycloakOf(options);
  const host = instanceOf(keycloak).bearerHost;
  // Route guards need less than the path enforcer, and may be all that is wanted.
  host.prepare('permissions');
  let hasRouteGuards = false;
  return {
    byPath: host.byPath(),
    preparePaths: () => host.prepare('paths'),
    members: {
      keycloak,
      require(permissions, guardOptions) {
        hasRouteGuards = true;
        return toGuard(host.byPermission('require()', permissions, guardOptions) as Check<Native>);
      },
      async ready() {
        if (!hasRouteGuards) host.prepare('paths');
        await keycloak.ready();
      },
      close: () => keycloak.close(),
    },
  };
}
