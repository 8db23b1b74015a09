// What keycloak-connect's own files export. The one-line files at the package's root lead here.

import { AdapterConfig, sourceOf } from './compat/config.ts';
import { GrantManager as InnerGrantManager, type ManagerParts } from './compat/grant-manager.ts';
import { Rotation as InnerRotation } from './compat/manager-fields.ts';
import * as handlers from './compat/middleware.ts';
import { textOf } from './compat/token.ts';
import type { EnforcerOptions, Token } from './compat/types.ts';
import { describeFailure, legacyError, tenantOf } from './compat/validation.ts';
import { type ConfigSource, loadConfig } from './config/config.ts';
import { Refusal } from './errors.ts';
import type { Middleware } from './hosts/connect.ts';
import { instanceOf } from './instance.ts';
import { Keycloak } from './keycloak.ts';
import type { Logins } from './login/browser.ts';

export { Grant } from './compat/grant.ts';
export { setup } from './compat/middleware.ts';
export { BearerStore, CookieStore, SessionStore } from './compat/stores.ts';
export { Token } from './compat/token.ts';

const partsFor = (config: unknown): ManagerParts =>
  instanceOf(new Keycloak({}, sourceOf(config as Partial<AdapterConfig>))).managerParts;

const loginsOf = (keycloak: Keycloak): Logins => instanceOf(keycloak).adapter.logins;

/** The same class under another constructor argument, so that a patch to its prototype reaches every object. */
function takingInstead<Class extends new (argument: never) => object>(
  inner: Class,
  convert: (given: never) => unknown,
): Class {
  return new Proxy(inner, {
    construct: (target, [given], subclass) => Reflect.construct(target, [convert(given as never)], subclass),
  });
}

export const Config = takingInstead(AdapterConfig, (source?: ConfigSource) => loadConfig(source ?? undefined));
export const GrantManager = takingInstead(InnerGrantManager, partsFor);
export const Rotation = takingInstead(InnerRotation, partsFor);

export class Signature {
  readonly #selector: ManagerParts['selector'];

  constructor(config: Partial<AdapterConfig>) {
    this.#selector = partsFor(config).selector;
  }

  /** Checks the signature and nothing else. */
  async verify(token: Token): Promise<Token> {
    try {
      await tenantOf(this.#selector).verifier.keys.verify(textOf(token) ?? '');
      return token;
    } catch (error) {
      const isForged = error instanceof Refusal && error.code !== 'token-key-unknown';
      const message = isForged ? 'admin request failed: invalid token (signature)' : describeFailure(undefined, error);
      throw legacyError(message, error);
    }
  }
}

export class Enforcer {
  keycloak: Keycloak;
  config: EnforcerOptions;

  constructor(keycloak: Keycloak, config?: EnforcerOptions) {
    this.keycloak = keycloak;
    this.config = { ...config };
  }

  enforce(permissions: string | string[]): Middleware {
    return this.keycloak.enforcer(permissions, this.config);
  }
}

export const admin = (keycloak: Keycloak, path?: string): Middleware => handlers.admin(loginsOf(keycloak), path);
export const logout = (keycloak: Keycloak, path?: string): Middleware => handlers.logout(loginsOf(keycloak), path);
export const postAuth = (keycloak: Keycloak): Middleware => handlers.postAuth(loginsOf(keycloak));
export const grantAttacher = (keycloak: Keycloak): Middleware => handlers.grantAttacher(instanceOf(keycloak).sources);
export const protect = (keycloak: Keycloak, spec?: unknown): Middleware => instanceOf(keycloak).guards.protect(spec);
export const checkSso = (keycloak: Keycloak): Middleware => instanceOf(keycloak).guards.checkSso();
