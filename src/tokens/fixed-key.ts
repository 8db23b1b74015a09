import { createPublicKey, createSecretKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { type Config, keyFault } from '../config/config.ts';
import { MIN_RSA_BITS } from './jws.ts';

/** By curve, or else by type of key. */
const USABLE_KEYS = ['rsa', 'prime256v1', 'secp384r1', 'secp521r1', 'ed25519', 'ed448'];

function parsePublicKey(text: string): KeyObject {
  if (text.startsWith('{')) return createPublicKey({ key: JSON.parse(text) as JsonWebKey, format: 'jwk' });
  if (text.includes('-----BEGIN')) return createPublicKey(text.replaceAll('\\n', '\n'));
  return createPublicKey({ key: Buffer.from(text, 'base64'), format: 'der', type: 'spki' });
}

/** The key that the configuration holds in place of the published ones. */
export function fixedKeyOf(config: Config): KeyObject | undefined {
  const { 'shared-secret': secret, 'realm-public-key': publicKey } = config.client;
  const fail = (message: string): never => {
    throw keyFault(config, 'realm-public-key', message);
  };
  if (secret !== undefined && publicKey !== undefined) fail('and "shared-secret" exclude each other. Remove one');
  if (secret !== undefined) return createSecretKey(Buffer.from(secret));
  if (publicKey === undefined) return undefined;

  let key: KeyObject;
  try {
    key = parsePublicKey(publicKey.trim());
  } catch {
    return fail('is not a public key. Copy it from Realm settings, Keys, or remove it to use the published keys');
  }
  const { modulusLength: bits = MIN_RSA_BITS, namedCurve } = key.asymmetricKeyDetails ?? {};
  if (bits < MIN_RSA_BITS)
    fail(`is a ${bits}-bit RSA key, which is too weak. Give the realm one of ${MIN_RSA_BITS} bits`);
  const isUsable = USABLE_KEYS.includes(namedCurve ?? String(key.asymmetricKeyType));
  return isUsable ? key : fail('must be an RSA, P-256, P-384, P-521, Ed25519 or Ed448 key');
}
