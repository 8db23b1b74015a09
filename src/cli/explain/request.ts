// The request that `explain` describes, made in memory. It is never sent anywhere.
import { readFileSync } from 'node:fs';
import { IncomingMessage, METHODS, validateHeaderName, validateHeaderValue } from 'node:http';
import { isIP, Socket } from 'node:net';
import { UsageError } from '../arguments.ts';

export interface RequestArguments {
  readonly method: string | undefined;
  readonly target: string | undefined;
  readonly headers: readonly string[];
  readonly body: string | undefined;
  readonly ip: string;
}

/** As a client sends it: the fragment stays behind, and what is not ASCII is escaped. Dot segments stay. */
function readTarget(target: string): { url: string; host: string; secure: boolean } {
  const [, scheme, host = 'localhost', rest = target] =
    /^(https?):\/\/(?:[^/?#]*@)?([^/?#]+)(.*)$/is.exec(target) ?? [];
  const path = scheme && !rest.startsWith('/') ? `/${rest}` : rest;
  if (!path.startsWith('/')) throw new UsageError('PATH must start with /, or be a whole URL.');
  const url = path
    .replace(/#.*/s, '')
    .toWellFormed()
    .replace(/[^!-~]+/g, encodeURIComponent);
  return { url, host, secure: scheme?.toLowerCase() === 'https' };
}

function readHeader(line: string): [name: string, value: string] {
  const [, name = '', text = ''] = /^([^:]*):(.*)$/s.exec(line) ?? [];
  // Node reads the bytes of a header as Latin-1.
  const value = Buffer.from(text.trim()).toString('latin1');
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch {
    throw new UsageError('--header takes "Name: value", on one line.');
  }
  return [name, value];
}

function joinHeaders(sent: readonly [string, string][]): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [name, value] of sent) {
    const key = name.toLowerCase();
    const earlier = headers.get(key);
    if (earlier !== undefined && ['authorization', 'content-type', 'host'].includes(key))
      throw new UsageError(`The header ${name} is given twice.`);
    headers.set(key, earlier === undefined ? value : `${earlier}${key === 'cookie' ? ';' : ','} ${value}`);
  }
  return headers;
}

function readBody(body: string): Buffer {
  if (!body.startsWith('@')) return Buffer.from(body);
  try {
    return readFileSync(body.slice(1));
  } catch (error) {
    throw new UsageError(`--body: the file cannot be read (${(error as NodeJS.ErrnoException).code}).`);
  }
}

export function buildRequest({ method, target, headers: lines, body, ip }: RequestArguments): IncomingMessage {
  if (method === undefined || target === undefined)
    throw new UsageError('Give a method and a path, as in: explain GET /orders/7');
  if (!METHODS.includes(method.toUpperCase())) throw new UsageError('METHOD must be an HTTP method, such as GET.');
  if (!isIP(ip)) throw new UsageError('--ip takes an IPv4 or IPv6 address.');
  const { url, host, secure } = readTarget(target);
  const sent = lines.map(readHeader);
  const headers = new Map([['host', host], ...joinHeaders(sent)]);

  const request = new IncomingMessage(new Socket());
  if (body !== undefined) {
    const bytes = readBody(body);
    const guessed = /^\s*[{[]/.test(bytes.toString()) ? 'application/json' : 'application/x-www-form-urlencoded';
    headers.set('content-type', headers.get('content-type') ?? guessed).set('content-length', String(bytes.length));
    request.push(bytes);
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
