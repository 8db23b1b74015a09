import { createHash, pbkdf2, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { z } from 'zod';
import type { UserExport } from './schema.ts';

type Credential = UserExport['credentials'][number];

const DIGESTS = { pbkdf2: 'sha1', 'pbkdf2-sha256': 'sha256', 'pbkdf2-sha512': 'sha512' } as const;
const pbkdf2Hash = z.object({
  algorithm: z.enum(['pbkdf2', 'pbkdf2-sha256', 'pbkdf2-sha512']),
  hashIterations: z.int().positive(),
  salt: z.base64(),
  value: z.base64().min(1),
});

function readHash(credential: Credential): z.output<typeof pbkdf2Hash> | undefined {
  const { secretData = '', credentialData = '', hashedSaltedValue } = credential;
  // The form of exports before Keycloak 8.
  if (hashedSaltedValue !== undefined) return pbkdf2Hash.safeParse({ ...credential, value: hashedSaltedValue }).data;
  try {
    return pbkdf2Hash.parse({ ...JSON.parse(credentialData), ...JSON.parse(secretData) });
  } catch {
    return undefined;
  }
}

const isPassword = ({ type = 'password' }: Credential): boolean => type === 'password';

/** A password in clear, or hashed with PBKDF2. */
export const isUsable = (credential: Credential): boolean =>
  isPassword(credential) && (credential.value !== undefined || readHash(credential) !== undefined);

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export const sameSecret = (given: string, expected: string): boolean =>
  timingSafeEqual(digest(given), digest(expected));

export async function checkPassword(user: UserExport, password: string): Promise<boolean> {
  const credential = user.credentials.find(isUsable);
  if (!credential || password === '') return false;
  if (credential.value !== undefined) return sameSecret(password, credential.value);
  const hash = readHash(credential);
  if (!hash) return false;
  const expected = Buffer.from(hash.value, 'base64');
  const salt = Buffer.from(hash.salt, 'base64');
  const derived = await promisify(pbkdf2)(
    password,
    salt,
    hash.hashIterations,
    expected.length,
    DIGESTS[hash.algorithm],
  );
  return timingSafeEqual(derived, expected);
}
