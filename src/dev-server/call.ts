// One request to the server, and the state that it can reach.
import type { IncomingHttpHeaders } from 'node:http';
import { z } from 'zod';
import type { Verdict } from '../policy/evaluate.ts';
import type { RealmKeys } from './oidc/keys.ts';
import type { Sessions } from './oidc/sessions.ts';
import type { Realm } from './realm/model.ts';
import { withoutNulls } from './realm/spellings.ts';
import { reject } from './reply.ts';
import type { ScriptLibrary } from './scripts/library.ts';

/** One UMA grant that reached the policies. Plain JSON, without tokens. */
export interface EvaluationTrace {
  readonly resourceServer: string;
  readonly username: string;
  /** The `jti` of the caller's token, by which an observer can tell its own requests. */
  readonly tokenId: string | undefined;
  readonly pushedClaims: Readonly<Record<string, readonly string[]>>;
  readonly verdicts: readonly Verdict[];
}

export interface Authority {
  readonly realm: Realm;
  readonly keys: RealmKeys;
  readonly sessions: Sessions;
  readonly scripts: ScriptLibrary;
  readonly onEvaluation: ((trace: EvaluationTrace) => void) | undefined;
}

/** All that issuing or checking a token needs. */
export interface Issuer extends Authority {
  /** Follows the `Host` header. */
  readonly issuer: string;
  readonly remoteAddress: string;
  /** The thumbprint of the DPoP key that new access tokens are bound to. */
  readonly provenKey?: string | undefined;
}

export interface Call extends Issuer {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  readonly query: URLSearchParams;
  readonly body: string;
  /** Empty unless the body is a form. */
  readonly form: URLSearchParams;
  /** The decoded `{id}` of the route, if it has one. */
  readonly id: string;
  /** Its second `{id}`. */
  readonly innerId: string;
  /** Set once the request's `Origin` is known to be allowed. */
  originAllowed: boolean;
}

export function bearerToken({ headers }: Call): string | undefined {
  return /^bearer\s+(\S+)\s*$/i.exec(headers.authorization ?? '')?.[1];
}

export const isTrue = (value: string | null | undefined): boolean => value?.toLowerCase() === 'true';

export function jsonBody<Body>({ headers, body }: Call, schema: z.ZodType<Body>): Body {
  if (!/^application\/json\s*(?:;|$)/i.test(headers['content-type'] ?? 'application/json')) reject(415);
  let content: unknown;
  try {
    content = withoutNulls(JSON.parse(body));
  } catch {
    reject(400, 'invalid_request', 'Cannot parse the JSON');
  }
  const { data, error } = schema.safeParse(content);
  const issue = error?.issues[0];
  return data ?? reject(400, 'invalid_request', `${z.core.toDotPath(issue?.path ?? []) || 'body'}: ${issue?.message}`);
}

/** Applies `first` and `max`. A negative `max` means all. */
export function paginate<Item>(items: readonly Item[], query: URLSearchParams, defaultMax = 100): Item[] {
  const number = (name: string, fallback: number): number => {
    const text = query.get(name);
    if (!text) return fallback;
    return /^[+-]?\d{1,10}$/.test(text) ? Number(text) : reject(404);
  };
  const first = Math.max(number('first', 0), 0);
  const max = number('max', defaultMax);
  return items.slice(first, max < 0 ? undefined : first + max);
}
