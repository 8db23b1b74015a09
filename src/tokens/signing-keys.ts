import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { objectOf, unexpected } from '../client/answers.ts';
import type { Connection } from '../client/connection.ts';
import { asList, isObject, type JsonObject } from '../util/json.ts';
import { invalidToken } from '../util/jwt.ts';
import { SharedCall } from '../util/shared-call.ts';
import { fixedKeyOf } from './fixed-key.ts';
import {
  checkSignature,
  ED448_ALGORITHMS,
  type Jws,
  loadJose,
  parseJws,
  type VerifyingKey,
  wrongAlgorithm,
} from './jws.ts';

/** How long a key that the server has withdrawn can still be trusted, in ms. */
export const KEYS_LIFESPAN_MS = 5 * 60_000;

export type SignedContent = Pick<Jws, 'header' | 'payload'>;

interface KeySet {
  readonly published: readonly JsonObject[];
  /** Rejects unless exactly one key suits the header. */
  select(header: Jws['header']): Promise<VerifyingKey>;
  readonly fetchedAt: number;
}

/** Keys for encryption, and of kinds that are not known here, are passed over (RFC 7517, section 5). */
function isSigningKey({ kty, use = 'sig', key_ops: operations = ['verify'] }: JsonObject): boolean {
  return ['RSA', 'EC', 'OKP'].includes(String(kty)) && use === 'sig' && asList(operations).includes('verify');
}

async function selectorOf(keys: JsonObject[]): Promise<KeySet['select']> {
  const selectByJose = (await loadJose()).createLocalJWKSet({ keys });
  const ed448 = keys.filter(({ crv }) => crv === 'Ed448');
  return async (header) => {
    const { alg, kid } = header;
    const [key, another] = ed448.filter((jwk) => (kid === undefined || jwk.kid === kid) && (jwk.alg ?? alg) === alg);
    if (!key || another || !ED448_ALGORITHMS.includes(alg)) return selectByJose(header);
    return createPublicKey({ key: key as JsonWebKey, format: 'jwk' });
  };
}

/** Checks signatures, with the configured key or else the published ones. */
export class SigningKeys {
  readonly #connection: Connection;
  readonly #fixed: KeyObject | undefined;
  readonly #onWithdrawn: () => void;
  readonly #fetch = new SharedCall(() => this.#fetchNow());
  #current: KeySet | undefined;

  constructor(connection: Connection, onWithdrawn: () => void) {
    this.#connection = connection;
    this.#fixed = fixedKeyOf(connection.config);
    this.#onWithdrawn = onWithdrawn;
  }

  /** Gets ready for the first token. */
  async load(): Promise<void> {
    await Promise.all([loadJose(), this.#fixed ?? this.#current ?? this.#fetch.run()]);
  }

  /** The published keys. If none has the id `kid`, they are fetched again, as often as the configuration allows. */
  async published(kid?: string): Promise<readonly JsonObject[]> {
    return (await this.#keySetFor(kid)).published;
  }

  /** The next token fetches the keys again. */
  forget(): void {
    this.#current = undefined;
  }

  /** The content of any JWS that the issuer signed. No claim is checked. */
  async verify(raw: string): Promise<SignedContent> {
    const jws = parseJws(raw);
    await this.check(jws);
    return jws;
  }

  /** Rejects unless the issuer signed it. */
  async check(jws: Jws): Promise<void> {
    if (this.#fixed) return checkSignature(jws, this.#fixed);
    if (jws.header.alg.startsWith('HS')) throw wrongAlgorithm();
    const keySet = await this.#keySetFor(jws.header.kid);
    const key = await keySet.select(jws.header).catch(() => {
      throw invalidToken('token-key-unknown', "names none of the issuer's keys");
    });
    return checkSignature(jws, key);
  }

  async #keySetFor(kid: unknown): Promise<KeySet> {
    const current = this.#current;
    if (!current) return this.#fetch.run();
    const age = Date.now() - current.fetchedAt;
    const isNew = kid !== undefined && !current.published.some((key) => key.kid === kid);
    if (isNew && age >= this.#connection.config.client['min-time-between-jwks-requests'] * 1000)
      return this.#fetch.run();
    if (age >= KEYS_LIFESPAN_MS) await this.#fetch.refresh();
    return this.#current ?? current;
  }

  async #fetchNow(): Promise<KeySet> {
    const url = await this.#connection.discovery.endpoint('jwks_uri');
    const { keys } = objectOf('keys', await this.#connection.transport.send({ purpose: 'keys', url }));
    if (!Array.isArray(keys) || !keys.every(isObject)) throw unexpected('keys', 'a key set');
    const signing = keys.filter(isSigningKey);
    if (signing.length === 0) throw unexpected('keys', 'a set with a signing key');
    const select = await selectorOf(signing);
    const withdrawn = this.#current?.published.some((old) => !keys.some((key) => isDeepStrictEqual(key, old)));
    this.#current = { published: keys, select, fetchedAt: Date.now() };
    if (withdrawn) this.#onWithdrawn();
    return this.#current;
  }
}
