// Compact JWS on node:crypto. jose verifies through WebCrypto, which always waits, lacks Ed448, and takes over
// twice the CPU; test/unit/enforcer/jws.test.js holds this file to jose's verdicts.
import { constants, createHmac, type KeyObject, type SigningOptions, timingSafeEqual, verify } from 'node:crypto';
import { EnforcerError } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from '../util/json.ts';
import { invalidToken } from '../util/jwt.ts';

interface Algorithm {
  readonly name: string;
  /** As `kindOf` gives them. */
  readonly keyKinds: readonly string[];
  readonly hash: string | null;
  readonly options?: SigningOptions;
}

/** A JWS that is well-formed. Nothing in it counts before `checkSignature`. */
export interface Jws {
  readonly header: Readonly<JsonObject>;
  readonly payload: JsonObject;
  readonly algorithm: Algorithm;
  readonly signed: Buffer;
  readonly signature: Buffer;
}

export const MIN_RSA_BITS = 2048;

const PSS: SigningOptions = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
const CURVES = { 256: 'prime256v1', 384: 'secp384r1', 512: 'secp521r1' };

const ALL: Algorithm[] = [
  ...Object.entries(CURVES).flatMap(([bits, curve]): Algorithm[] => [
    { name: `RS${bits}`, keyKinds: ['rsa'], hash: `sha${bits}` },
    { name: `PS${bits}`, keyKinds: ['rsa'], hash: `sha${bits}`, options: PSS },
    { name: `ES${bits}`, keyKinds: [curve], hash: `sha${bits}`, options: { dsaEncoding: 'ieee-p1363' } },
    { name: `HS${bits}`, keyKinds: ['secret'], hash: `sha${bits}` },
  ]),
  { name: 'EdDSA', keyKinds: ['ed25519', 'ed448'], hash: null },
  { name: 'Ed25519', keyKinds: ['ed25519'], hash: null },
  { name: 'Ed448', keyKinds: ['ed448'], hash: null },
];
const ALGORITHMS = new Map<unknown, Algorithm>(ALL.map((algorithm) => [algorithm.name, algorithm]));

const decodeJson = (part = ''): unknown => parseJson(Buffer.from(part, 'base64url').toString());

export const wrongAlgorithm = (): Error =>
  invalidToken('token-algorithm', 'is signed with an algorithm that is not accepted');

function kindOf(key: KeyObject): string {
  return key.asymmetricKeyType === 'ec'
    ? (key.asymmetricKeyDetails?.namedCurve ?? '')
    : (key.asymmetricKeyType ?? 'secret');
}

export function isUsableKey(key: KeyObject): boolean {
  return ALL.some(({ keyKinds }) => keyKinds.includes(kindOf(key)));
}

export function isWeakKey(key: KeyObject): boolean {
  return (key.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS) < MIN_RSA_BITS;
}

export function fits({ algorithm }: Jws, key: KeyObject): boolean {
  return algorithm.keyKinds.includes(kindOf(key));
}

export function parseJws(raw: string): Jws {
  const [head, body, signature, more] = raw.split('.', 4);
  const header = decodeJson(head);
  const payload = decodeJson(body);
  // RFC 7515, section 4.1.11: no extension is understood here.
  if (!isObject(header) || !isObject(payload) || signature === undefined || more !== undefined || 'crit' in header)
    throw invalidToken('token-malformed', 'is not a signed JWT');
  const algorithm = ALGORITHMS.get(header.alg);
  if (!algorithm) throw wrongAlgorithm();
  const signed = Buffer.from(raw.slice(0, -signature.length - 1));
  const bytes = Buffer.from(signature, 'base64url');
  // Node's decoder would take several spellings of one signature.
  if (bytes.toString('base64url') !== signature) throw invalidToken('token-signature', 'has a wrong signature');
  return { header, payload, algorithm, signed, signature: bytes };
}

function isAuthentic({ algorithm: { hash, options }, signed, signature }: Jws, key: KeyObject): boolean {
  if (key.type !== 'secret' || hash === null) return verify(hash, signed, { key, ...options }, signature);
  const expected = createHmac(hash, key).update(signed).digest();
  return signature.length === expected.length && timingSafeEqual(signature, expected);
}

/** Throws unless `key` signed it. The key decides the family of the algorithm, never the token. */
export function checkSignature(jws: Jws, key: KeyObject): void {
  if (!fits(jws, key)) throw wrongAlgorithm();
  if (isWeakKey(key))
    throw new EnforcerError(
      'weak-key',
      `The realm signs with an RSA key under ${MIN_RSA_BITS} bits. Give it a longer one.`,
    );
  let authentic: boolean;
  try {
    authentic = isAuthentic(jws, key);
  } catch {
    // OpenSSL throws on a signature of the wrong length.
    authentic = false;
  }
  if (!authentic) throw invalidToken('token-signature', 'has a wrong signature');
}
