// Everything that is written to Redis. A change here needs a new VERSION, since old and new instances run side by side.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { type GrantedPermission, parsePermissions } from '../permissions.ts';
import { isObject, parseJson } from '../util/json.ts';
import type { StoreEvent } from './store.ts';

const VERSION = 'v1';
const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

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

/** Equal events give equal text, so that one which is written twice is stored once. */
export function encodeEntry(entry: LogEntry): string {
  return JSON.stringify(entry, ['type', 'at', 'scope', 'subject', 'resource', 'by', 'id']);
}

const isOptionalText = (value: unknown): value is string | undefined =>
  value === undefined || typeof value === 'string';

export function decodeEntry(text: string): LogEntry | undefined {
  const value = parseJson(text);
  if (!isObject(value)) return undefined;
  const { type, at, scope, subject, resource, by, id } = value;
  if (type === 'start' || type === 'restored') return { type };
  if (typeof at !== 'number' || !Number.isFinite(at) || !isOptionalText(scope)) return undefined;
  if (type === 'invalidate' && isOptionalText(subject) && isOptionalText(resource))
    return { type, at, scope, subject, resource };
  if (scope === undefined) return undefined;
  if (type === 'not-before') return { type, at, scope };
  const isKind = by === 'session' || by === 'subject' || by === 'token';
  return type === 'logout' && isKind && typeof id === 'string' ? { type, at, scope, by, id } : undefined;
}

export interface StoredAnswer {
  readonly entries: readonly GrantedPermission[];
  /** By the clock of the Redis node that holds it, just before Keycloak was asked. */
  readonly askedAt: number;
  /** The id of the last entry of the log that the asking instance had applied. */
  readonly position: string;
}

/**
 * The place of one question's answer. Name and cipher key both come from the question with its token, so nobody
 * without that token can find, read or forge the answer, and a value that is moved to another key means nothing there.
 */
export class AnswerSlot {
  readonly key: string;
  readonly #cipherKey: Buffer;

  constructor(prefix: string, secret: string, identity: string) {
    const derived = createHmac('sha512', secret).update(`${VERSION} ${identity}`).digest();
    this.key = `${prefix}${VERSION}:decision:${derived.toString('base64url', 0, 32)}`;
    this.#cipherKey = derived.subarray(32);
  }

  seal({ entries, askedAt, position }: StoredAnswer): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.#cipherKey, iv);
    const body = [cipher.update(JSON.stringify({ entries, askedAt, position })), cipher.final()];
    return Buffer.concat([iv, cipher.getAuthTag(), ...body]).toString('base64url');
  }

  /** Undefined for anything but what `seal` made for this question. */
  unseal(text: string): StoredAnswer | undefined {
    const value = parseJson(this.#decipher(Buffer.from(text, 'base64url')));
    if (!isObject(value)) return undefined;
    const { askedAt, position } = value;
    const entries = parsePermissions(value.entries);
    return entries && typeof askedAt === 'number' && typeof position === 'string'
      ? { entries, askedAt, position }
      : undefined;
  }

  #decipher(bytes: Buffer): string {
    try {
      const decipher = createDecipheriv(CIPHER, this.#cipherKey, bytes.subarray(0, IV_BYTES), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
      return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]).toString();
    } catch {
      return '';
    }
  }
}
