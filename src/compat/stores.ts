// keycloak-connect's stores.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigError, EnforcerError } from '../errors.ts';
import { tokenOf } from '../hosts/request.ts';
import type { AppSession, BrowserRequest, Kept } from '../login/browser.ts';
import { type CookieJar, keyOf } from '../login/cookie-jar.ts';
import { claimEntry } from '../login/entry.ts';
import { DEFAULT_TENANT } from '../tenants/registry.ts';
import { isObject } from '../util/json.ts';
import { servingOf } from './serving.ts';
import type { Grant } from './types.ts';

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

export function storesFor({ store, cookies }: { store?: SessionBackend; cookies?: unknown }): GrantStore[] {
  if (store) return [BearerStore, new SessionStore(store)];
  return cookies ? [BearerStore, CookieStore] : [BearerStore];
}

export const keeperOf = ({ stores }: { readonly stores: readonly GrantStore[] }): GrantStore | undefined =>
  stores.find(({ wrap }) => wrap);

export const BearerStore = {
  get(request: IncomingMessage): { access_token: string } | undefined {
    const token = tokenOf(request, servingOf(request)?.tenant?.config.client['token-header'] ?? 'authorization');
    return token === undefined ? undefined : { access_token: token };
  },
};

export function requireSession({ session }: BrowserRequest): AppSession {
  if (session) return session;
  throw new ConfigError(
    'The option "store" needs req.session. Mount express-session first, and check that its store is connected.',
  );
}

const sessionKey = (request: IncomingMessage): string => keyOf(SessionStore.TOKEN_KEY, servingOf(request)?.tenant?.id);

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
      requireSession(request)[sessionKey(request)] = claimEntry(String(grant), servingOf(request)?.tenant?.scope);
    };
    grant.unstore = (request) => {
      delete (request as BrowserRequest).session?.[sessionKey(request)];
    };
  }

  /** Takes a tenant's login out of a stored session, and leaves the rest. */
  clear(sessionId: string, tenant?: string): Promise<void> {
    return changeLogin(this.store, sessionId, tenant, () => undefined);
  }
}

/** Stores what `change` makes of a session's login; undefined removes it. Nothing is written if it stays the same. */
export function changeLogin(
  store: SessionBackend,
  sessionId: string,
  tenant: string | undefined,
  change: (entry: unknown, session: AppSession) => unknown,
): Promise<void> {
  const key = keyOf(SessionStore.TOKEN_KEY, tenant);
  return new Promise((resolve, reject) => {
    const done = (cause?: unknown): void =>
      cause ? reject(new EnforcerError('session-store-failed', 'The session store failed.', { cause })) : resolve();
    store.get(sessionId, (error, session) => {
      if (error || !isObject(session) || !(key in session)) return done(error);
      const changed = change(session[key], session);
      if (changed === session[key]) return done();
      if (changed === undefined) delete session[key];
      else session[key] = changed;
      store.set(sessionId, session as never, done);
    });
  });
}

export const cookieName = (jar: CookieJar): string => jar.name ?? CookieStore.TOKEN_KEY;

function requireServing(request: IncomingMessage): NonNullable<ReturnType<typeof servingOf>> {
  const serving = servingOf(request);
  if (serving) return serving;
  throw new ConfigError('The cookie store needs its settings. Mount middleware() first, or call storeGrant().');
}

export function readCookies(request: IncomingMessage): Kept | undefined {
  const { jar, tenant } = requireServing(request);
  const kept = jar.read(request, cookieName(jar), tenant?.id);
  // keycloak-connect, whose cookies are not sealed, knew only one realm.
  return kept?.trusted || (tenant?.id === DEFAULT_TENANT && tenant.authority.kind === 'keycloak') ? kept : undefined;
}

/** Without `entry`, removes the login. */
function writeCookies(request: BrowserRequest, response: ServerResponse | undefined, entry?: string): void {
  const { jar, tenant } = requireServing(request);
  const target = response ?? request.res;
  if (!target) throw new ConfigError('Cookies cannot be written without the response.');
  jar.write(request, target, cookieName(jar), tenant?.id, entry && claimEntry(entry, tenant?.scope));
}

export const CookieStore = {
  TOKEN_KEY: 'keycloak-token',

  get(request: IncomingMessage): string | undefined {
    return readCookies(request)?.entry;
  },

  wrap(grant: Grant): void {
    grant.store = (request, response) => writeCookies(request, response, String(grant));
    grant.unstore = (request, response) => writeCookies(request, response);
  },
};
