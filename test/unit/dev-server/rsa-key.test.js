import { checkPrimeSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { generateRsaKey } from '../../../src/dev-server/oidc/rsa-key.ts';

// A signature would not show every slip: OpenSSL falls back on `d` when the other numbers give a wrong result.
test('the numbers of a generated key satisfy RFC 8017', async () => {
  const key = await generateRsaKey();
  const jwk = key.export({ format: 'jwk' });
  const [n, e, d, p, q, dp, dq, qi] = ['n', 'e', 'd', 'p', 'q', 'dp', 'dq', 'qi'].map((name) =>
    BigInt(`0x${Buffer.from(jwk[name], 'base64url').toString('hex')}`),
  );
  expect(key.asymmetricKeyDetails).toEqual({ modulusLength: 2048, publicExponent: 65_537n });
  expect([checkPrimeSync(p), checkPrimeSync(q), p * q]).toEqual([true, true, n]);
  expect([(e * d) % (p - 1n), (e * d) % (q - 1n), (e * dp) % (p - 1n), (e * dq) % (q - 1n), (q * qi) % p]).toEqual(
    Array(5).fill(1n),
  );
});
