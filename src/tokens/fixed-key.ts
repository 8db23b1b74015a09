import { createPublicKey, createSecretKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import type { Config } from '../config/config.ts';
import { configError } from '../config/values.ts';

export interface FixedKey {
  readonly key: KeyObject;
  readonly algorithms: string[];
}

const family = (...prefixes: string[]): string[] =>
  prefixes.flatMap((prefix) => [256, 384, 512].map((bits) => prefix + bits));

const BY_KEY_TYPE: Record<string, string[] | undefined> = {
  rsa: family('RS', 'PS'),
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};

export const ASYMMETRIC_ALGORITHMS = Object.values(BY_KEY_TYPE).flatMap((algorithms) => algorithms ?? []);

function parsePublicKey(text: string): KeyObject {
  if (text.startsWith('{')) return createPublicKey({ key: JSON.parse(text) as JsonWebKey, format: 'jwk' });
  if (text.includes('-----BEGIN')) return createPublicKey(text.replaceAll('\\n', '\n'));
  return createPublicKey({ key: Buffer.from(text, 'base64'), format: 'der', type: 'spki' });
}

/** The key that the configuration holds, with the algorithms that fit it. */
export function fixedKeyOf({ client, origin }: Config): FixedKey | undefined {
  const { 'shared-secret': secret, 'realm-public-key': publicKey } = client;
  const fail = (message: string): never => {
    throw configError(origin, [{ path: ['realm-public-key'], message }]);
  };
  if (secret !== undefined && publicKey !== undefined) fail('and "shared-secret" exclude each other. Remove one');
  if (secret !== undefined) return { key: createSecretKey(Buffer.from(secret)), algorithms: family('HS') };
  if (publicKey === undefined) return undefined;

  let key: KeyObject;
  try {
    key = parsePublicKey(publicKey.trim());
  } catch {
    return fail('is not a public key. Copy it from Realm settings, Keys, or remove it to use the published keys');
  }
  const { namedCurve, modulusLength = Infinity } = key.asymmetricKeyDetails ?? {};
  if (modulusLength < 2048)
    fail(`is a ${modulusLength}-bit RSA key, which is too weak. Give the realm one of 2048 bits`);
  const algorithms = BY_KEY_TYPE[namedCurve ?? key.asymmetricKeyType ?? ''];
  return { key, algorithms: algorithms ?? fail('must be an RSA, P-256, P-384, P-521 or Ed25519 key') };
}
