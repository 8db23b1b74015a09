// Logins that are under way. Each has a cookie of its own, so tabs cannot overwrite each other's, and an anonymous
// visit stores nothing on the server. The cookie has no seal, so its holder can change it: it proves nothing.
import { randomBytes } from 'node:crypto';
import type { Request } from '../hosts/request.ts';
import { sha256 } from '../util/hash.ts';
import { isObject, parseJson } from '../util/json.ts';
import { localTarget, splitTarget } from './address.ts';
import { type Asked, readAsked, writeAsked } from './asked.ts';
import { type CookieWriter, cookiesOf } from './cookies.ts';

const PREFIX = 'keycloak-login.';
const VERSION = 1;
/** As long as Keycloak's own login page lasts, in seconds. */
const LIFESPAN = 1800;
/** What all such cookies may take of the request's headers; the oldest go first. */
const MAX_TOTAL_LENGTH = 4000;
const MAX_TARGET_LENGTH = 2000;
/** Marks the state of a second try, which so is known even from a browser that keeps no cookies. */
const RETRY = 'r-';

export interface Intent {
  readonly tenant: string;
  /** The path and query to return to. */
  readonly target: string;
  /** Only asks whether someone is logged in. */
  readonly silent: boolean;
  readonly retry: boolean;
}

export interface PendingLogin extends Intent {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
  readonly asked?: Asked | undefined;
}

/** The state and the nonce travel in URLs. As hashes, they let nobody write the cookie that goes with them. */
function derive(seed: string, intent: Intent): PendingLogin {
  const hash = (purpose: string): string => sha256(JSON.stringify([purpose, seed, intent.tenant]));
  const state = (intent.retry ? RETRY : 's-') + hash('state');
  return { ...intent, state, nonce: hash('nonce'), verifier: hash('verifier') };
}

export const pendingName = (state: string): string => PREFIX + sha256(state).slice(0, 12);

/** The cookies of all logins that the browser has under way. */
export const pendingNames = (request: Request): string[] =>
  Object.keys(cookiesOf(request)).filter((name) => name.startsWith(PREFIX));

export const isRetry = (state: string): boolean => state.startsWith(RETRY);

export function newLogin(wanted: Intent): PendingLogin & { readonly seed: string } {
  const fits = (target: string): boolean => JSON.stringify(target).length <= MAX_TARGET_LENGTH;
  const intent = { ...wanted, target: [wanted.target, splitTarget(wanted.target)[0]].find(fits) ?? '/' };
  const seed = randomBytes(32).toString('base64url');
  return { ...derive(seed, intent), seed };
}

export function keepPending(cookies: CookieWriter, pending: ReturnType<typeof newLogin>): void {
  const { seed, tenant, target, silent, retry, asked } = pending;
  const stored = { version: VERSION, seed, tenant, target, silent, retry, asked: writeAsked(asked) };
  const value = Buffer.from(JSON.stringify(stored)).toString('base64url');
  cookies.trim((name) => name.startsWith(PREFIX), MAX_TOTAL_LENGTH - value.length);
  cookies.set(pendingName(pending.state), value, LIFESPAN);
}

/** The login that this browser began with that state. */
export function findPending(request: Request, state: string): PendingLogin | undefined {
  const stored = parseJson(Buffer.from(cookiesOf(request)[pendingName(state)] ?? '', 'base64url').toString());
  if (!isObject(stored) || stored.version !== VERSION) return undefined;
  const { seed, tenant, target, silent, retry } = stored;
  if (typeof seed !== 'string' || typeof tenant !== 'string' || typeof target !== 'string') return undefined;
  const pending = derive(seed, { tenant, target: localTarget(target), silent: silent === true, retry: retry === true });
  return pending.state === state ? { ...pending, asked: readAsked(stored.asked) } : undefined;
}

export function forgetPending(cookies: CookieWriter, { state }: PendingLogin): void {
  cookies.remove(pendingName(state));
}
