// The request that the command line describes.
import { readFileSync } from 'node:fs';
import { type IncomingMessage, METHODS } from 'node:http';
import { isIP } from 'node:net';
import { type Header, makeRequest, readHeader, readTarget } from '../../cases/request.ts';
import { UsageError } from '../arguments.ts';

export interface RequestArguments {
  readonly method: string | undefined;
  readonly target: string | undefined;
  readonly headers: readonly string[];
  readonly body: string | undefined;
  readonly ip: string;
}

function readHeaders(lines: readonly string[]): Header[] {
  const seen = new Set<string>();
  return lines.map((line) => {
    const [, name = '', text = ''] = /^([^:]*):(.*)$/s.exec(line) ?? [];
    const header = readHeader(name, text);
    if (!header) throw new UsageError('--header takes "Name: value", on one line.');
    const key = name.toLowerCase();
    if (seen.has(key) && ['authorization', 'content-type', 'host'].includes(key))
      throw new UsageError(`The header ${name} is given twice.`);
    seen.add(key);
    return header;
  });
}

function readBody(body: string): Buffer {
  if (!body.startsWith('@')) return Buffer.from(body);
  try {
    return readFileSync(body.slice(1));
  } catch (error) {
    throw new UsageError(`--body: the file cannot be read (${(error as NodeJS.ErrnoException).code}).`);
  }
}

export function buildRequest({ method, target: path, headers, body, ip }: RequestArguments): IncomingMessage {
  if (method === undefined || path === undefined)
    throw new UsageError('Give a method and a path, as in: explain GET /orders/7');
  if (!METHODS.includes(method.toUpperCase())) throw new UsageError('METHOD must be an HTTP method, such as GET.');
  if (!isIP(ip)) throw new UsageError('--ip takes an IPv4 or IPv6 address.');
  const target = readTarget(path);
  if (!target) throw new UsageError('PATH must start with /, or be a whole URL.');
  return makeRequest({
    method,
    target,
    headers: readHeaders(headers),
    body: body === undefined ? body : readBody(body),
    ip,
  });
}
