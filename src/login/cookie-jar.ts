// Logins in sealed cookies.
import type { ServerResponse } from 'node:http';
import { ConfigError } from '../errors.ts';
import { DEFAULT_TENANT } from '../tenants/registry.ts';
import type { BrowserRequest, Kept } from './browser.ts';
import { CookieWriter, cookiesOf } from './cookies.ts';
import { isSealed, Seal } from './seal.ts';
import type { LoginSettings } from './settings.ts';

/** With its name and flags, a cookie stays below the 4096 bytes that browsers keep. */
const CHUNK_LENGTH = 3600;
/** Node refuses a request whose headers pass 16 KB, which would lock the browser out. */
const MAX_SEALED_LENGTH = 3 * CHUNK_LENGTH;

/** Each tenant has a cookie, or a key in the session, of its own, so one browser can be logged in to several. */
export function keyOf(base: string, tenant = DEFAULT_TENANT): string {
  return tenant === DEFAULT_TENANT ? base : `${base}~${Buffer.from(tenant).toString('base64url')}`;
}

/** The tenants, other than the default one, that have one of `keys`. */
export function tenantsIn(keys: readonly string[], base: string): string[] {
  const prefix = `${base}~`;
  return keys
    .filter((key) => key.startsWith(prefix) && !key.includes('.', prefix.length))
    .map((key) => Buffer.from(key.slice(prefix.length), 'base64url').toString());
}

const chunkName = (name: string, index: number): string => (index ? `${name}.${index}` : name);

export class CookieJar {
  readonly #settings: LoginSettings;
  readonly #defaultSecret: () => string;
  #seal: Seal | undefined;

  constructor(settings: LoginSettings, defaultSecret: () => string) {
    this.#settings = settings;
    this.#defaultSecret = defaultSecret;
  }

  /** The configured name, if there is one. */
  get name(): string | undefined {
    return this.#settings.cookies.name;
  }

  /** One in plain text is keycloak-connect's, which anyone could have written. */
  read(request: BrowserRequest, base: string, tenant: string | undefined): Kept | undefined {
    const name = keyOf(base, tenant);
    const cookies = cookiesOf(request);
    let value = cookies[name];
    if (!value) return undefined;
    if (!isSealed(value)) return { entry: value, trusted: false, outdated: true };
    // Only a full chunk has another after it: parallel answers can leave one behind.
    for (let index = 1; value.length === index * CHUNK_LENGTH; index++) value += cookies[chunkName(name, index)] ?? '';
    const opened = this.#sealer().open(name, value);
    return opened && { entry: opened.text, trusted: true, outdated: !opened.current };
  }

  /** Without `entry`, removes the login. */
  write(
    request: BrowserRequest,
    response: ServerResponse,
    base: string,
    tenant: string | undefined,
    entry?: string,
  ): void {
    const { maxAge } = this.#settings.cookies;
    const name = keyOf(base, tenant);
    const sealed = entry === undefined ? '' : this.#sealer().close(name, entry, maxAge && Date.now() + maxAge * 1000);
    if (sealed.length > MAX_SEALED_LENGTH)
      throw new ConfigError('The tokens are too large for cookies. Use the option "store", or map fewer claims.');

    const cookies = new CookieWriter(request, response, this.#settings);
    const present = cookies.names();
    for (let index = 0; index * CHUNK_LENGTH < MAX_SEALED_LENGTH; index++) {
      const chunk = sealed.slice(index * CHUNK_LENGTH, (index + 1) * CHUNK_LENGTH);
      if (chunk) cookies.set(chunkName(name, index), chunk, maxAge);
      else if (present.includes(chunkName(name, index))) cookies.remove(chunkName(name, index));
    }
    // The logins of several tenants share that room.
    const isOthers = (each: string): boolean => each.split(/[~.]/, 1)[0] === base && each.split('.', 1)[0] !== name;
    if (sealed) cookies.trim(isOthers, MAX_SEALED_LENGTH - sealed.length);
  }

  #sealer(): Seal {
    if (!this.#seal) {
      const [first = this.#defaultSecret(), ...older] = this.#settings.cookies.secret ?? [];
      this.#seal = new Seal([first, ...older]);
    }
    return this.#seal;
  }
}
