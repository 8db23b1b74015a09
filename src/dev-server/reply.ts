import { STATUS_CODES } from 'node:http';
import { EnforcerError } from '../errors.ts';

export interface Reply {
  readonly status: number;
  readonly json?: unknown;
  readonly html?: string;
  readonly headers?: Readonly<Record<string, string | string[]>>;
}

export const ok = (json: unknown, status = 200): Reply => ({ status, json });
export const NO_CONTENT: Reply = { status: 204 };

/** Ends a call with an error in Keycloak's form. */
export class Rejection extends EnforcerError {
  override name = 'Rejection';
  readonly reply: Reply;

  constructor(status: number, error = `HTTP ${status} ${STATUS_CODES[status]}`, description?: string) {
    super('rejected', description ?? error);
    this.reply = { status, json: { error, error_description: description } };
  }
}

export function reject(status: number, error?: string, description?: string): never {
  throw new Rejection(status, error, description);
}

/** Keycloak's answer to whatever it did not foresee. Here the description says what went wrong. */
export function crash(description: string): never {
  reject(500, 'unknown_error', description);
}
