// A request made in memory, for `explain` and `test`. It is never sent anywhere.
import { IncomingMessage, validateHeaderName, validateHeaderValue } from 'node:http';
import { Socket } from 'node:net';

export type Header = readonly [name: string, value: string];

export interface Target {
  readonly url: string;
  readonly host: string;
  readonly secure: boolean;
}

export interface RequestParts {
  readonly method: string;
  readonly target: Target;
  readonly headers: readonly Header[];
  readonly body: Buffer | undefined;
  readonly ip: string;
}

/** As a client sends it: the fragment stays behind, and what is not ASCII is escaped. Dot segments stay. */
export function readTarget(target: string): Target | undefined {
  const [, scheme, host = 'localhost', rest = target] =
    /^(https?):\/\/(?:[^/?#]*@)?([^/?#]+)(.*)$/is.exec(target) ?? [];
  const path = scheme && !rest.startsWith('/') ? `/${rest}` : rest;
  if (!path.startsWith('/')) return undefined;
  const url = path
    .replace(/#.*/s, '')
    .toWellFormed()
    .replace(/[^!-~]+/g, encodeURIComponent);
  return { url, host, secure: scheme?.toLowerCase() === 'https' };
}

/** Undefined if no request could hold it. */
export function readHeader(name: string, text: string): Header | undefined {
  // Node reads the bytes of a header as Latin-1.
  const value = Buffer.from(text.trim()).toString('latin1');
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    return [name, value];
  } catch {
    return undefined;
  }
}

function joinHeaders(sent: readonly Header[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [name, value] of sent) {
    const key = name.toLowerCase();
    const earlier = headers.get(key);
    headers.set(key, earlier === undefined ? value : `${earlier}${key === 'cookie' ? ';' : ','} ${value}`);
  }
  return headers;
}

export function makeRequest({ method, target, headers: sent, body, ip }: RequestParts): IncomingMessage {
  const { url, host, secure } = target;
  const headers = new Map([['host', host], ...joinHeaders(sent)]);
  const request = new IncomingMessage(new Socket());
  if (body !== undefined) {
    const guessed = /^\s*[{[]/.test(body.toString()) ? 'application/json' : 'application/x-www-form-urlencoded';
    headers.set('content-type', headers.get('content-type') ?? guessed).set('content-length', String(body.length));
    request.push(body);
  }
  request.push(null);
  return Object.assign(request, {
    method: method.toUpperCase(),
    url,
    headers: Object.fromEntries(headers),
    rawHeaders: sent.flat(),
    httpVersionMajor: 1,
    httpVersionMinor: 1,
    complete: true,
    // As Express sets them.
    baseUrl: '',
    ip,
    secure,
  });
}
