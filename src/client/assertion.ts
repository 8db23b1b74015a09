// Client assertions (RFC 7523, section 2.2).
import { type KeyObject, randomUUID } from 'node:crypto';
import { type Config, keyFault } from '../config/config.ts';
import type { JwtCredentials } from '../config/credentials.ts';
import { readPrivateKey } from './key-files.ts';

export interface SigningKey {
  readonly key: KeyObject | Uint8Array;
  readonly alg: string;
  readonly kid?: string;
}

const MIN_RSA_BITS = 2048;

/** By curve, or else by type of key. The first is the default. */
const ALGORITHMS: Record<string, readonly string[]> = {
  rsa: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};

export function loadSigningKey(config: Config, jwt: JwtCredentials): SigningKey {
  const name = `credentials.jwt.${jwt.key === undefined ? 'client-keystore-file' : 'key'}`;
  const source = jwt.key ?? jwt['client-keystore-file'] ?? '';
  const { privateKey, jwk } = readPrivateKey(config, name, source, jwt.passphrase ?? jwt['client-key-password']);
  const { namedCurve, modulusLength = MIN_RSA_BITS } = privateKey.asymmetricKeyDetails ?? {};
  const suitable = ALGORITHMS[namedCurve ?? String(privateKey.asymmetricKeyType)];
  if (!suitable || modulusLength < MIN_RSA_BITS)
    throw keyFault(config, name, `must be RSA of ${MIN_RSA_BITS} bits or more, P-256, P-384, P-521 or Ed25519`);
  const alg = String(jwt.algorithm ?? jwk?.alg ?? suitable[0]);
  if (!suitable.includes(alg))
    throw keyFault(config, 'credentials.jwt.algorithm', `does not suit the key. Use ${suitable.join(', ')}`);
  return { key: privateKey, alg, kid: jwt['key-id'] ?? (typeof jwk?.kid === 'string' ? jwk.kid : undefined) };
}

/** Keycloak accepts each assertion once, so none is kept. */
export async function signAssertion(
  { key, alg, kid }: SigningKey,
  claims: { clientId: string; audience: string; seconds: number },
): Promise<string> {
  const { SignJWT } = await import('jose/jwt/sign');
  const { clientId, audience, seconds } = claims;
  const now = Math.floor(Date.now() / 1000);
  return new SignJWT({ iss: clientId, sub: clientId, aud: audience, jti: randomUUID(), iat: now, exp: now + seconds })
    .setProtectedHeader({ alg, kid })
    .sign(key);
}
