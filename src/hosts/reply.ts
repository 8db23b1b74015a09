// An answer as a value, which any host can write.
import { STATUS_CODES } from 'node:http';
import type { Decision } from '../decision/decision.ts';

/** Names are in lower case. */
export type HeaderValues = Readonly<Record<string, string>>;

/** What is sent in place of the handler's answer. */
export interface Reply {
  readonly authorization?: undefined;
  readonly status: number;
  readonly headers: HeaderValues;
  readonly body?: string | undefined;
  /** Set for a refusal that the application may put in its own words. */
  readonly decision?: Decision | undefined;
}

/** Headers that other middleware may have begun. */
const LISTS = new Set(['vary', 'access-control-expose-headers']);

export const isList = (name: string): boolean => LISTS.has(name);

/** The value to set where the answer has `earlier` already. */
export function joinHeader(name: string, earlier: unknown, value: string): string {
  const begun = earlier && isList(name) ? String(earlier) : '';
  return begun.includes(value) ? begun : begun ? `${begun}, ${value}` : value;
}

export function uncached(status: number, headers: HeaderValues, body?: string): Reply {
  return { status, headers: { ...headers, 'cache-control': 'no-store' }, body };
}

/** An RFC 9457 problem document. It explains only what the caller did wrong, and nothing about policies. */
export function problemOf(decision: Decision): Reply {
  const { status, headers, code, outcome, reason } = decision;
  const detail = outcome === 'invalid-request' ? reason : undefined;
  const body = JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail });
  return { ...uncached(status, { ...headers, 'content-type': 'application/problem+json' }, body), decision };
}

/** A body that has stalled would hold on to its connection. HTTP/2 forbids the header. */
export function withClosing(reply: Reply, request: { readonly httpVersionMajor?: number } | undefined): Reply {
  if (reply.status !== 408 || request?.httpVersionMajor === 2) return reply;
  return { ...reply, headers: { ...reply.headers, connection: 'close' } };
}
