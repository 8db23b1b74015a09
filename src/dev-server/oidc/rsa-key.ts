// OpenSSL's own RSA generation is several times slower and has a long tail, which every test file would wait for.
// The primes still come from OpenSSL, both at once; only the arithmetic of RFC 8017, section 3.2, is done here.
import { createPrivateKey, generatePrime, type KeyObject } from 'node:crypto';

const EXPONENT = 65_537n;
const PRIME_BITS = 1024;

async function findPrime(): Promise<bigint> {
  const prime = await new Promise<bigint>((resolve, reject) =>
    generatePrime(PRIME_BITS, { bigint: true }, (error, found) => (error ? reject(error) : resolve(found))),
  );
  // The exponent must have an inverse, and the two top bits make the modulus a full 2048 bits.
  return prime % EXPONENT !== 1n && prime >> BigInt(PRIME_BITS - 2) === 3n ? prime : findPrime();
}

/** By the extended Euclidean algorithm. */
function inverse(value: bigint, modulus: bigint): bigint {
  let [remainder, nextRemainder, factor, nextFactor] = [modulus, value % modulus, 0n, 1n];
  while (nextRemainder !== 0n) {
    const quotient = remainder / nextRemainder;
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

function base64url(value: bigint): string {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex').toString('base64url');
}

export async function generateRsaKey(): Promise<KeyObject> {
  const [p, q] = await Promise.all([findPrime(), findPrime()]);
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = { n: p * q, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const members = Object.entries(numbers).map(([name, value]) => [name, base64url(value)]);
  return createPrivateKey({ format: 'jwk', key: { kty: 'RSA', ...Object.fromEntries(members) } });
}
