// The application's own data in `req.session`. A visitor's goes into their login, and a user's to nobody else.
import { promisify } from 'node:util';
import { EnforcerError } from '../errors.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { isObject, type JsonObject } from '../util/json.ts';
import type { AppSession, Browser, BrowserRequest } from './browser.ts';

const KEY = 'keycloak-owner';
const VERSION = 1;

interface User {
  readonly tenant: string;
  readonly subject: string;
  readonly ended?: boolean;
}

interface Owner {
  /** By the tenant's scope: one person can be logged in to several. */
  readonly users: Readonly<Record<string, User | undefined>>;
  /** Their data, from the end of their last login until one of them is back. */
  readonly aside?: JsonObject;
}

type Place = Pick<Browser['tenant'], 'id' | 'scope'>;

type Visit = Pick<Browser, 'logins' | 'request'> & { readonly tenant: Place };

export async function inSession(request: BrowserRequest, action: 'regenerate' | 'save'): Promise<void> {
  const { session } = request;
  const method = session?.[action];
  try {
    if (method) await promisify(method).call(session);
  } catch (cause) {
    throw new EnforcerError('session-store-failed', `The session store failed to ${action} the session.`, { cause });
  }
}

/** Whether express-session's store has the session now. Undefined if that cannot be told. */
export function isStored({ session, sessionStore }: BrowserRequest): Promise<boolean | undefined> {
  return new Promise<boolean | undefined>((resolve) => {
    if (!session?.id || !sessionStore) return resolve(undefined);
    sessionStore.get(session.id, (error, stored) => resolve(error ? undefined : Boolean(stored)));
  }).catch(() => undefined);
}

/** An id that someone planted before the login must be worth nothing after it. The data moves along. */
export async function renewSessionId(request: BrowserRequest): Promise<void> {
  const data = { ...request.session };
  await inSession(request, 'regenerate');
  if (request.session) Object.assign(request.session, data);
}

function ownerOf(session: AppSession | undefined): Owner {
  const stored = session?.[KEY];
  const isKnown = isObject(stored) && stored.version === VERSION && isObject(stored.users);
  return isKnown ? (stored as unknown as Owner) : { users: {} };
}

function setOwner(session: AppSession, { users, aside }: Owner): void {
  session[KEY] = { version: VERSION, users, ...(aside && { aside }) };
}

const subjectOf = ({ subject, session, hash }: VerifiedToken): string => subject ?? session ?? hash;

function takeData({ logins }: Visit, session: AppSession): JsonObject {
  // These belong to express-session and to cookie-session.
  const isData = (key: string): boolean => !/^(cookie|_ctx|_expire|_maxAge)$/.test(key) && key !== KEY;
  const data = Object.entries(session).filter(([key]) => isData(key) && !logins.hooks.isLoginKey(key));
  for (const [key] of data) delete session[key];
  return Object.fromEntries(data);
}

/** For a login that is about to go: one that another version stored has no owner on record. */
export function noteOwner(session: AppSession | undefined, { id, scope }: Place, token: VerifiedToken): void {
  const { users, aside } = ownerOf(session);
  if (session && !users[scope])
    setOwner(session, { users: { ...users, [scope]: { tenant: id, subject: subjectOf(token) } }, aside });
}

/** Makes the session that user's. What they left comes back, and what another left is dropped. */
export function claimData(browser: Visit, token: VerifiedToken): void {
  const { tenant, request } = browser;
  const { session } = request;
  const { users, aside } = ownerOf(session);
  const earlier = users[tenant.scope];
  const subject = subjectOf(token);
  if (!session || (earlier?.subject === subject && !earlier.ended)) return;
  const isSame = earlier ? earlier.subject === subject : !aside;
  if (isSame) Object.assign(session, { ...aside, ...session });
  else if (!aside) takeData(browser, session);
  setOwner(session, { users: { ...(isSame && users), [tenant.scope]: { tenant: tenant.id, subject } } });
}

/** The tenant's login has ended. With the last one, the session becomes a visitor's again. */
export function leaveData(browser: Visit): void {
  const { tenant, request } = browser;
  const { session } = request;
  const { users: before } = ownerOf(session);
  const user = before[tenant.scope];
  if (!session || !user || user.ended) return;
  const users = { ...before, [tenant.scope]: { ...user, ended: true } };
  const isLast = Object.values(users).every((each) => each?.ended);
  setOwner(session, { users, aside: isLast ? takeData(browser, session) : undefined });
}

/** The tenants at which the session's owner was last seen logged in. */
export function ownersTenants({ session }: BrowserRequest): Place[] {
  return Object.entries(ownerOf(session).users).flatMap(([scope, user]) =>
    user && !user.ended ? { id: user.tenant, scope } : [],
  );
}
