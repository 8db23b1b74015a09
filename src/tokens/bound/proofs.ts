// DPoP proofs, checked as in RFC 9449, section 4.3. Whether one has been used before is for spent-proofs.ts.
import { EmbeddedJWK } from 'jose/jwk/embedded';
import { calculateJwkThumbprint } from 'jose/jwk/thumbprint';
import type { ClientSettings } from '../../config/client-schema.ts';
import { Refusal } from '../../errors.ts';
import { sha256 } from '../../util/hash.ts';
import { isObject } from '../../util/json.ts';
import { invalidToken } from '../../util/jwt.ts';
import { checkSignature, type Jws, parseJws, type VerifyingKey } from '../jws.ts';
import type { VerifiedToken } from '../verified-token.ts';
import { DPOP_ALGORITHMS } from './binding.ts';
import { namesTarget } from './proof-url.ts';
import type { SenderFacts } from './sender.ts';

/** A proof that is good, unless it has been used before. */
export interface Proof {
  /** The same for every proof with that key and `jti`, however it is signed. */
  readonly id: string;
  /** When it gets too old, in epoch ms. */
  readonly until: number;
}

/** Room for an RSA key of 8192 bits and a long URL. */
const MAX_PROOF_LENGTH = 16 * 1024;
/** RFC 7518, section 6. */
const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k'];

export const invalidProof = (code: string, problem: string): Refusal =>
  new Refusal(401, code, `The DPoP proof ${problem}.`);

const malformed = (problem: string): Refusal => invalidProof('dpop-proof-malformed', problem);

function parse(values: readonly string[]): Jws {
  const [text] = values;
  if (!text) throw invalidProof('dpop-proof-missing', 'is missing');
  if (values.length > 1 || text.length > MAX_PROOF_LENGTH) throw malformed('was sent twice, or is too long');
  let proof: Jws;
  try {
    proof = parseJws(text);
  } catch {
    throw malformed('is not a signed JWT');
  }
  const { typ, alg } = proof.header;
  if (typeof typ !== 'string' || !/^(application\/)?dpop\+jwt$/i.test(typ)) throw malformed('is not of type dpop+jwt');
  if (!DPOP_ALGORITHMS.includes(alg)) throw malformed('is signed with an algorithm that is not accepted');
  return proof;
}

async function importKey({ header: { alg, jwk } }: Jws, thumbprint: string): Promise<VerifyingKey> {
  const unusable = (): never => {
    throw malformed('has no public key for its algorithm');
  };
  if (!isObject(jwk) || PRIVATE_MEMBERS.some((name) => name in jwk)) return unusable();
  if ((await calculateJwkThumbprint(jwk).catch(unusable)) !== thumbprint)
    throw invalidToken('token-key-binding', "is bound to another key than the DPoP proof's");
  return EmbeddedJWK({ alg, jwk }).catch(unusable);
}

/** What is the same in each of a token's proofs. Importing a key costs more than checking a signature. */
interface Known {
  readonly tokenHash: string;
  /** The encoded header that `key` was found in, with the dot after it. */
  readonly head: string;
  readonly key: VerifyingKey;
}

export class Proofs {
  readonly #baseUrls: readonly string[] | undefined;
  /** In seconds. */
  readonly #maxAge: number;
  readonly #known = new WeakMap<VerifiedToken, Known>();

  constructor(settings: ClientSettings) {
    this.#baseUrls = settings['dpop-base-url']?.map((url) => new URL(url).href.replace(/\/$/, ''));
    this.#maxAge = settings['dpop-max-age'];
  }

  /** Rejects unless the request has a proof for itself and this token, signed by the key with that thumbprint. */
  async check(token: VerifiedToken, thumbprint: string, facts: SenderFacts): Promise<Proof> {
    const proof = parse(facts.headerValues('dpop'));
    const { jti, iat, htm, htu, ath } = proof.payload;
    if (typeof jti !== 'string' || jti === '' || typeof iat !== 'number' || typeof htu !== 'string')
      throw malformed('lacks "jti", "iat" or "htu"');
    if (htm !== facts.method) throw invalidProof('dpop-proof-method', 'is for another method');
    this.#checkUrl(htu, facts);

    const earlier = this.#known.get(token);
    const tokenHash = earlier?.tokenHash ?? sha256(token.raw);
    if (ath !== tokenHash) throw invalidProof('dpop-proof-token', 'is not for this token');
    const head = proof.raw.slice(0, proof.raw.indexOf('.') + 1);
    const known = earlier?.head === head ? earlier : { tokenHash, head, key: await importKey(proof, thumbprint) };
    await checkSignature(proof, known.key).catch(() => {
      throw invalidProof('dpop-proof-signature', 'has a wrong signature, or too weak a key');
    });
    if (known !== earlier) this.#known.set(token, known);
    return { id: sha256(JSON.stringify([thumbprint, jti])), until: this.#checkAge(iat, proof) };
  }

  #checkUrl(htu: string, { origin, sentPath }: SenderFacts): void {
    const bases = this.#baseUrls ?? (origin === undefined ? [] : [origin]);
    if (bases.some((base) => namesTarget(htu, base + sentPath))) return;
    const own = bases.join(' or ') || 'a valid host';
    throw invalidProof('dpop-proof-url', `is not for this path at ${own}. Behind a proxy, set "dpop-base-url"`);
  }

  /** Returns the time from which it would throw. */
  #checkAge(iat: number, { payload: { exp = Infinity, nbf = 0 } }: Jws): number {
    const now = Date.now() / 1000;
    const isCurrent = typeof exp === 'number' && typeof nbf === 'number' && now < exp && nbf < now + this.#maxAge;
    if (isCurrent && Math.abs(now - iat) < this.#maxAge) return (iat + this.#maxAge) * 1000;
    throw invalidProof('dpop-proof-age', `has expired, or was not made within ${this.#maxAge} seconds of now`);
  }
}
