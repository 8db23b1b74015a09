import { generateKeyPairSync } from 'node:crypto';
import { SignJWT } from 'jose';

export const ISSUER = 'https://sso.example.com/realms/acme';
export const now = () => Math.floor(Date.now() / 1000);

/** A realm that exists only as a key, for tokens that Keycloak would never issue. */
export function keyOnlyRealm() {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const sign = (claims) => new SignJWT(claims).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
  return {
    config: {
      realm: 'acme',
      'auth-server-url': 'https://sso.example.com',
      resource: 'shop-api',
      'realm-public-key': publicKey.export({ type: 'spki', format: 'pem' }),
    },
    sign,
    token: (claims) =>
      sign({ iss: ISSUER, typ: 'Bearer', sub: 'reader', sid: 'one', iat: now() - 5, exp: now() + 300, ...claims }),
  };
}
