import { createPublicKey, type KeyObject, randomBytes } from 'node:crypto';
import { calculateJwkThumbprint, compactVerify, type JWK, SignJWT } from 'jose';
import { generateRsaKey } from './rsa-key.ts';

export type Claims = Record<string, unknown>;

/** New for every start, so that no token outlives the server and no key is ever written down. */
export interface RealmKeys {
  readonly jwk: JWK;
  /** As in `realm-public-key`. */
  readonly publicKey: string;
  /** RS256, for tokens that others verify. */
  sign(claims: Claims, typ?: string): Promise<string>;
  /** HS512, for refresh tokens and tickets, which only the server reads. */
  seal(claims: Claims): Promise<string>;
  /** The payload of either kind, if its signature holds. Nothing else is checked. */
  open(token: string | null | undefined): Promise<Claims | undefined>;
}

export async function generateKeys(): Promise<RealmKeys> {
  const privateKey = await generateRsaKey();
  const publicKey = createPublicKey(privateKey);
  const secret = randomBytes(64);
  const bare = publicKey.export({ format: 'jwk' }) as JWK;
  const kid = await calculateJwkThumbprint(bare);
  const keyFor = ({ alg }: { alg: string }): KeyObject | Uint8Array => (alg === 'RS256' ? publicKey : secret);
  return {
    jwk: { kid, alg: 'RS256', use: 'sig', ...bare },
    publicKey: publicKey.export({ format: 'der', type: 'spki' }).toString('base64'),
    sign: (claims, typ = 'JWT') => new SignJWT(claims).setProtectedHeader({ alg: 'RS256', typ, kid }).sign(privateKey),
    seal: (claims) =>
      new SignJWT(claims).setProtectedHeader({ alg: 'HS512', typ: 'JWT', kid: 'internal' }).sign(secret),
    async open(token) {
      try {
        const { payload } = await compactVerify(token ?? '', keyFor, { algorithms: ['RS256', 'HS512'] });
        return JSON.parse(Buffer.from(payload).toString()) as Claims;
      } catch {
        return undefined;
      }
    },
  };
}
