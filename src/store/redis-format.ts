// Everything that is written to Redis. A change here needs a new VERSION, since old and new instances run side by side.
import { type GrantedPermission, parsePermissions } from '../permissions.ts';
import { isObject, parseJson } from '../util/json.ts';
import { SealedSlot } from './sealed-slot.ts';
import type { StoreEvent } from './store.ts';

const VERSION = 'v1';

export type LogEntry =
  | StoreEvent
  /** The first entry of a log. */
  | { type: 'start' }
  /** An instance found data missing, and has put back the revocations that it knows. */
  | { type: 'restored' };

/** The hash tag keeps both in one slot of a cluster, so that one script can write them. */
export function logKeys(prefix: string): [log: string, revocations: string] {
  return [`${prefix}${VERSION}:{events}:log`, `${prefix}${VERSION}:{events}:revocations`];
}

/** Logouts that outlast `logoutRetention`. They are apart, so that they cannot crowd the recent ones out. */
export const lastingKey = (prefix: string): string => `${prefix}${VERSION}:{events}:lasting`;

export const proofKey = (prefix: string, id: string): string => `${prefix}${VERSION}:proof:${id}`;

/** Equal events give equal text, so that one which is written twice is stored once. */
export function encodeEntry(entry: LogEntry): string {
  return JSON.stringify(entry, ['type', 'at', 'scope', 'subject', 'resource', 'by', 'id', 'until']);
}

const isOptionalText = (value: unknown): value is string | undefined =>
  value === undefined || typeof value === 'string';

export function decodeEntry(text: string): LogEntry | undefined {
  const value = parseJson(text);
  if (!isObject(value)) return undefined;
  const { type, at, scope, subject, resource, by, id, until } = value;
  if (type === 'start' || type === 'restored') return { type };
  if (typeof at !== 'number' || !Number.isFinite(at) || !isOptionalText(scope)) return undefined;
  if (type === 'invalidate' && isOptionalText(subject) && isOptionalText(resource))
    return { type, at, scope, subject, resource };
  if (scope === undefined) return undefined;
  if (type === 'not-before') return { type, at, scope };
  const isKind = by === 'session' || by === 'subject' || by === 'token';
  if (type !== 'logout' || !isKind || typeof id !== 'string') return undefined;
  return { type, at, scope, by, id, ...(Number.isSafeInteger(until) && { until: Number(until) }) };
}

export interface StoredAnswer {
  readonly entries: readonly GrantedPermission[];
  /** By the clock of the Redis node that holds it, just before Keycloak was asked. */
  readonly askedAt: number;
  /** The id of the last entry of the log that the asking instance had applied. */
  readonly position: string;
}

/** The place of one question's answer. */
export class AnswerSlot extends SealedSlot {
  constructor(prefix: string, secret: string, identity: string) {
    super(`${prefix}${VERSION}:decision:`, secret, `${VERSION} ${identity}`);
  }

  seal({ entries, askedAt, position }: StoredAnswer): string {
    return this.encrypt(JSON.stringify({ entries, askedAt, position }));
  }

  /** Undefined for anything but what `seal` made for this question. */
  unseal(text: string): StoredAnswer | undefined {
    const value = parseJson(this.decrypt(text) ?? '');
    if (!isObject(value)) return undefined;
    const { askedAt, position } = value;
    const entries = parsePermissions(value.entries);
    return entries && typeof askedAt === 'number' && typeof position === 'string'
      ? { entries, askedAt, position }
      : undefined;
  }
}

/** The place of what one refresh token was traded for. */
export function refreshSlot(prefix: string, secret: string, identity: string): SealedSlot {
  return new SealedSlot(`${prefix}${VERSION}:refresh:`, secret, `${VERSION} refresh ${identity}`);
}
