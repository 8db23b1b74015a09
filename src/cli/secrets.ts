// Keeps tokens and secrets out of what is shown. A claim can hold anything of the request or the configuration.
import { parse as parseQuery } from 'node:querystring';
import { parse as parseCookies } from 'cookie';
import type { Config } from '../config/config.ts';
import type { Request } from '../hosts/request.ts';
import { parseJson } from '../util/json.ts';

export const HIDDEN = '[hidden]';

/** Every JWT starts with `{"`, or with `{ `, in base64url. Tickets are JWTs too. */
const JWT = /ey[JA][\w-]{8,}(?:\.[\w-]*){2,4}/g;

const SECRET_NAME = /secret|passw|passphrase|credential|authorization|cookie|token$|api.?key|(^|[-_])key$/i;

/** A shorter secret is hidden only where it is the whole value, since it may be a part of any word. */
const MIN_EMBEDDED_LENGTH = 6;

export function hideTokens(text: string): string {
  return text.replace(JWT, HIDDEN);
}

/** The strings in `value` that stand under a name which marks them as secret. */
function secretsIn(value: unknown, name = ''): string[] {
  if (typeof value === 'string') return SECRET_NAME.test(name) ? [value] : [];
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, member]) => secretsIn(member, Array.isArray(value) ? name : key));
}

export interface SecretSources {
  readonly config: Config | undefined;
  readonly request: Request;
  readonly rawToken: string | undefined;
}

/** Gives a function that makes one value of a claim fit to be shown. */
export function claimCensor({ config, request, rawToken }: SecretSources): (name: string, value: string) => string {
  const { headers, url = '', body } = request;
  const known = [
    rawToken,
    ...secretsIn([config?.client, headers, parseQuery(url.replace(/^[^?]*\??/, '')), body, process.env]),
    ...Object.values(parseCookies(headers.cookie ?? '')),
  ];
  return (name, value) => {
    // A claim may be a whole body, whose secrets are spelt as JSON or a form spells them.
    const hasSecrets = secretsIn(parseJson(value) ?? (value.includes('=') && parseQuery(value))).length > 0;
    if (SECRET_NAME.test(name) || hasSecrets || (value !== '' && known.includes(value))) return HIDDEN;
    const embedded = known
      .filter((secret): secret is string => secret !== undefined && secret.length >= MIN_EMBEDDED_LENGTH)
      .sort((a, b) => b.length - a.length);
    return hideTokens(embedded.reduce((text, secret) => text.replaceAll(secret, HIDDEN), value));
  };
}
