import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { objectOf, unexpected } from '../client/answers.ts';
import type { Connection } from '../client/connection.ts';
import type { MaybePromise } from '../util/async.ts';
import { isObject, type JsonObject } from '../util/json.ts';
import { invalidToken } from '../util/jwt.ts';
import { SharedCall } from '../util/shared-call.ts';
import { chain } from '../util/steps.ts';
import { fixedKeyOf } from './fixed-key.ts';
import { checkSignature, fits, type Jws, parseJws, wrongAlgorithm } from './jws.ts';

/** How long a key that the server has withdrawn can still be trusted, in ms. */
export const KEYS_LIFESPAN_MS = 5 * 60_000;

export type SignedContent = Pick<Jws, 'header' | 'payload'>;

interface KeySet {
  readonly published: readonly JsonObject[];
  readonly signing: readonly { readonly jwk: JsonObject; readonly key: KeyObject }[];
  readonly fetchedAt: number;
}

/** Keys for encryption, and of kinds that are not known here, are passed over (RFC 7517, section 5). */
function signingKeyOf(jwk: JsonObject): KeySet['signing'] {
  const { use = 'sig', key_ops: operations = ['verify'] } = jwk;
  if (use !== 'sig' || !Array.isArray(operations) || !operations.includes('verify')) return [];
  try {
    return [{ jwk, key: createPublicKey({ key: jwk as JsonWebKey, format: 'jwk' }) }];
  } catch {
    return [];
  }
}

function select(jws: Jws, { signing }: KeySet): KeyObject {
  const { kid, alg } = jws.header;
  const [only, another] = signing.filter(
    ({ jwk, key }) => (kid === undefined || jwk.kid === kid) && (jwk.alg ?? alg) === alg && fits(jws, key),
  );
  if (!only || another) throw invalidToken('token-key-unknown', "names none of the issuer's keys");
  return only.key;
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
    if (!this.#fixed && !this.#current) await this.#fetch.run();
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

  /** Throws or rejects unless the issuer signed it. It waits only for keys that have to be fetched. */
  check(jws: Jws): MaybePromise<void> {
    if (this.#fixed) return checkSignature(jws, this.#fixed);
    if (jws.algorithm.keyKinds.includes('secret')) throw wrongAlgorithm();
    return chain(this.#keySetFor(jws.header.kid), (keySet) => checkSignature(jws, select(jws, keySet)));
  }

  #keySetFor(kid: unknown): MaybePromise<KeySet> {
    const current = this.#current;
    if (!current) return this.#fetch.run();
    const age = Date.now() - current.fetchedAt;
    const isNew = kid !== undefined && !current.published.some((key) => key.kid === kid);
    if (isNew && age >= this.#connection.config.client['min-time-between-jwks-requests'] * 1000)
      return this.#fetch.run();
    return age < KEYS_LIFESPAN_MS ? current : this.#fetch.refresh().then(() => this.#current ?? current);
  }

  async #fetchNow(): Promise<KeySet> {
    const url = await this.#connection.discovery.endpoint('jwks_uri');
    const { keys } = objectOf('keys', await this.#connection.transport.send({ purpose: 'keys', url }));
    if (!Array.isArray(keys) || !keys.every(isObject)) throw unexpected('keys', 'a key set');
    const signing = keys.flatMap(signingKeyOf);
    if (signing.length === 0) throw unexpected('keys', 'a set with a signing key');
    const withdrawn = this.#current?.published.some((old) => !keys.some(({ kid }) => kid === old.kid));
    this.#current = { published: keys, signing, fetchedAt: Date.now() };
    if (withdrawn) this.#onWithdrawn();
    return this.#current;
  }
}
