import { createHmac, createSecretKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { compactVerify, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { checkSignature, parseJws } from '../../../src/tokens/jws.ts';

const secret = createSecretKey(randomBytes(64));
const pairs = {
  rsa: generateKeyPairSync('rsa', { modulusLength: 2048 }),
  ...Object.fromEntries(
    ['P-256', 'P-384', 'P-521'].map((namedCurve) => [namedCurve, generateKeyPairSync('ec', { namedCurve })]),
  ),
  ed25519: generateKeyPairSync('ed25519'),
  secret: { privateKey: secret, publicKey: secret },
};
const KEY_OF = {
  RS256: 'rsa',
  RS384: 'rsa',
  RS512: 'rsa',
  PS256: 'rsa',
  PS384: 'rsa',
  PS512: 'rsa',
  ES256: 'P-256',
  ES384: 'P-384',
  ES512: 'P-521',
  EdDSA: 'ed25519',
  Ed25519: 'ed25519',
  HS256: 'secret',
  HS384: 'secret',
  HS512: 'secret',
};

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

function verdict(token, key) {
  try {
    checkSignature(parseJws(token), key);
    return 'valid';
  } catch (error) {
    return error.code;
  }
}

describe.each(Object.entries(KEY_OF))('%s', (alg, kind) => {
  const { privateKey, publicKey } = pairs[kind];
  const signing = new SignJWT({ sub: 'é' }).setProtectedHeader({ alg }).sign(privateKey);

  test('what jose signs is valid under its key, and under no other kind', async () => {
    const token = await signing;
    expect(parseJws(token).payload).toEqual({ sub: 'é' });
    for (const [other, pair] of Object.entries(pairs))
      expect(verdict(token, pair.publicKey)).toBe(other === kind ? 'valid' : 'token-algorithm');
  });

  test('a changed token is refused cleanly, unless jose accepts it too', async () => {
    const token = await signing;
    await fc.assert(
      fc.asyncProperty(
        fc.nat(token.length),
        fc.nat(90),
        fc.constantFrom('', 'A', 'AAAA', '_', '.', '=', ' ', 'é'),
        async (at, cut, piece) => {
          const changed = token.slice(0, at) + piece + token.slice(at + (cut > 45 ? 1 : cut));
          const found = verdict(changed, publicKey);
          if (found === 'valid') await compactVerify(changed, publicKey);
          else expect(found).toMatch(/^token-(malformed|algorithm|signature)$/);
        },
      ),
      { seed: 20_261_220, numRuns: 60 },
    );
    const [header, payload, signature] = token.split('.');
    const zeros = Buffer.alloc(Buffer.from(signature, 'base64url').length).toString('base64url');
    for (const forged of [
      `${header}.${payload}.`,
      `${header}.${payload}.${zeros}`,
      `${header}.${encode({ sub: 'other' })}.${signature}`,
    ])
      expect(verdict(forged, publicKey)).toBe('token-signature');
  });
});

test('a public key is never taken for a shared secret', () => {
  const signed = `${encode({ alg: 'HS256' })}.${encode({})}`;
  const mac = createHmac('sha256', pairs.rsa.publicKey.export({ type: 'spki', format: 'pem' }))
    .update(signed)
    .digest('base64url');
  expect(verdict(`${signed}.${mac}`, pairs.rsa.publicKey)).toBe('token-algorithm');
});

test.each([
  [{ alg: 'none' }, 'token-algorithm'],
  [{ alg: ['HS256'] }, 'token-algorithm'],
  [{}, 'token-algorithm'],
  [{ alg: 'HS256', crit: ['b64'], b64: false }, 'token-malformed'],
  [{ alg: 'HS256' }, 'valid'],
])('the header %j gives %s', (header, expected) => {
  const signed = `${encode(header)}.${encode({})}`;
  expect(verdict(`${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`, secret)).toBe(
    expected,
  );
});
