// Where a client may be redirected to, and which pages may call on its behalf.
import type { Call } from '../call.ts';
import type { Client } from '../realm/model.ts';
import { reject } from '../reply.ts';

const LOOPBACK = ['localhost', '127.0.0.1', '[::1]'];

const parseUrl = (text: string): URL | undefined => (URL.canParse(text) ? new URL(text) : undefined);

const absolute = ({ settings }: Client, uris: readonly string[]): string[] =>
  uris.map((uri) => (uri.startsWith('/') ? `${settings.rootUrl?.replace(/\/$/, '') ?? ''}${uri}` : uri));

export function allowedOrigins(client: Client): string[] {
  const { webOrigins = ['+'], redirectUris } = client.settings;
  const redirects = absolute(client, redirectUris).flatMap((uri) => /^https?:\/\/[^/]+/.exec(uri) ?? []);
  return [...new Set(webOrigins.flatMap((origin) => (origin === '+' ? redirects : [origin])))];
}

/** Refuses a page whose origin the client does not list. */
export function checkOrigin(call: Call, client: Client): void {
  const { origin } = call.headers;
  if (origin === undefined) return;
  call.originAllowed = allowedOrigins(client).some((allowed) => allowed === '*' || allowed === origin);
  if (!call.originAllowed && origin !== new URL(call.issuer).origin) reject(403, 'Invalid origin');
}

function matchesPattern(pattern: string, uri: string): boolean {
  if (!pattern.endsWith('*') || pattern.includes('?')) return pattern === uri;
  const path = uri.replace(/[?#].*/s, '');
  const climbs = /(?:\/|%2f|\\|%5c)(?:\.|%2e){2}(?:\/|%2f|\\|%5c|;|$)/i.test(path);
  const prefix = pattern.slice(0, -1);
  return !climbs && (path.startsWith(prefix) || `${path}/` === prefix);
}

function isAllowed(patterns: readonly string[], uri: string): boolean {
  const url = parseUrl(uri);
  if (!url || url.username || url.password) return false;
  // A scheme such as `javascript:` must be listed by name; `*` does not cover it.
  const candidates = /^https?:$/.test(url.protocol)
    ? patterns
    : patterns.filter((pattern) => pattern.startsWith(url.protocol));
  // A loopback address may have any port (RFC 8252, section 7.3).
  const anyPort = url.protocol === 'http:' && LOOPBACK.includes(url.hostname);
  const spellings = anyPort ? [uri, uri.replace(/^(http:\/\/[^/?#]+):\d+/, '$1')] : [uri];
  return candidates.some((pattern) => spellings.some((spelling) => matchesPattern(pattern, spelling)));
}

export function isRedirectUri(client: Client, uri: string): boolean {
  return isAllowed(absolute(client, client.settings.redirectUris), uri);
}

export function isLogoutRedirectUri(client: Client, uri: string): boolean {
  const listed = (client.settings.attributes['post.logout.redirect.uris'] || '+').split('##');
  const patterns = listed.flatMap((pattern) => (pattern === '+' ? client.settings.redirectUris : [pattern]));
  return isAllowed(absolute(client, patterns), uri);
}
