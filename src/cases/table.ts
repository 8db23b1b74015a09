// access.json: a table of requests, each with the status that it must get.
import { METHODS } from 'node:http';
import * as z from 'zod';
import { readJsonFile } from '../config/read-file.ts';
import { block, configError, oneOrMore, parse, text } from '../config/values.ts';
import { isScalar } from '../util/json.ts';
import { type Header, type RequestParts, readHeader, readTarget } from './request.ts';

const STATUS = 'must be an HTTP status, such as 200 or 403';

const roleHolder = block({
  roles: oneOrMore(text.trim()).describe('Realm roles, and a client\'s as "client/role". The list may be empty.'),
});

const row = block({
  name: text.optional().describe('Shown with a failure.'),
  as: z
    .union([text.trim(), roleHolder], 'must be a username, or { "roles": ["name"] }. Leave it out for no token')
    .nullish()
    .describe('A user of the realm, or someone with just these roles. Default: no token.'),
  claims: z.record(z.string(), z.unknown()).nullish().describe('Put into the token, such as { "acr": "gold" }.'),
  send: z.string('must be a method and a path, such as "GET /orders/7"').describe('Such as "DELETE /orders/7".'),
  headers: z
    .record(
      z.string(),
      z.preprocess((value) => (isScalar(value) ? String(value) : value), z.string('must be a string')),
    )
    .nullish()
    .describe("The request's headers."),
  body: z.unknown().optional().describe('A string is sent as it is, and anything else as JSON.'),
  status: z
    .preprocess(
      (value) => (typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value),
      z.int(STATUS).min(200, STATUS).max(599, STATUS),
    )
    .describe('The status that it must get. 200 stands for a request that reaches the application.'),
});

export const tableSchema = block({
  $schema: z.string().optional().describe('For editors.'),
  cases: z
    .array(row, 'must be a list of cases, such as [{ "send": "GET /orders/7", "status": 401 }]')
    .min(1, 'must hold at least one case'),
});

export interface Case {
  readonly title: string;
  readonly as: string | { readonly roles: readonly string[] } | undefined;
  readonly claims: Readonly<Record<string, unknown>>;
  readonly request: RequestParts;
  readonly status: number;
}

function whose(as: Case['as']): string {
  if (as === undefined) return 'without a token';
  return typeof as === 'string' ? `as ${as}` : `with the roles [${as.roles.join(', ')}]`;
}

/** `source` is a path or the content. Throws a ConfigError that gives every fault with its place. */
export function readTable(source: string | object, origin: string, tokenHeader: string): Case[] {
  const content = typeof source === 'string' ? readJsonFile(source) : source;
  const { cases } = parse(tableSchema, Array.isArray(content) ? { cases: content } : content, origin);
  const faults: { path: PropertyKey[]; message: string }[] = [];
  const table = cases.flatMap(({ name, as: who, claims, send, headers: given, body, status }, index): Case[] => {
    const fault = (key: string, message: string): [] => {
      faults.push({ path: ['cases', index, key], message });
      return [];
    };
    const as = who ?? undefined;
    if (claims && as === undefined) return fault('claims', 'go into a token, so the case needs "as"');
    const [, method = '', path = ''] = /^(\S+)\s+(.+)$/.exec(send.trim()) ?? [];
    const target = readTarget(path);
    if (!target || !METHODS.includes(method.toUpperCase()))
      return fault('send', 'must be a method and a path, such as "GET /orders/7"');
    const headers = Object.entries(given ?? {}).flatMap(([key, value]): Header[] => {
      if (as !== undefined && key.toLowerCase() === tokenHeader) return fault('headers', `has ${key}, which "as" sets`);
      const header = readHeader(key, value);
      return header ? [header] : fault('headers', `has "${key}", which is no header name with a value on one line`);
    });
    const isJson = body !== undefined && body !== null && typeof body !== 'string';
    if (isJson && headers.every(([key]) => key.toLowerCase() !== 'content-type'))
      headers.push(['content-type', 'application/json']);
    const bytes = isJson ? Buffer.from(JSON.stringify(body)) : typeof body === 'string' ? Buffer.from(body) : undefined;
    const title = `${method.toUpperCase()} ${path} ${whose(as)}${name ? ` (${name})` : ''}`;
    return [
      { title, as, claims: claims ?? {}, request: { method, target, headers, body: bytes, ip: '127.0.0.1' }, status },
    ];
  });
  if (faults.length > 0) throw configError(origin, faults);
  return table;
}
