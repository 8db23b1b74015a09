// Binds tokens to the key of a DPoP proof (RFC 9449).
import { calculateJwkThumbprint, EmbeddedJWK, jwtVerify } from 'jose';
import type { Call } from '../call.ts';
import type { Client } from '../realm/model.ts';
import { reject } from '../reply.ts';
import type { Claims } from './keys.ts';

/** Keycloak's, in seconds. */
const LIFESPAN = 10;
const CLOCK_SKEW = 15;

/** What makes an access token a bound one. */
export const boundTo = (thumbprint: string | undefined): Claims =>
  thumbprint === undefined ? {} : { typ: 'DPoP', cnf: { jkt: thumbprint, 'kc-jkt-type': 'DPoP' } };

/** The thumbprint of the key that a call to the token endpoint proves, if it has a proof. */
export async function provenKey(call: Call, client: Client): Promise<string | undefined> {
  const proof = call.headers.dpop;
  const refuse = (why: string): never => reject(400, 'invalid_request', why);
  if (proof === undefined)
    return client.settings.attributes['dpop.bound.access.tokens'] === 'true'
      ? refuse('DPoP proof is missing')
      : undefined;
  const rules = { typ: 'dpop+jwt', maxTokenAge: LIFESPAN, clockTolerance: CLOCK_SKEW, requiredClaims: ['jti'] };
  const { payload, protectedHeader } = await jwtVerify(String(proof), EmbeddedJWK, rules).catch(() =>
    refuse('DPoP verification failure'),
  );
  if (payload.htm !== call.method || payload.htu !== `${call.issuer}/protocol/openid-connect/token`)
    refuse('DPoP HTTP method or URL mismatch');
  return calculateJwkThumbprint(protectedHeader.jwk ?? {});
}
