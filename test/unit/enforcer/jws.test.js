import { constants, createHmac, createSecretKey, generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import fc from 'fast-check';
import { SignJWT } from 'jose';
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

async function verdict(token, key) {
  try {
    await checkSignature(parseJws(token), key);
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
      expect(await verdict(token, pair.publicKey)).toBe(other === kind ? 'valid' : 'token-algorithm');
  });

  test('a changed token is refused cleanly, in every other spelling too', async () => {
    const token = await signing;
    await fc.assert(
      fc.asyncProperty(
        fc.nat(token.length),
        fc.nat(90),
        fc.constantFrom('', 'A', 'AAAA', '_', '.', '=', ' ', 'é'),
        async (at, cut, piece) => {
          const changed = token.slice(0, at) + piece + token.slice(at + (cut > 45 ? 1 : cut));
          const found = await verdict(changed, publicKey);
          expect(found).toMatch(changed === token ? /^valid$/ : /^token-(malformed|algorithm|signature)$/);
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
      expect(await verdict(forged, publicKey)).toBe('token-signature');
  });
});

test('an RSA signature counts only at its full length', async () => {
  const { privateKey, publicKey } = pairs.rsa;
  const signed = `${encode({ alg: 'PS256' })}.${encode({})}`;
  const pss = { key: privateKey, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
  let signature;
  do signature = sign('sha256', Buffer.from(signed), pss);
  while (signature[0] !== 0);
  const spellings = [signature, signature.subarray(1), Buffer.concat([Buffer.alloc(1), signature])];
  expect(
    await Promise.all(spellings.map((each) => verdict(`${signed}.${each.toString('base64url')}`, publicKey))),
  ).toEqual(['valid', 'token-signature', 'token-signature']);
});

test('an Ed448 key verifies EdDSA and Ed448 only', async () => {
  const { privateKey, publicKey } = generateKeyPairSync('ed448');
  const tokenOf = (alg, sub) => {
    const signature = sign(null, Buffer.from(`${encode({ alg })}.${encode({ sub: 'a' })}`), privateKey);
    return `${encode({ alg })}.${encode({ sub })}.${signature.toString('base64url')}`;
  };
  const tokens = [tokenOf('EdDSA', 'a'), tokenOf('Ed448', 'a'), tokenOf('Ed448', 'b'), tokenOf('Ed25519', 'a')];
  expect(await Promise.all(tokens.map((token) => verdict(token, publicKey)))).toEqual([
    'valid',
    'valid',
    'token-signature',
    'token-algorithm',
  ]);
});

test('a public key is never taken for a shared secret', async () => {
  const signed = `${encode({ alg: 'HS256' })}.${encode({})}`;
  const mac = createHmac('sha256', pairs.rsa.publicKey.export({ type: 'spki', format: 'pem' }))
    .update(signed)
    .digest('base64url');
  expect(await verdict(`${signed}.${mac}`, pairs.rsa.publicKey)).toBe('token-algorithm');
});

test.each([
  [{ alg: 'none' }, 'token-algorithm'],
  [{ alg: ['HS256'] }, 'token-algorithm'],
  [{}, 'token-algorithm'],
  [{ alg: 'HS256', crit: ['b64'], b64: false }, 'token-malformed'],
  [{ alg: 'HS256' }, 'valid'],
])('the header %j gives %s', async (header, expected) => {
  const signed = `${encode(header)}.${encode({})}`;
  expect(await verdict(`${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`, secret)).toBe(
    expected,
  );
});
