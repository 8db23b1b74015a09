import { inspect } from 'node:util';
import { authorityOf } from '../config/authority.ts';
import { type Config, loadConfig } from '../config/config.ts';

/** keycloak-connect's `keycloak.config`. The URL methods and `redirectToLogin` read it at each call. */
export class AdapterConfig {
  realm: string | undefined;
  clientId: string | undefined;
  /** Undefined for any other kind of credentials than a secret in text. */
  secret: string | undefined;
  public: boolean;
  authServerUrl: string | undefined;
  /** The realm as browsers reach it, which is the issuer. */
  realmUrl: string | undefined;
  realmAdminUrl: string | undefined;
  minTimeBetweenJwksRequests: number;
  bearerOnly: boolean;
  publicKey: string | undefined;
  verifyTokenAudience: boolean;
  scope: string | undefined;
  idpHint: string | undefined;

  constructor(config: Config | undefined) {
    const client = config?.client;
    const server = client?.['auth-server-url']?.replace(/\/+$/, '');
    const secret = client?.credentials.secret;
    this.realm = client?.realm;
    this.clientId = client?.resource;
    this.secret = typeof secret === 'string' ? secret : undefined;
    this.public = client?.['public-client'] ?? false;
    this.authServerUrl = server;
    this.realmUrl = config && realmUrlOf(config);
    this.realmAdminUrl = server && this.realm && `${server}/admin/realms/${encodeURIComponent(this.realm)}`;
    this.minTimeBetweenJwksRequests = client?.['min-time-between-jwks-requests'] ?? 10;
    this.bearerOnly = client?.['bearer-only'] ?? false;
    this.publicKey = pemOf(client?.['realm-public-key']);
    this.verifyTokenAudience = client?.['verify-token-audience'] ?? false;
  }

  /** Takes every field anew from a keycloak.json. */
  loadConfiguration(path: string): void {
    Object.assign(this, adapterConfig(loadConfig(path), this));
  }

  configure(config: object): void {
    Object.assign(this, adapterConfig(loadConfig(config), this));
  }

  /** Leaves the secret out, as printing does. */
  toJSON(): object {
    const { secret: _, ...shown } = this;
    return shown;
  }

  /** @internal */
  [inspect.custom](): object {
    return this.toJSON();
  }
}

export function adapterConfig(
  config: Config | undefined,
  { scope, idpHint }: { scope?: string; idpHint?: string },
): AdapterConfig {
  return Object.assign(new AdapterConfig(config), { scope, idpHint });
}

/** nest-keycloak-connect makes an instance without a realm, and never uses it. */
export function realmUrlOf(config: Config): string | undefined {
  const { realm, issuer, 'auth-server-url': server } = config.client;
  return realm !== undefined && server !== undefined ? authorityOf(config).issuer : issuer?.[0];
}

export function pemOf(key: string | undefined): string | undefined {
  if (key === undefined || /^\s*(\{|-----)/.test(key)) return key;
  return `-----BEGIN PUBLIC KEY-----\n${key.replace(/.{1,64}/g, '$&\n')}-----END PUBLIC KEY-----`;
}

export function splitRealmUrl(url: string | undefined): { server: string; realm: string } | undefined {
  const [, server, realm] = /^(.+)\/realms\/([^/]+)\/*$/.exec(url ?? '') ?? [];
  return server && realm ? { server, realm: decodeURIComponent(realm) } : undefined;
}

/** The keycloak.json for an object with keycloak-connect's field names, as its deep imports take. */
export function sourceOf(config: Partial<AdapterConfig>): object {
  const { server, realm } = splitRealmUrl(config.realmUrl) ?? {};
  return {
    ...config,
    realm: config.realm ?? realm,
    authServerUrl: config.authServerUrl ?? server,
    issuer: config.realmUrl,
    realmPublicKey: config.publicKey,
  };
}
