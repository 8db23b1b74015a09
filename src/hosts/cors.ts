import type { RequestFacts } from '../claims/request-facts.ts';
import { passes, type Ruling } from '../decision/ruling.ts';
import { denied, granted } from '../decision/verdict.ts';
import { asList } from '../util/json.ts';

type Headers = Record<string, string>;

export const PREFLIGHT = granted('preflight', 'The request is a CORS preflight.');

const FOREIGN_ORIGIN = denied(
  'origin-not-allowed',
  "The request's origin is not among the token's allowed origins. An RPT has the resource server's Web origins.",
);

export function isPreflight(facts: RequestFacts): boolean {
  return (
    facts.method === 'OPTIONS' &&
    facts.header('origin') !== undefined &&
    facts.header('access-control-request-method') !== undefined
  );
}

/** A preflight carries no token, so it passes for any origin; the request that follows is held to the token's list. */
export function preflightHeaders({ realm, request }: Ruling): Headers {
  const settings = realm?.config.client;
  const headers = {
    'access-control-allow-origin': request?.header('origin'),
    'access-control-allow-credentials': 'true',
    'access-control-allow-methods':
      settings?.['cors-allowed-methods'] ?? request?.header('access-control-request-method'),
    'access-control-allow-headers':
      settings?.['cors-allowed-headers'] ?? request?.header('access-control-request-headers'),
    'access-control-max-age': settings?.['cors-max-age'],
    vary: 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
  };
  return Object.fromEntries(
    Object.entries(headers).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

function isOwn(origin: string, request: RequestFacts): boolean {
  if (request.header('sec-fetch-site') === 'same-origin') return true;
  // A proxy may end TLS without saying so.
  const isAt = (own: string | undefined): boolean => origin === own || origin === own?.replace(/^http:/, 'https:');
  return isAt(request.origin) || origin.replace(/^https?:\/\//, '') === request.header('host');
}

function listedOrigins({ caller }: Ruling): readonly unknown[] {
  return asList(caller?.token.claims['allowed-origins'] ?? []);
}

/** Under `enable-cors`, turns a grant into a denial if the token does not list the calling page's origin. */
export function checkOrigin<Result extends Ruling>(ruling: Result): Result {
  const { verdict, realm, request, caller, credentials } = ruling;
  if (!realm?.config.client['enable-cors'] || !request) return ruling;
  const origin = request.header('origin');
  const isOpen = verdict.code === 'public-path' || verdict.code === 'enforcement-disabled';
  if (!passes(ruling) || origin === undefined || !caller || isOpen) return ruling;
  const listed = listedOrigins(ruling);
  // A browser sends a session's cookie from any page, so `*` counts for bearer callers only.
  const isAllowed = isOwn(origin, request) || listed.includes(origin) || (listed.includes('*') && !credentials.session);
  return isAllowed ? ruling : { ...ruling, verdict: FOREIGN_ORIGIN };
}

/** What lets a page on another origin read the answer. `status` is 200 for a grant. */
export function corsHeaders(status: number, ruling: Ruling): Headers {
  const settings = ruling.realm?.config.client;
  const origin = ruling.request?.header('origin');
  // A browser's authorization client must read the challenge, whoever answers for CORS.
  if (!settings?.['enable-cors'])
    return origin !== undefined && status === 401 ? { 'access-control-expose-headers': 'WWW-Authenticate' } : {};
  if (origin === undefined) return { vary: 'Origin' };
  const exposed = settings['cors-exposed-headers'];
  // Any page may read a refusal of a caller without a session. A handler's answer with cookies needs a listed origin.
  const mayUseCookies = listedOrigins(ruling).includes(origin) || (status !== 200 && !ruling.credentials.session);
  return {
    'access-control-allow-origin': origin,
    ...(mayUseCookies && { 'access-control-allow-credentials': 'true' }),
    'access-control-expose-headers': exposed ? `WWW-Authenticate, ${exposed}` : 'WWW-Authenticate',
    vary: 'Origin',
  };
}
