// Reads the server's answers. Only its `error` code is passed on: a description may repeat what was sent.
import { KeycloakError } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from '../util/json.ts';
import type { Answer } from './transport.ts';

const ADVICE: Record<string, string> = {
  'client-rejected': ' Check "resource" and "credentials".',
  'not-a-resource-server':
    ' Switch Authorization on for the client, and keep its service account and role uma_protection.',
  'remote-management-off': ' Switch "Remote resource management" on in the client\'s authorization settings.',
  'realm-not-found': ' Check "realm" and "auth-server-url".',
};

/** Whether waiting will not mend this failure. */
export function isSetupFault(code: string): boolean {
  return Object.hasOwn(ADVICE, code);
}

export function errorCodeOf(answer: Answer): string | undefined {
  const body = parseJson(answer.text);
  return isObject(body) && typeof body.error === 'string' && /^[\w .-]{1,64}$/.test(body.error)
    ? body.error
    : undefined;
}

/** A wrongly signed assertion gets the status and `error` of a bad subject token. Only the description differs. */
export function rejectsAssertion(answer: Answer): boolean {
  return answer.status === 400 && /"error_description":\s*"Client authentication /.test(answer.text);
}

/** This gets the status and `error` of a wrong secret. Only the description differs. */
export function lacksServiceAccount(answer: Answer): boolean {
  return answer.text.includes('not enabled to retrieve service account');
}

function classify(purpose: string, answer: Answer, error: string | undefined): string {
  const { status } = answer;
  if (lacksServiceAccount(answer)) return 'not-a-resource-server';
  if (rejectsAssertion(answer)) return 'client-rejected';
  if (error === 'invalid_client' || (status === 401 && error === 'unauthorized_client')) return 'client-rejected';
  if (error === 'invalid_clientId' || (status === 403 && error === 'invalid_scope')) return 'not-a-resource-server';
  if (error === 'not_supported') return 'remote-management-off';
  if (status === 404 && purpose === 'discovery') return 'realm-not-found';
  return status >= 400 && status < 500 && status !== 429 ? 'request-rejected' : 'server-error';
}

/** The error for an answer whose status is not the one hoped for. */
export function failure(purpose: string, answer: Answer, cause?: unknown): KeycloakError {
  const { status } = answer;
  const error = errorCodeOf(answer);
  const code = classify(purpose, answer, error);
  const summary = `${status}${error ? ` ${error}` : ''}`;
  const message = `The ${purpose} call was answered with ${summary}.${ADVICE[code] ?? ''}`;
  return new KeycloakError(code, message, { status, error, cause: cause ?? new Error(`HTTP ${summary}`) });
}

export function unexpected(purpose: string, wanted: string, status = 200): KeycloakError {
  return new KeycloakError('unexpected-answer', `The answer to the ${purpose} call is not ${wanted}.`, { status });
}

/** The JSON of a successful answer. */
export function jsonOf(purpose: string, answer: Answer): unknown {
  if (answer.status < 200 || answer.status > 299) throw failure(purpose, answer);
  const body = parseJson(answer.text);
  if (body === undefined) throw unexpected(purpose, 'JSON', answer.status);
  return body;
}

export function objectOf(purpose: string, answer: Answer): JsonObject {
  const body = jsonOf(purpose, answer);
  if (!isObject(body)) throw unexpected(purpose, 'a JSON object', answer.status);
  return body;
}
