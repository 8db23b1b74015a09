// A DPoP client that we did not write, and proofs by hand for the faults that it would never make.
import { createHash, randomUUID } from 'node:crypto';
import { exportJWK, SignJWT } from 'jose';
import * as openid from 'openid-client';

export async function dpopClient(realm, username, { algorithm = 'ES256', clientId = 'shop-spa' } = {}) {
  const options = { execute: [openid.allowInsecureRequests] };
  const config = await openid.discovery(new URL(realm.issuer), clientId, undefined, openid.None(), options);
  const keys = await openid.randomDPoPKeyPair(algorithm, { extractable: true });
  const DPoP = openid.getDPoPHandle(config, keys);
  const login = { username, password: username, scope: 'openid' };
  const tokens = await openid.genericGrantRequest(config, 'password', login, { DPoP });
  const token = tokens.access_token;
  const jwk = await exportJWK(keys.publicKey);

  function proof(htu, { header, key = keys.privateKey, ...claims } = {}) {
    const ath = createHash('sha256').update(token).digest('base64url');
    return new SignJWT({ jti: randomUUID(), iat: Math.floor(Date.now() / 1000), htm: 'GET', htu, ath, ...claims })
      .setProtectedHeader({ alg: algorithm, typ: 'dpop+jwt', jwk, ...header })
      .sign(key);
  }

  return {
    token,
    tokens,
    keys,
    proof,
    headers: async (htu, changes) => ({ authorization: `DPoP ${token}`, dpop: await proof(htu, changes) }),
    /** Resolves to the Response, a 401 included. */
    fetch: (url, method = 'GET') =>
      openid
        .fetchProtectedResource(config, token, new URL(url), method, undefined, undefined, { DPoP })
        .catch((error) => error.response ?? Promise.reject(error)),
    refresh: (handle = DPoP) => openid.refreshTokenGrant(config, tokens.refresh_token, undefined, { DPoP: handle }),
    otherKey: async () => openid.getDPoPHandle(config, await openid.randomDPoPKeyPair()),
  };
}
