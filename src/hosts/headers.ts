import type { IncomingMessage } from 'node:http';
import type { RequestFacts } from '../claims/request-facts.ts';
import { isDpopScheme } from '../tokens/bound/binding.ts';
import type { Sender } from '../tokens/bound/sender.ts';

export type WithHeaders = Pick<IncomingMessage, 'headers'> &
  Partial<Pick<IncomingMessage, 'rawHeaders' | 'httpVersionMajor'>>;

const names = (list: string): Set<string> => new Set(list.split(/\s+/));

/** Of these, Node keeps the first and drops the others. It joins all the rest. */
const FIRST_ONLY = names(`age authorization content-length content-type etag expires from host if-modified-since
  if-unmodified-since last-modified location max-forwards proxy-authorization referer retry-after server user-agent`);

const FIRST_ONLY_IN_HTTP_2 = names(`access-control-allow-credentials access-control-max-age
  access-control-request-method content-encoding content-language content-location content-md5 content-range date dnt
  if-match if-none-match if-range range tk upgrade-insecure-requests x-content-type-options`);

/** As the handler sees it. */
export function headerOf({ headers }: WithHeaders, name: string): string | undefined {
  const value: unknown = headers[name];
  if (typeof value === 'string') return value;
  // Middleware and Lambda wrappers put numbers there.
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  return Array.isArray(value) ? value.join(', ') : undefined;
}

function sentValues({ rawHeaders = [] }: WithHeaders, name: string): string[] {
  const values: string[] = [];
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const sent = rawHeaders[at];
    if (sent?.length === name.length && sent.toLowerCase() === name) values.push(rawHeaders[at + 1] ?? '');
  }
  return values;
}

/** One value for each time that the header was sent; but what middleware has made of it, if it has changed it. */
export function headerValuesOf(request: WithHeaders, name: string): readonly string[] {
  const held = request.headers[name];
  if (Array.isArray(held)) return held;
  const value = typeof held === 'string' ? held : headerOf(request, name);
  if (value === undefined) return [];
  const keepsFirst = FIRST_ONLY.has(name) || (FIRST_ONLY_IN_HTTP_2.has(name) && request.httpVersionMajor === 2);
  // HTTP/2 splits one Cookie header into many.
  const joint = name === 'cookie' && request.httpVersionMajor !== 2 ? '; ' : ', ';
  if (!keepsFirst && !value.includes(joint)) return [value];
  const sent = sentValues(request, name);
  const isAsSent = sent.length > 1 && (value === sent.join(joint) || (keepsFirst && value === sent[0]));
  return isAsSent ? sent : [value];
}

/**
 * The token in a header. Outside `Authorization`, the scheme may be left out.
 * A header that is sent twice gives all its text, which is no valid token: a proxy may have judged the other one.
 */
export function tokenIn(values: readonly string[], header: string): string | undefined {
  if (values.length > 1) return values.join(', ');
  const [value] = values;
  if (value === undefined) return undefined;
  if (/^bearer(\s|$)/i.test(value)) return value.slice(7).trimStart();
  if (isDpopScheme(value)) return value.slice(5).trimStart();
  return header === 'authorization' || value === '' ? undefined : value;
}

export const tokenOf = (request: WithHeaders, header: string): string | undefined =>
  tokenIn(headerValuesOf(request, header), header);

export const senderOf = (facts: RequestFacts, header: string): Sender => ({
  isDpop: isDpopScheme(facts.header(header)),
  facts,
});

/** EventSource and WebSocket cannot set a header, and only ever send a GET. */
export const tokensInQuery = ({ method, query }: RequestFacts, parameter: string): string[] =>
  method === 'GET' ? new URLSearchParams(query).getAll(parameter).filter(Boolean) : [];
