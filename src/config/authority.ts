import { type Config, keyFault, missingKey } from './config.ts';
import { configError, isHttpUrl } from './values.ts';

/** Who issues a tenant's tokens, and where it is reached. */
export interface Authority {
  /** `openid` is any other provider; `local` is the application's own tokens, which need no server. */
  readonly kind: 'keycloak' | 'openid' | 'local';
  /** The realm's name; for the other kinds, the issuer. */
  readonly realm: string;
  /** Where discovery starts. */
  readonly url: string;
  /** The issuer that clients and browsers are told of. */
  readonly issuer: string;
  /** Every accepted `iss`. */
  readonly issuers: readonly string[];
}

const withoutFinalSlashes = (url: string): string => url.replace(/\/+$/, '');

function otherAuthority(config: Config, issuer: string, issuers: readonly string[]): Authority {
  const { client } = config;
  const { origin, enforcerKey } = config.parts?.find((part) => part.enforcerKey) ?? config;
  if (enforcerKey)
    throw configError(origin, [
      { path: enforcerKey, message: 'sets up a policy enforcer, which needs a Keycloak "realm" and "auth-server-url"' },
    ]);
  const hasKey = client['shared-secret'] !== undefined || client['realm-public-key'] !== undefined;
  const kind = hasKey && !client.endpoints ? 'local' : 'openid';
  if (kind === 'openid' && !client.endpoints && !isHttpUrl(issuer))
    throw keyFault(
      config,
      'issuer',
      'must be a URL, unless "endpoints", "realm-public-key" or "shared-secret" is given',
    );
  return { kind, realm: issuer, url: withoutFinalSlashes(issuer), issuer, issuers };
}

export function authorityOf(config: Config): Authority {
  const { realm, issuer: configured = [], 'auth-server-url': server, 'shared-secret': secret } = config.client;
  if (realm === undefined && server === undefined && configured[0])
    return otherAuthority(config, configured[0], configured);
  if (realm === undefined) throw missingKey(config, 'realm', "Add the realm's name.");
  if (server === undefined)
    throw missingKey(config, 'auth-server-url', "Add Keycloak's base URL, such as https://sso.example.com.");
  if (secret !== undefined)
    throw keyFault(config, 'shared-secret', 'cannot verify the tokens of a realm. Give it a tenant of its own');
  const url = new URL(`${withoutFinalSlashes(server)}/realms/${encodeURIComponent(realm)}`).href;
  // Keycloak keeps a default port that its hostname setting spells out, and drops it otherwise.
  const asWritten = `${withoutFinalSlashes(server)}/realms/${encodeURI(realm)}`;
  const issuers = configured.length ? configured.map(withoutFinalSlashes) : [...new Set([url, asWritten])];
  return { kind: 'keycloak', realm, url, issuer: issuers[0] ?? url, issuers };
}
