// On node:crypto, not jose: keycloak-connect's stores read and write synchronously.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { shortKey } from '../util/jwt.ts';

/** The format: this prefix, then in base64url the IV, the tag, and the encrypted expiry and deflated text. */
const PREFIX = 'v1.';
const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;
const EXPIRY_BYTES = 6;
const MAX_OPENED = 5000;

export interface Opened {
  readonly text: string;
  /** Whether the first secret sealed it. */
  readonly current: boolean;
}

export const isSealed = (value: string): boolean => value.startsWith(PREFIX);

/** Encrypts and authenticates a cookie's value, bound to the cookie's name. */
export class Seal {
  readonly #keys: [Buffer, ...Buffer[]];
  /** Opening a cookie costs several times as much as the rest of a cached decision. */
  readonly #opened = new ExpiringCache<Opened & { name: string; value: string; expiresAt: number }>(MAX_OPENED);

  constructor([first, ...older]: readonly [string, ...string[]]) {
    const derive = (secret: string): Buffer =>
      Buffer.from(hkdfSync('sha256', secret, '', 'keycloak-enforcer session cookie v1', 32));
    this.#keys = [derive(first), ...older.map(derive)];
  }

  /** `expiresAt` is in epoch ms; 0 is never. */
  close(name: string, text: string, expiresAt = 0): string {
    const iv = randomBytes(IV_BYTES);
    const expiry = Buffer.alloc(EXPIRY_BYTES);
    expiry.writeUIntBE(expiresAt, 0, EXPIRY_BYTES);
    const cipher = createCipheriv(CIPHER, this.#keys[0], iv).setAAD(Buffer.from(name));
    const body = [cipher.update(expiry), cipher.update(deflateRawSync(text)), cipher.final()];
    return PREFIX + Buffer.concat([iv, cipher.getAuthTag(), ...body]).toString('base64url');
  }

  /** Undefined for anything that was not sealed under this name with one of the secrets, or has expired. */
  open(name: string, value: string): Opened | undefined {
    const known = this.#opened.get(shortKey(value));
    if (known?.value === value && known.name === name) return known;
    const bytes = Buffer.from(value.slice(PREFIX.length), 'base64url');
    for (const [index, key] of this.#keys.entries()) {
      const plain = decrypt(key, name, bytes);
      if (!plain) continue;
      const expiresAt = plain.readUIntBE(0, EXPIRY_BYTES) || Infinity;
      if (Date.now() >= expiresAt) return undefined;
      const text = inflateRawSync(plain.subarray(EXPIRY_BYTES)).toString();
      const opened = { name, value, text, expiresAt, current: index === 0 };
      this.#opened.set(shortKey(value), opened, value.length + text.length);
      return opened;
    }
    return undefined;
  }
}

function decrypt(key: Buffer, name: string, bytes: Buffer): Buffer | undefined {
  try {
    const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(name)).setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}
