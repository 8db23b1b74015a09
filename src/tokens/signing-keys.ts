import type * as Jose from 'jose';
import { objectOf, unexpected } from '../client/answers.ts';
import type { Connection } from '../client/connection.ts';
import { EnforcerError } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from '../util/json.ts';
import { SharedCall } from '../util/shared-call.ts';
import { ASYMMETRIC_ALGORITHMS, type FixedKey, fixedKeyOf } from './fixed-key.ts';
import { invalidToken } from './jwt.ts';

/** How long a key that the server has withdrawn can still be trusted, in ms. */
export const KEYS_LIFESPAN_MS = 5 * 60_000;

export interface SignedContent {
  readonly header: Readonly<JsonObject>;
  readonly payload: JsonObject;
}

interface KeySet {
  readonly keys: readonly JsonObject[];
  readonly select: Jose.CompactVerifyGetKey;
  readonly fetchedAt: number;
}

let jose: typeof Jose | undefined;

async function loadJose(): Promise<typeof Jose> {
  jose ??= await import('jose');
  return jose;
}

const codeOf = (error: unknown): unknown => (error as { code?: unknown }).code;

function translate(error: unknown): Error {
  if (error instanceof EnforcerError) return error;
  if (error instanceof TypeError && error.message.includes('modulusLength'))
    return new EnforcerError('weak-key', 'The realm signs with an RSA key under 2048 bits. Give it a longer one.');
  switch (codeOf(error)) {
    case 'ERR_JWS_INVALID':
    case 'ERR_JOSE_NOT_SUPPORTED':
      return invalidToken('token-malformed', 'is not a signed JWT');
    case 'ERR_JOSE_ALG_NOT_ALLOWED':
      return invalidToken('token-algorithm', 'is signed with an algorithm that is not accepted');
    case 'ERR_JWKS_NO_MATCHING_KEY':
    case 'ERR_JWKS_MULTIPLE_MATCHING_KEYS':
      return invalidToken('token-key-unknown', "names none of the issuer's keys");
    case 'ERR_JWS_SIGNATURE_VERIFICATION_FAILED':
      return invalidToken('token-signature', 'has a wrong signature');
    default:
      return new EnforcerError('unusable-key', "The issuer's key cannot be used.", { cause: error });
  }
}

/** Checks signatures, with the configured key or else the published ones. */
export class SigningKeys {
  readonly #connection: Connection;
  readonly #fixed: FixedKey | undefined;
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
    await loadJose();
    if (!this.#fixed && !this.#current) await this.#fetch.run();
  }

  /** The published keys. If none has the id `kid`, they are fetched again, as often as the configuration allows. */
  async published(kid?: string): Promise<readonly JsonObject[]> {
    return (await this.#keySetFor(kid)).keys;
  }

  /** The next token fetches the keys again. */
  forget(): void {
    this.#current = undefined;
  }

  /** The content of any JWS that the issuer signed. No claim is checked. */
  async verify(raw: string): Promise<SignedContent> {
    const { compactVerify } = jose ?? (await loadJose());
    const fixed = this.#fixed;
    const key: Jose.CompactVerifyGetKey = fixed
      ? () => fixed.key
      : async (header, token) => (await this.#keySetFor(header.kid)).select(header, token);
    const options = { algorithms: fixed?.algorithms ?? ASYMMETRIC_ALGORITHMS };
    const { protectedHeader, payload: bytes } = await compactVerify(raw, key, options).catch((error: unknown) => {
      throw translate(error);
    });
    const payload = parseJson(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString());
    if (!isObject(payload)) throw invalidToken('token-malformed', 'holds no claims');
    return { header: protectedHeader, payload };
  }

  async #keySetFor(kid: unknown): Promise<KeySet> {
    const current = this.#current;
    if (!current) return this.#fetch.run();
    const age = Date.now() - current.fetchedAt;
    const isNew = kid !== undefined && !current.keys.some((key) => key.kid === kid);
    if (isNew && age >= this.#connection.config.client['min-time-between-jwks-requests'] * 1000)
      return this.#fetch.run();
    if (age >= KEYS_LIFESPAN_MS) await this.#fetch.refresh();
    return this.#current ?? current;
  }

  async #fetchNow(): Promise<KeySet> {
    const url = await this.#connection.discovery.endpoint('jwks_uri');
    const { keys } = objectOf('keys', await this.#connection.transport.send({ purpose: 'keys', url }));
    if (!Array.isArray(keys) || keys.length === 0 || !keys.every(isObject)) throw unexpected('keys', 'a key set');
    const select = (await loadJose()).createLocalJWKSet({ keys });
    const withdrawn = this.#current?.keys.some((old) => !keys.some(({ kid }) => kid === old.kid));
    this.#current = { keys, select, fetchedAt: Date.now() };
    if (withdrawn) this.#onWithdrawn();
    return this.#current;
  }
}
