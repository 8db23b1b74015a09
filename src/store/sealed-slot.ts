import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

/**
 * The place of one value in Redis. Name and cipher key both come from an identity that holds a token, so nobody
 * without that token can find, read or forge the value, and one that is moved to another key means nothing there.
 */
export class SealedSlot {
  readonly key: string;
  readonly #cipherKey: Buffer;

  constructor(keyPrefix: string, secret: string, identity: string) {
    const derived = createHmac('sha512', secret).update(identity).digest();
    this.key = keyPrefix + derived.toString('base64url', 0, 32);
    this.#cipherKey = derived.subarray(32);
  }

  encrypt(text: string): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.#cipherKey, iv);
    const body = [cipher.update(text), cipher.final()];
    return Buffer.concat([iv, cipher.getAuthTag(), ...body]).toString('base64url');
  }

  /** Undefined for anything but what `encrypt` made for this identity. */
  decrypt(sealed: string): string | undefined {
    const bytes = Buffer.from(sealed, 'base64url');
    try {
      const decipher = createDecipheriv(CIPHER, this.#cipherKey, bytes.subarray(0, IV_BYTES), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
      return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]).toString();
    } catch {
      return undefined;
    }
  }
}
