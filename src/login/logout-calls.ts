// Logouts that the provider tells the application of.

import { authorityOf } from '../config/authority.ts';
import type { Config } from '../config/config.ts';
import { verdictOfError } from '../decision/verdict.ts';
import { Refusal } from '../errors.ts';
import { readBody } from '../hosts/read-body.ts';
import { writeText } from '../hosts/refusal.ts';
import type { ScopedEvent } from '../store/scoped-state.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { Budget } from '../util/budget.ts';
import { asList, isObject, isStringList, type JsonObject } from '../util/json.ts';
import { peekClaims } from '../util/jwt.ts';
import { queryOf } from './address.ts';
import type { Browser } from './browser.ts';
import { UNKNOWN_LIFESPAN_MS } from './entry.ts';
import { emit, type LogoutEvent } from './events.ts';
import { currentLogin, logOut, toleranceOf } from './logout.ts';

const MAX_BODY_BYTES = 64 * 1024;
const BACK_CHANNEL_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
/** Keycloak's admin actions expire this long after they are made, in seconds. */
const ACTION_LIFESPAN = 30;
/** For a logout token without `exp`, which early versions of the specification allowed, in seconds. */
const LOGOUT_TOKEN_LIFESPAN = 120;

/** Front-channel calls are not signed, and a flood of made-up sessions must not push real logouts out of memory. */
const unprovenLogouts = new Budget();

/** It has no session or bearer token to pick a tenant by. */
type Call = Omit<Browser, 'tenant'>;

const invalid = (status: number, problem: string): Refusal => new Refusal(status, 'logout-call-invalid', problem);

/** Always answers, and each failure with `failed` if that is given. A logout that is not shared yet has failed. */
async function respond({ logins, response }: Call, work: () => Promise<void>, failed?: number): Promise<boolean> {
  try {
    await work();
    writeText(response, 200, 'ok');
  } catch (error) {
    const { code, reason } = verdictOfError(error);
    if (error instanceof Refusal) logins.reporter.debug(`A logout call was refused (${code}): ${reason}`);
    else logins.reporter.warn(code, `A logout call failed. ${reason}`);
    if (error instanceof Refusal) writeText(response, failed ?? error.status, error.message);
    else writeText(response, failed ?? 503, code);
  }
  return true;
}

const tenantsFor = ({ logins, request }: Call, fits: (config: Config) => boolean): Promise<Tenant[]> =>
  logins.tenants.matching(request, fits);

/** Those of the tenants whose keys signed the token. */
async function signersOf(tenants: readonly Tenant[], raw: string): Promise<Tenant[]> {
  const results = await Promise.allSettled(tenants.map((tenant) => tenant.verifier.keys.verify(raw)));
  const signers = tenants.filter((_, index) => results[index]?.status === 'fulfilled');
  const outage = results.find((result) => result.status === 'rejected' && !(result.reason instanceof Refusal));
  if (signers.length === 0 && outage?.status === 'rejected') throw outage.reason;
  return signers;
}

const isPast = ({ config }: Tenant, seconds: unknown): boolean =>
  typeof seconds !== 'number' || Date.now() / 1000 >= seconds + config.client['clock-tolerance'];

/** Takes effect in this process before it returns. */
function announce(
  { logins, request }: Call,
  tenant: Tenant,
  kind: LogoutEvent['kind'],
  event: ScopedEvent,
  subject?: string,
): Promise<void> {
  // The call does not say how long the session's tokens last, and offline ones outlive the provider's own logout.
  const until = Date.now() + UNKNOWN_LIFESPAN_MS + 2 * toleranceOf(tenant);
  const shared = tenant.state.announce(event.type === 'logout' ? { ...event, until } : event);
  const session = event.type === 'logout' && event.by === 'session' ? event.id : undefined;
  emit(logins, 'logout', { tenant: tenant.id, kind, subject, session, request });
  return shared;
}

async function bodyOf({ request }: Call): Promise<string | JsonObject> {
  const body = await readBody(request, MAX_BODY_BYTES);
  if (body.kind === 'parsed') return isObject(body.value) ? body.value : '';
  return body.kind === 'bytes' ? body.bytes.toString() : '';
}

function applyAction(call: Call, tenant: Tenant, action: JsonObject): unknown[] {
  const { adapterSessionIds: own, keycloakSessionIds: sessions, notBefore, expiration } = action;
  if (action.action === 'LOGOUT' && isStringList(own)) {
    const at = Math.max(Date.now(), (Number(expiration) - ACTION_LIFESPAN) * 1000);
    return [
      ...(isStringList(sessions) ? sessions : []).map((id) =>
        announce(call, tenant, 'admin', { type: 'logout', at, by: 'session', id }),
      ),
      ...own.map((id) => call.logins.hooks.clear(tenant, id)),
    ];
  }
  if (typeof notBefore !== 'number' || notBefore <= 0) return [];
  // Logging everyone out also ends the tokens of that very second.
  const [kind, at] =
    action.action === 'LOGOUT'
      ? (['admin', notBefore * 1000 + 1] as const)
      : (['not-before', notBefore * 1000] as const);
  return [announce(call, tenant, kind, { type: 'not-before', at })];
}

/** `k_logout` and `k_push_not_before`. Their token has no issuer, audience or `exp`. */
export function handleAdminAction(call: Call, expected: string): Promise<boolean> {
  return respond(call, async () => {
    const rejected = (why: string): Refusal => invalid(401, `admin request failed: invalid token (${why})`);
    const body = await bodyOf(call);
    // A form parser takes the whole token for the name of a field.
    const raw = (typeof body === 'string' ? body : (Object.keys(body)[0] ?? '')).trim();
    const action = peekClaims(raw);
    if (!action) throw rejected('malformed');
    const { resource } = action;
    const addressed = await tenantsFor(call, ({ client }) => resource !== undefined && client.resource === resource);
    if (addressed.length === 0) throw rejected('wrong client');
    const tenants = await signersOf(addressed, raw);
    if (tenants.length === 0) throw rejected('signature');
    if (action.action !== expected) throw invalid(400, '');
    if (tenants.some((tenant) => isPast(tenant, action.expiration))) throw rejected('expired');
    await Promise.all(tenants.flatMap((tenant) => applyAction(call, tenant, action)));
  });
}

/** OpenID Connect Back-Channel Logout 1.0, sections 2.6 and 2.8. */
export function handleBackChannel(call: Call): Promise<boolean> {
  const work = async (): Promise<void> => {
    const body = await bodyOf(call);
    const field = typeof body === 'string' ? new URLSearchParams(body).get('logout_token') : body.logout_token;
    const raw = typeof field === 'string' ? field : '';
    const { iss, aud, iat, exp, sub, sid, events, nonce } = peekClaims(raw) ?? {};
    const [subject, session] = [sub, sid].map((id) => (typeof id === 'string' && id !== '' ? id : undefined));
    const id = session ?? subject;
    const isLogoutToken = isObject(events) && isObject(events[BACK_CHANNEL_EVENT]) && nonce === undefined;
    if (!isLogoutToken || typeof iat !== 'number' || !id) throw invalid(400, 'This is not a logout token.');

    const isAddressed = (config: Config): boolean =>
      asList<unknown>(aud ?? []).includes(config.client.resource) && authorityOf(config).issuers.includes(String(iss));
    const tenants = await signersOf(await tenantsFor(call, isAddressed), raw);
    if (tenants.length === 0) throw invalid(400, 'The logout token is not for this client, or not from its issuer.');
    if (tenants.some((tenant) => isPast(tenant, exp ?? iat + LOGOUT_TOKEN_LIFESPAN)))
      throw invalid(400, 'The logout token has expired.');
    // By the provider's own clock, so that sending the token again cannot end a later login.
    const event = { type: 'logout', at: iat * 1000, by: session ? 'session' : 'subject', id } as const;
    await Promise.all(tenants.map((tenant) => announce(call, tenant, 'back-channel', event, subject)));
  };
  return respond(call, work, 400);
}

/** OpenID Connect Front-Channel Logout 1.0, section 2. In a frame of another site, the browser sends no cookies. */
export function handleFrontChannel(call: Call): Promise<boolean> {
  return respond(call, async () => {
    const query = queryOf(call.request);
    const [issuer, id] = [query.get('iss'), query.get('sid')];
    if (!issuer || !id || id.length > 200) throw invalid(400, 'The call needs "iss" and "sid".');
    const tenants = await tenantsFor(call, (config) => authorityOf(config).issuers.includes(issuer));
    if (tenants.length === 0) throw invalid(400, 'The issuer is not known.');
    for (const tenant of tenants) {
      const browser = { ...call, tenant };
      const at = Date.now() + toleranceOf(tenant);
      if ((await currentLogin(browser))?.mark.session === id) await logOut(browser, 'front-channel');
      else if (!unprovenLogouts.take(tenant.scope)) throw invalid(429, 'Too many logouts without a cookie.');
      else await announce(call, tenant, 'front-channel', { type: 'logout', at, by: 'session', id });
    }
  });
}
