// From a node:http request to a call, and from its reply to the response.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Authority, Call } from './call.ts';
import { Rejection, type Reply, reject } from './reply.ts';
import { findRoute, type Methods } from './routes.ts';

const LARGEST_BODY_BYTES = 10 * 1024 * 1024;
const HOST = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;
const ALLOWED_HEADERS =
  'Origin, Accept, X-Requested-With, Content-Type, Access-Control-Request-Method, Access-Control-Request-Headers, DPoP, Authorization';

export const issuerAt = (origin: string, realmName: string): string =>
  `${origin}/realms/${encodeURIComponent(realmName)}`;

async function readBody(req: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  // What is over the limit is read and dropped, so that the sender gets to see the refusal.
  for await (const chunk of req as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= LARGEST_BODY_BYTES) chunks.push(chunk);
  }
  return size <= LARGEST_BODY_BYTES ? Buffer.concat(chunks).toString() : reject(413);
}

function readTarget({ url = '/' }: IncomingMessage): { segments: string[]; query: URLSearchParams } {
  const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
  try {
    return { segments: path.split('/').filter(Boolean).map(decodeURIComponent), query: new URLSearchParams(query) };
  } catch {
    reject(400);
  }
}

async function readCall(authority: Authority, req: IncomingMessage): Promise<{ call: Call; methods: Methods }> {
  const { headers, method = 'GET' } = req;
  const body = await readBody(req);
  const origin = `http://${headers.host}`;
  if (!HOST.test(headers.host ?? '') || !URL.canParse(origin)) reject(400, 'invalid_request', 'Invalid Host header');
  const { segments, query } = readTarget(req);
  const isAdmin = segments[0] === 'admin';
  const [prefix, realmName, ...rest] = segments.slice(isAdmin ? 1 : 0);
  if (prefix !== 'realms') reject(404);
  if (realmName !== authority.realm.name) reject(404, 'Realm does not exist');
  const { methods, ids } = findRoute(rest, isAdmin) ?? reject(404);
  const [id = '', innerId = ''] = ids;
  const isForm = /^application\/x-www-form-urlencoded\s*(?:;|$)/i.test(headers['content-type'] ?? '');
  const call = {
    ...authority,
    issuer: issuerAt(new URL(origin).origin, realmName),
    remoteAddress: req.socket.remoteAddress ?? '',
    method,
    headers,
    query,
    body,
    form: new URLSearchParams(isForm ? body : ''),
    id,
    innerId,
    originAllowed: false,
  };
  return { call, methods };
}

/** Any page gets its preflight answered. The request itself is then held to the client's web origins. */
function preflight(call: Call, methods: Methods): Reply {
  call.originAllowed = true;
  const headers = {
    'access-control-allow-methods': [...Object.keys(methods), 'OPTIONS'].join(', '),
    'access-control-allow-headers': ALLOWED_HEADERS,
    'access-control-max-age': '3600',
  };
  return { status: 200, headers };
}

async function dispatch(call: Call, methods: Methods): Promise<Reply> {
  if (call.method === 'OPTIONS') return preflight(call, methods);
  const handler = methods[call.method === 'HEAD' ? 'GET' : call.method] ?? reject(405);
  return handler(call);
}

function replyTo(error: unknown): Reply {
  if (error instanceof Rejection) return error.reply;
  return new Rejection(500, 'unknown_error', error instanceof Error ? error.message : String(error)).reply;
}

function write(res: ServerResponse, { status, json, html, headers }: Reply, origin: string | undefined): void {
  const body = html ?? JSON.stringify(json);
  res.writeHead(status, {
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...(body !== undefined && { 'content-type': html === undefined ? 'application/json' : 'text/html;charset=utf-8' }),
    ...(status !== 204 && { 'content-length': Buffer.byteLength(body ?? '') }),
    ...(origin !== undefined && { 'access-control-allow-origin': origin, 'access-control-allow-credentials': 'true' }),
    ...headers,
  });
  res.end(body);
}

/** Never rejects. */
export async function handleRequest(authority: Authority, req: IncomingMessage, res: ServerResponse): Promise<void> {
  try {
    const { call, methods } = await readCall(authority, req);
    const reply = await dispatch(call, methods).catch(replyTo);
    write(res, reply, call.originAllowed ? req.headers.origin : undefined);
  } catch (error) {
    if (res.headersSent) res.destroy();
    else write(res, replyTo(error), undefined);
  }
}
