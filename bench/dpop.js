// DPoP-bound tokens from Keycloak, and proofs that are signed before a turn begins.
import { generateKeyPairSync, hash, randomUUID, sign } from 'node:crypto';

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

/** Resolves to a function that gives the headers for one GET of a URL. */
export async function dpopHolder(realm) {
  const { privateKey: key, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const head = encode({ alg: 'ES256', typ: 'dpop+jwt', jwk: publicKey.export({ format: 'jwk' }) });
  const proof = (claims) => {
    const text = `${head}.${encode({ jti: randomUUID(), iat: Math.floor(Date.now() / 1000), ...claims })}`;
    return `${text}.${sign('sha256', Buffer.from(text), { key, dsaEncoding: 'ieee-p1363' }).toString('base64url')}`;
  };
  const token = await realm.login({
    dpop: proof({ htm: 'POST', htu: `${realm.issuer}/protocol/openid-connect/token` }),
  });
  const ath = hash('sha256', token, 'base64url');
  return (htu) => ({ authorization: `DPoP ${token}`, dpop: proof({ htm: 'GET', htu, ath }) });
}
