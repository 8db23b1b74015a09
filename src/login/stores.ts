// keycloak-connect's stores. They learn the request's tenant and instance from its visit.
import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Grant } from '../compat/types.ts';
import { ConfigError, EnforcerError } from '../errors.ts';
import { tokenOf } from '../hosts/request.ts';
import type { Instance } from '../instance.ts';
import type { InstanceOptions } from '../options.ts';
import { DEFAULT_TENANT } from '../tenants/registry.ts';
import { isObject } from '../util/json.ts';
import { CookieWriter, cookiesOf } from './cookies.ts';
import { claimEntry } from './entry.ts';
import { isSealed, Seal } from './seal.ts';
import { type AppSession, type BrowserRequest, currentVisit, type Visit } from './visit.ts';

/** A place where a request's tokens may be. The first one that has `wrap` keeps the logins. */
export interface GrantStore {
  /** A token response, or its JSON. */
  get(request: IncomingMessage): unknown;
  /** Gives the grant its `store` and `unstore`. */
  wrap?(grant: Grant): void;
  clear?(sessionId: string): void | Promise<void>;
}

/** What is used of an express-session store. */
export interface SessionBackend {
  get(id: string, done: (error: unknown, session?: unknown) => void): void;
  set(id: string, session: never, done?: (error?: unknown) => void): void;
}

/** With its name and flags, a cookie stays below the 4096 bytes that browsers keep. */
const CHUNK_LENGTH = 3600;
/** Node refuses a request whose headers pass 16 KB, which would lock the browser out. */
const MAX_SEALED_LENGTH = 3 * CHUNK_LENGTH;

export function storesFor({ store, cookies }: InstanceOptions): GrantStore[] {
  if (store) return [BearerStore, new SessionStore(store)];
  return cookies ? [BearerStore, CookieStore] : [BearerStore];
}

export const keeperOf = ({ keycloak }: Instance): GrantStore | undefined => keycloak.stores.find(({ wrap }) => wrap);

/** Each tenant has a key of its own, so one browser can be logged in to several. */
function keyOf(base: string, tenant = DEFAULT_TENANT): string {
  return tenant === DEFAULT_TENANT ? base : `${base}~${Buffer.from(tenant).toString('base64url')}`;
}

/** The tenants other than the default one for which the request holds a login. */
export function tenantsWithLogin(instance: Instance, request: BrowserRequest): string[] {
  const inCookies = keeperOf(instance) === CookieStore;
  const prefix = `${inCookies ? cookieName(instance) : SessionStore.TOKEN_KEY}~`;
  return Object.keys(inCookies ? cookiesOf(request) : (request.session ?? {}))
    .filter((key) => key.startsWith(prefix) && !key.includes('.', prefix.length))
    .map((key) => Buffer.from(key.slice(prefix.length), 'base64url').toString());
}

export const BearerStore = {
  get(request: IncomingMessage): { access_token: string } | undefined {
    const token = tokenOf(request, currentVisit(request)?.tenant?.config.client['token-header'] ?? 'authorization');
    return token === undefined ? undefined : { access_token: token };
  },
};

export function requireSession({ session }: BrowserRequest): AppSession {
  if (session) return session;
  throw new ConfigError(
    'The option "store" needs req.session. Mount express-session first, and check that its store is connected.',
  );
}

const sessionKey = (request: IncomingMessage): string =>
  keyOf(SessionStore.TOKEN_KEY, currentVisit(request)?.tenant?.id);

export class SessionStore implements GrantStore {
  static TOKEN_KEY = 'keycloak-token';
  store: SessionBackend;

  constructor(store: SessionBackend) {
    this.store = store;
  }

  get(request: IncomingMessage): unknown {
    return (request as BrowserRequest).session?.[sessionKey(request)];
  }

  wrap(grant: Grant | undefined): void {
    if (!grant) return;
    grant.store = (request) => {
      requireSession(request)[sessionKey(request)] = claimEntry(String(grant), currentVisit(request)?.tenant?.scope);
    };
    grant.unstore = (request) => {
      delete (request as BrowserRequest).session?.[sessionKey(request)];
    };
  }

  /** Takes a tenant's login out of a stored session, and leaves the rest. */
  clear(sessionId: string, tenant?: string): Promise<void> {
    const key = keyOf(SessionStore.TOKEN_KEY, tenant);
    return new Promise((resolve, reject) => {
      const done = (cause?: unknown): void =>
        cause ? reject(new EnforcerError('session-store-failed', 'The session store failed.', { cause })) : resolve();
      this.store.get(sessionId, (error, session) => {
        if (error || !isObject(session) || !(key in session)) return done(error);
        delete session[key];
        this.store.set(sessionId, session as never, done);
      });
    });
  }
}

const seals = new WeakMap<Instance, Seal>();

function defaultSecret({ registry, reporter }: Instance): string {
  const secret = registry.configs.get(DEFAULT_TENANT)?.client.credentials.secret;
  if (typeof secret === 'string') return secret;
  reporter.warn(
    'cookie-secret-missing',
    'Logins end with this process, and no other can read them. Give the option cookies: { secret }.',
  );
  return randomBytes(32).toString('base64');
}

function sealOf(instance: Instance): Seal {
  let seal = seals.get(instance);
  if (!seal) {
    const [first = defaultSecret(instance), ...older] = instance.login.cookies.secret ?? [];
    seal = new Seal([first, ...older]);
    seals.set(instance, seal);
  }
  return seal;
}

export const cookieName = ({ login }: Instance): string => login.cookies.name ?? CookieStore.TOKEN_KEY;

const chunkName = (name: string, index: number): string => (index ? `${name}.${index}` : name);

function requireVisit(request: IncomingMessage): Visit {
  const visit = currentVisit(request);
  if (visit) return visit;
  throw new ConfigError('The cookie store needs its settings. Mount middleware() first, or call storeGrant().');
}

/** Without `entry`, removes the login. */
function writeCookies(request: BrowserRequest, response: ServerResponse | undefined, entry?: string): void {
  const { instance, tenant } = requireVisit(request);
  const { maxAge } = instance.login.cookies;
  const name = keyOf(cookieName(instance), tenant?.id);
  const target = response ?? request.res;
  if (!target) throw new ConfigError('Cookies cannot be written without the response.');
  const sealed =
    entry === undefined
      ? ''
      : sealOf(instance).close(name, claimEntry(entry, tenant?.scope), maxAge && Date.now() + maxAge * 1000);
  if (sealed.length > MAX_SEALED_LENGTH)
    throw new ConfigError('The tokens are too large for cookies. Use the option "store", or map fewer claims.');

  const cookies = new CookieWriter(request, target, instance.login);
  const present = cookies.names();
  for (let index = 0; index * CHUNK_LENGTH < MAX_SEALED_LENGTH; index++) {
    const chunk = sealed.slice(index * CHUNK_LENGTH, (index + 1) * CHUNK_LENGTH);
    if (chunk) cookies.set(chunkName(name, index), chunk, maxAge);
    else if (present.includes(chunkName(name, index))) cookies.remove(chunkName(name, index));
  }
  // The logins of several tenants share that room.
  const isOthers = (each: string): boolean =>
    each.split(/[~.]/, 1)[0] === cookieName(instance) && each.split('.', 1)[0] !== name;
  if (sealed) cookies.trim(isOthers, MAX_SEALED_LENGTH - sealed.length);
}

export const CookieStore = {
  TOKEN_KEY: 'keycloak-token',

  get(request: IncomingMessage): string | undefined {
    const visit = requireVisit(request);
    const name = keyOf(cookieName(visit.instance), visit.tenant?.id);
    const cookies = cookiesOf(request);
    let value = cookies[name];
    if (!value) return undefined;
    if (!isSealed(value)) {
      visit.cookie = 'plain';
      return visit.tenant?.id === DEFAULT_TENANT && visit.tenant.authority.kind === 'keycloak' ? value : undefined;
    }
    // Only a full chunk has another after it: parallel answers can leave one behind.
    for (let index = 1; value.length === index * CHUNK_LENGTH; index++) value += cookies[chunkName(name, index)] ?? '';
    const opened = sealOf(visit.instance).open(name, value);
    visit.cookie = opened?.current ? 'sealed' : 'old-secret';
    return opened?.text;
  },

  wrap(grant: Grant): void {
    grant.store = (request, response) => writeCookies(request, response, String(grant));
    grant.unstore = (request, response) => writeCookies(request, response);
  },
};
