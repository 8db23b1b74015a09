// A client's side of DPoP, for tests.
import { randomUUID } from 'node:crypto';
import { calculateJwkThumbprint, exportJWK, generateKeyPair, SignJWT } from 'jose';
import { sha256 } from '../util/hash.ts';

/** A DPoP-bound token, with the key that it is bound to. */
export interface DpopHolder {
  readonly token: string;
  /** `Authorization`, and a new proof that is good for one request to that URL. */
  headers(method: string, url: string | URL): Promise<{ authorization: string; dpop: string }>;
}

/** `mint` makes the token for the thumbprint of a new key. */
export async function newDpopHolder(mint: (thumbprint: string) => Promise<string>): Promise<DpopHolder> {
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const jwk = await exportJWK(publicKey);
  const token = await mint(await calculateJwkThumbprint(jwk));
  return {
    token,
    async headers(method, url) {
      const { origin, pathname } = new URL(url);
      const proof = new SignJWT({
        jti: randomUUID(),
        htm: method.toUpperCase(),
        htu: origin + pathname,
        ath: sha256(token),
      });
      const dpop = await proof
        .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk })
        .setIssuedAt()
        .sign(privateKey);
      return { authorization: `DPoP ${token}`, dpop };
    },
  };
}
