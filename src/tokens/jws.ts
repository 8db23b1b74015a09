// Compact JWS. jose checks the signatures, except those of Ed448, which it lacks.
import { KeyObject, verify, type webcrypto } from 'node:crypto';
import { EnforcerError } from '../errors.ts';
import type { JsonObject } from '../util/json.ts';
import { decodePart, invalidToken } from '../util/jwt.ts';

/** A JWS that is well-formed. Nothing in it counts before `checkSignature`. */
export interface Jws {
  readonly raw: string;
  readonly header: Readonly<JsonObject> & { readonly alg: string };
  readonly payload: JsonObject;
  readonly signature: Buffer;
}

export type VerifyingKey = KeyObject | webcrypto.CryptoKey;

export const MIN_RSA_BITS = 2048;
export const ED448_ALGORITHMS = ['EdDSA', 'Ed448'];
const ALGORITHMS = /^([RPEH]S(256|384|512)|EdDSA|Ed25519|Ed448)$/;

export const wrongAlgorithm = (): Error =>
  invalidToken('token-algorithm', 'is signed with an algorithm that is not accepted');
const wrongSignature = (): Error => invalidToken('token-signature', 'has a wrong signature');

async function importJose() {
  const [{ compactVerify }, { createLocalJWKSet }, errors] = await Promise.all([
    import('jose/jws/compact/verify'),
    import('jose/jwks/local'),
    import('jose/errors'),
  ]);
  return { compactVerify, createLocalJWKSet, errors };
}

let jose: ReturnType<typeof importJose> | undefined;

/**
 * On first use, so that importing the package stays quick. Older module resolutions cannot find these types.
 * @internal
 */
export function loadJose(): ReturnType<typeof importJose> {
  jose ??= importJose();
  return jose;
}

export function parseJws(raw: string): Jws {
  const [head, body, tail, more] = raw.split('.', 4);
  const header = decodePart(head);
  const payload = decodePart(body);
  // RFC 7515, section 4.1.11: no extension is understood here.
  if (!header || !payload || tail === undefined || more !== undefined || 'crit' in header)
    throw invalidToken('token-malformed', 'is not a signed JWT');
  const { alg } = header;
  if (typeof alg !== 'string' || !ALGORITHMS.test(alg)) throw wrongAlgorithm();
  const signature = Buffer.from(tail, 'base64url');
  // Decoders take several spellings of one signature. Those of the other parts are fixed by being signed.
  if (signature.toString('base64url') !== tail) throw wrongSignature();
  return { raw, header: { ...header, alg }, payload, signature };
}

/** Rejects unless `key` signed it. The key decides the family of the algorithm, never the token. */
export async function checkSignature(jws: Jws, key: VerifyingKey): Promise<void> {
  const keyObject = key instanceof KeyObject ? key : KeyObject.from(key);
  if (keyObject.asymmetricKeyType === 'ed448') return checkEd448(jws, keyObject);
  const rsaBits = keyObject.asymmetricKeyDetails?.modulusLength;
  if (rsaBits !== undefined && rsaBits < MIN_RSA_BITS)
    throw new EnforcerError(
      'weak-key',
      `The realm signs with an RSA key under ${MIN_RSA_BITS} bits. Give it a longer one.`,
    );
  const { compactVerify, errors } = await loadJose();
  await compactVerify(jws.raw, key).catch((error: unknown) => {
    const isForged = error instanceof errors.JWSSignatureVerificationFailed || error instanceof errors.JWSInvalid;
    throw isForged ? wrongSignature() : wrongAlgorithm();
  });
  // OpenSSL also takes a PSS signature without its leading zeros (against RFC 8017, section 8.1.2).
  if (rsaBits !== undefined && jws.signature.length !== Math.ceil(rsaBits / 8)) throw wrongSignature();
}

function checkEd448({ raw, header, signature }: Jws, key: KeyObject): void {
  if (!ED448_ALGORITHMS.includes(header.alg)) throw wrongAlgorithm();
  if (!verify(null, Buffer.from(raw.slice(0, raw.lastIndexOf('.'))), key, signature)) throw wrongSignature();
}
