import * as z from 'zod';
import { list, text } from '../../config/values.ts';
import { KeycloakError } from '../../errors.ts';
import { parseJson } from '../../util/json.ts';
import { peekClaims } from '../../util/jwt.ts';
import { failure, unexpected } from '../answers.ts';
import { refuseForeignToken } from '../arguments.ts';
import type { Connection } from '../connection.ts';
import type { Protection, ProtectionCall } from '../protection.ts';
import type { Answer } from '../transport.ts';

export interface ProtectionParts {
  readonly connection: Connection;
  readonly protection: Protection;
  changed(resourceId: string): Promise<void>;
  /** Gives a token of the same user that is issued to this client. */
  exchange(token: string): Promise<{ accessToken: string }>;
}

/** Keycloak ignores a blank filter, and would answer with everything. */
export const name = text.refine((value) => value.trim() !== '', 'must not be blank');
export const names = list(name);

/** For a key whose absence widens the effect: `undefined` there is more likely a bug than a wish. */
export const deliberate = <Schema extends z.ZodType>(schema: Schema) => z.exactOptional(schema);

export function withAdvice(error: KeycloakError, code: string, advice: string): KeycloakError {
  const summary = error.message.replace(/(?<=\.) .*/, '');
  return new KeycloakError(code, `${summary} ${advice}`, error);
}

/** The JSON of a successful answer, if it fits `schema`. */
export function read<Schema extends z.ZodType>(purpose: string, schema: Schema, answer: Answer): z.output<Schema> {
  const result = schema.safeParse(parseJson(answer.text), { jitless: true });
  if (!result.success) throw unexpected(purpose, 'what the Protection API sends', answer.status);
  return result.data;
}

/** Calls the Protection API as the resource server, or as the user whose token is given. */
export class Caller {
  readonly #parts: ProtectionParts;
  readonly #userToken: string | undefined;

  constructor(parts: ProtectionParts, userToken?: string) {
    this.#parts = parts;
    this.#userToken = userToken;
  }

  get isUser(): boolean {
    return this.#userToken !== undefined;
  }

  get clientId(): string {
    return this.#parts.protection.clientId;
  }

  /** Rejects unless the answer is a success. */
  async send(call: ProtectionCall): Promise<Answer> {
    const token = await this.#token();
    const answer = await this.#parts.protection.send({ ...call, token });
    if (answer.status >= 200 && answer.status <= 299) return answer;
    const error = failure(call.purpose, answer);
    if (!this.isUser || error.status !== 403 || error.error !== 'invalid_scope') throw error;
    const advice = `The user's token lacks the role uma_protection of ${this.clientId}. Add a "Hardcoded Role" mapper for it to that client.`;
    throw withAdvice(error, 'user-not-allowed', advice);
  }

  /** Evicts after a failure too: a call that timed out may still have taken effect. */
  async changing<T>(resourceId: string, change: () => Promise<T>, uris?: readonly string[]): Promise<T> {
    try {
      return await change();
    } finally {
      await this.changed(resourceId, uris);
    }
  }

  /** `uris` are those that the resource may have gained. */
  async changed(nameOrId: string, uris: readonly string[] = []): Promise<void> {
    const { written } = this.#parts.protection;
    written.set(nameOrId, uris);
    try {
      await this.#parts.changed(nameOrId);
    } finally {
      if (written.get(nameOrId) === uris) written.delete(nameOrId);
    }
  }

  /** Keycloak takes the token's `azp` for the resource server, so a token of any other client is exchanged. */
  async #token(): Promise<string | undefined> {
    const token = this.#userToken;
    if (token === undefined) return undefined;
    refuseForeignToken(this.#parts.connection.authority, token);
    if (peekClaims(token)?.azp === this.clientId) return token;
    try {
      return (await this.#parts.exchange(token)).accessToken;
    } catch (error) {
      if (!(error instanceof KeycloakError && error.code === 'request-rejected')) throw error;
      const advice = `The user's token must be valid and have ${this.clientId} in "aud", and that client needs "Standard token exchange".`;
      throw withAdvice(error, error.code, advice);
    }
  }
}
