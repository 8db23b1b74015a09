// The call that the `http` provider makes. Request text fills its values and never changes its structure.
import * as z from 'zod';
import type { Call } from '../client/transport.ts';
import { block, flag, httpMethod, integer, isHttpUrl, oneOrMore, text } from '../config/values.ts';
import { ConfigError, Refusal } from '../errors.ts';
import { asList, isObject } from '../util/json.ts';
import { compilePlaceholders, pointerOf, type Template } from './placeholders.ts';
import type { EnforcerRequest } from './provider.ts';
import { claimMap, compiling, templates } from './template-schema.ts';

type JsonTemplate = (request: EnforcerRequest) => Promise<unknown>;

const HEADER_NAME = /^(?!(?:host|content-length|transfer-encoding|connection|upgrade)$)[\w!#$%&'*+.^`|~-]+$/i;

function unusable(problem: string): Refusal {
  return new Refusal(400, 'invalid-claim-value', `A value of the request ${problem}.`);
}

const encode = (value: string): string => encodeURIComponent(value.toWellFormed());

function encodeInPath(value: string): string {
  if (value === '') throw unusable('is empty, but is needed in a path');
  // A server that decodes before it routes would climb out of the directory.
  if (/(?:^|[/\\])\.\.(?:$|[/\\;])/.test(value)) throw unusable('would be a dot segment in a path');
  return encode(value);
}

function compileUrl(url: string): (request: EnforcerRequest) => Promise<string> {
  const [, origin = '', rest = ''] = /^(https?:\/\/[^/?#]*)(.*)$/is.exec(url.trim()) ?? [];
  if (/[{@]/.test(origin)) throw new ConfigError('Its host must be fixed text, with no placeholder or password.');
  if (!isHttpUrl(origin)) throw new ConfigError('It must start with http:// or https:// and a host.');
  const queryStart = /^(?:\{[^}]*\}|[^?])*/.exec(rest)?.[0].length ?? rest.length;
  const parts = [
    compilePlaceholders(rest.slice(0, queryStart), encodeInPath),
    compilePlaceholders(rest.slice(queryStart), encode),
  ];
  return async (request) => {
    const [path, query] = await Promise.all(parts.map(async (part) => part(request)));
    if (typeof path !== 'string' || typeof query !== 'string')
      throw unusable('is missing or a list, but is needed in a URL');
    if (/\/(?:\.|%2e){1,2}(?:$|[/;])/i.test(path)) throw unusable('would be a dot segment in a path');
    return origin + path + query;
  };
}

function compileJson(value: unknown): JsonTemplate {
  if (typeof value === 'string') {
    const template = compilePlaceholders(value);
    return async (request) => template(request);
  }
  if (Array.isArray(value)) {
    const items = value.map((item) => ({ fill: compileJson(item), spreads: typeof item === 'string' }));
    return async (request) => {
      const filled = await Promise.all(items.map(({ fill }) => fill(request)));
      return filled.flatMap((item, index) => (items[index]?.spreads ? (item ?? []) : [item]));
    };
  }
  if (!isObject(value)) return async () => value;
  const members = Object.entries(value).map(([name, member]) => ({ name, fill: compileJson(member) }));
  return async (request) =>
    Object.fromEntries(await Promise.all(members.map(async ({ name, fill }) => [name, await fill(request)])));
}

const templateMap = z.record(z.string(), templates, 'must be an object, written in { }');

export const httpSchema = block({
  url: text.transform(compiling(compileUrl)).describe('The service. Its path and query may hold placeholders.'),
  method: httpMethod.default('GET').describe('The HTTP method.'),
  headers: templateMap
    .refine(
      (headers) => Object.keys(headers).every((name) => HEADER_NAME.test(name)),
      'must hold header names, and not Host or framing headers',
    )
    .default({})
    .describe('Request headers. One whose value is missing is left out.'),
  parameters: templateMap.default({}).describe('Sent in the query for GET or beside "body", and else as a form.'),
  body: z
    .unknown()
    .transform(compiling(compileJson))
    .optional()
    .describe('A JSON body whose strings may hold placeholders.'),
  claims: claimMap(oneOrMore(z.string('must be a JSON pointer').transform(compiling(pointerOf))))
    .optional()
    .describe('For each claim, a JSON pointer into the answer, or a list of them. Default: every top-level member.'),
  client: z
    .union([flag, text], 'must be true, or the name of an entry of "clients"')
    .default(false)
    .describe('Sends a service token: true for this client\'s, or the name of an entry of "clients".'),
  timeout: integer(1).default(2000).describe('The limit for the whole call, in ms.'),
  cache: block({ lifespan: integer(0).default(0).describe('How long an answer is kept, in ms.') })
    .prefault({})
    .describe('Answers are kept by the whole call that was made.'),
})
  .refine(
    ({ body, method }) => !body || !['GET', 'HEAD'].includes(method),
    'has a "body", so it needs a "method" such as POST',
  )
  .describe('Claims from an HTTP service that answers JSON.');

export type HttpSettings = z.output<typeof httpSchema>;

async function fillAll(
  map: Record<string, Template>,
  request: EnforcerRequest,
): Promise<[string, readonly string[]][]> {
  const fill = async ([name, template]: [string, Template]): Promise<[string, readonly string[]]> => [
    name,
    asList((await template(request)) ?? []),
  ];
  return Promise.all(Object.entries(map).map(fill));
}

export async function buildCall(settings: HttpSettings, request: EnforcerRequest): Promise<Call> {
  const { method, timeout } = settings;
  const url = new URL(await settings.url(request));
  const headers: Record<string, string> = { accept: 'application/json' };
  for (const [name, values] of await fillAll(settings.headers, request)) {
    const value = values.join(', ');
    if (/[^\t -~\x80-\xff]/.test(value)) throw unusable('has a character that a header cannot hold');
    if (values.length) headers[name.toLowerCase()] = value;
  }
  const parameters = new URLSearchParams();
  for (const [name, values] of await fillAll(settings.parameters, request))
    for (const value of values) parameters.append(name, value);

  let body: string | undefined;
  const isForm = !settings.body && method !== 'GET' && method !== 'HEAD';
  if (isForm) body = parameters.toString();
  else if (parameters.size) url.search += `${url.search ? '&' : ''}${parameters}`;
  if (settings.body) body = JSON.stringify((await settings.body(request)) ?? null);
  if (body) headers['content-type'] ??= isForm ? 'application/x-www-form-urlencoded' : 'application/json';
  return { purpose: 'claim service', url: url.href, method, headers, body, timeout, repeatable: true };
}
