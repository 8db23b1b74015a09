import { type ServerResponse, STATUS_CODES } from 'node:http';
import type { Decision } from '../decision/decision.ts';

/** Headers that other middleware may have begun. */
const LISTS = new Set(['vary', 'access-control-expose-headers']);

export function setHeaders(response: ServerResponse, headers: Readonly<Record<string, string>>): void {
  for (const [name, value] of Object.entries(headers)) {
    const earlier = LISTS.has(name) ? response.getHeader(name)?.toString() : undefined;
    if (!earlier?.includes(value)) response.setHeader(name, earlier ? `${earlier}, ${value}` : value);
  }
}

/** An RFC 9457 problem document. It explains only what the caller did wrong, and nothing about policies. */
export function writeRefusal(response: ServerResponse, { status, headers, code, outcome, reason }: Decision): void {
  if (response.headersSent) {
    // Something else has begun to answer, and must not look as if it had gone well.
    if (!response.writableEnded) response.destroy();
    return;
  }
  const detail = outcome === 'invalid-request' ? reason : undefined;
  const body = JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail });
  response.statusCode = status;
  setHeaders(response, { ...headers, 'content-type': 'application/problem+json', 'cache-control': 'no-store' });
  if (status === 408) response.setHeader('connection', 'close');
  response.end(body);
}
