// Reads the server's answers. Only its `error` code is passed on: a description may repeat what was sent.
import { KeycloakError } from '../errors.ts';
import { isObject, type JsonObject, parseJson } from '../util/json.ts';
import type { Answer } from './transport.ts';

const ADVICE: Record<string, string> = {
  'client-rejected': ' Check "resource" and "credentials".',
  'not-a-resource-server':
    ' Switch Authorization on for the client, and keep its service account and role uma_protection. See Clients > the client > Settings.',
  'remote-management-off': ' Switch "Remote resource management" on in the client\'s authorization settings.',
  'realm-not-found': ' Check "realm" and "auth-server-url".',
};

const TOO_LARGE = ' The token is larger than the server takes for this call. Map fewer claims into it.';
const NOTABLE_SKEW_SECONDS = 5;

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

/** Whether the token in a call was more than the server takes: in a header, as `subject_token`, or in a whole form. */
function isTokenTooLarge(purpose: string, { status, text }: Answer): boolean {
  if (status === 400) return text.includes("parameter 'subject_token' is longer than allowed");
  return status === 431 || (status === 413 && ['introspection', 'token', 'revocation'].includes(purpose));
}

/** What a rejection of the client says about the clocks. Keycloak sends no Date, but names an assertion's times. */
function clockAdvice({ headers, text }: Answer): string | undefined {
  const lead = Math.round((Date.now() - Date.parse(String(headers.date))) / 1000);
  const side = /issued in the future/.test(text)
    ? 'ahead of'
    : /Token is not active|too far in the past/.test(text) && 'behind';
  if (side) return ` It refused the assertion for its time: this machine's clock is ${side} the server's.`;
  if (!(Math.abs(lead) >= NOTABLE_SKEW_SECONDS)) return undefined;
  const distance = `${Math.abs(lead)} s ${lead > 0 ? 'ahead of' : 'behind'}`;
  return ` This machine's clock is ${distance} the server's, which spoils a signed assertion.${ADVICE['client-rejected']}`;
}

/** Keycloak gives one description for an unknown client and a wrong secret, but two different codes. */
function likelyCause(answer: Answer): string | undefined {
  const settings = 'under Clients > the client > Settings';
  const error = errorCodeOf(answer);
  if (lacksServiceAccount(answer))
    return ` The client has no service account. Switch Authorization on ${settings}, which adds one.`;
  if (answer.text.includes('Public client not allowed'))
    return ` Check "resource" and "credentials": it is a public client. Switch Client authentication on ${settings}, or give the API a client of its own.`;
  if (answer.text.includes('Bearer-only not allowed'))
    return ' Check "resource": the client is bearer-only in Keycloak, so it gets no token. Give the API a confidential client.';
  if (answer.status !== 401) return undefined;
  if (error === 'invalid_client')
    return ' Check "resource" and "credentials": most likely it is an unknown client, or a disabled one. Look for its Client ID under Clients, or create it with "keycloak-enforcer apply".';
  if (error === 'unauthorized_client')
    return ' Check "resource" and "credentials": the client exists, so most likely it is a wrong secret. Copy it from Clients > the client > Credentials.';
  return undefined;
}

function adviceFor(code: string, answer: Answer): string | undefined {
  if (code === 'token-too-large') return TOO_LARGE;
  if (code === 'client-rejected') return clockAdvice(answer) ?? likelyCause(answer) ?? ADVICE[code];
  return (code === 'not-a-resource-server' && likelyCause(answer)) || ADVICE[code];
}

function classify(purpose: string, answer: Answer): string {
  const { status } = answer;
  const error = errorCodeOf(answer);
  if (isTokenTooLarge(purpose, answer)) return 'token-too-large';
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
  return explained(classify(purpose, answer), purpose, answer, cause);
}

/** For a refusal that only the size of the token can have caused. */
export function tokenTooLarge(purpose: string, answer: Answer): KeycloakError {
  return explained('token-too-large', purpose, answer);
}

function explained(code: string, purpose: string, answer: Answer, cause?: unknown): KeycloakError {
  const { status } = answer;
  const error = errorCodeOf(answer);
  const summary = `${status}${error ? ` ${error}` : ''}`;
  const advice = adviceFor(code, answer);
  const message = `The ${purpose} call was answered with ${summary}.${advice ?? ''}`;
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
