import type { ServerResponse } from 'node:http';
import type { RequestFacts } from '../claims/request-facts.ts';
import type { ClientSettings } from '../config/client-schema.ts';
import type { Evaluation } from '../decision/evaluation.ts';
import { denied, type Verdict } from '../decision/verdict.ts';
import { asList } from '../util/json.ts';

type Headers = Record<string, string>;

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
export function answerPreflight(response: ServerResponse, facts: RequestFacts, settings: ClientSettings): void {
  const headers = {
    'access-control-allow-origin': facts.header('origin'),
    'access-control-allow-credentials': 'true',
    'access-control-allow-methods': settings['cors-allowed-methods'] ?? facts.header('access-control-request-method'),
    'access-control-allow-headers': settings['cors-allowed-headers'] ?? facts.header('access-control-request-headers'),
    'access-control-max-age': settings['cors-max-age'],
    vary: 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
  };
  for (const [name, value] of Object.entries(headers)) if (value !== undefined) response.setHeader(name, value);
  response.statusCode = 204;
  response.end();
}

function listedOrigins({ token }: Evaluation): readonly unknown[] {
  return asList(token?.claims['allowed-origins'] ?? []);
}

/** Under `enable-cors`, turns a grant into a denial if the token does not list the calling page's origin. */
export function checkOrigin(verdict: Verdict, evaluation: Evaluation, facts: RequestFacts): Verdict {
  const origin = facts.header('origin');
  const isOpen = verdict.code === 'public-path' || verdict.code === 'enforcement-disabled';
  if (verdict.outcome !== 'granted' || origin === undefined || !evaluation.token || isOpen) return verdict;
  const isOwn =
    facts.header('sec-fetch-site') === 'same-origin' || origin.replace(/^https?:\/\//, '') === facts.header('host');
  const listed = listedOrigins(evaluation);
  // A browser sends a session's cookie from any page, so `*` counts for bearer callers only.
  return isOwn || listed.includes(origin) || (listed.includes('*') && !evaluation.session) ? verdict : FOREIGN_ORIGIN;
}

/** What lets a page on another origin read the answer. `status` is 200 for a grant. */
export function corsHeaders(status: number, evaluation: Evaluation, facts: RequestFacts): Headers {
  const settings = evaluation.tenant?.config.client;
  const origin = facts.header('origin');
  // A browser's authorization client must read the challenge, whoever answers for CORS.
  if (!settings?.['enable-cors'])
    return origin !== undefined && status === 401 ? { 'access-control-expose-headers': 'WWW-Authenticate' } : {};
  if (origin === undefined) return { vary: 'Origin' };
  const exposed = settings['cors-exposed-headers'];
  // Any page may read a refusal of a caller without a session. A handler's answer with cookies needs a listed origin.
  const mayUseCookies = listedOrigins(evaluation).includes(origin) || (status !== 200 && !evaluation.session);
  return {
    'access-control-allow-origin': origin,
    ...(mayUseCookies && { 'access-control-allow-credentials': 'true' }),
    'access-control-expose-headers': exposed ? `WWW-Authenticate, ${exposed}` : 'WWW-Authenticate',
    vary: 'Origin',
  };
}
