import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Announcer } from '../decision/announcer.ts';
import { answerOf, type Decision, toDecision } from '../decision/decision.ts';
import { type Realm, type Ruling, rulingOf } from '../decision/ruling.ts';
import type { Verdict } from '../decision/verdict.ts';
import type { Reporter } from '../reporter.ts';
import { isPromise } from '../util/async.ts';
import { corsHeaders } from './cors.ts';
import { HttpFacts, type Request } from './request.ts';

export type Next = (error?: unknown) => void;

/** What a middleware is called with. */
export interface Handling {
  readonly request: Request;
  readonly response: ServerResponse;
  readonly next: Next;
}

/** Declared as a method, so that a function of a framework's own request type fits. */
export type AccessDenied = {
  of(request: IncomingMessage, response: ServerResponse, next: Next, decision: Decision): void;
}['of'];

/** The refusals of keycloak-connect's own guards, which keep its body. */
const inPlainText = new WeakSet<Decision>();

/** Headers that other middleware may have begun. */
const LISTS = new Set(['vary', 'access-control-expose-headers']);

export function setHeaders(response: ServerResponse, headers: Readonly<Record<string, string>>): void {
  for (const [name, value] of Object.entries(headers)) {
    const earlier = LISTS.has(name) ? response.getHeader(name)?.toString() : undefined;
    if (!earlier?.includes(value)) response.setHeader(name, earlier ? `${earlier}, ${value}` : value);
  }
}

function write(response: ServerResponse, status: number, headers: Record<string, string>, body?: string): void {
  if (response.headersSent) {
    // Something else has begun to answer, and must not look as if it had gone well.
    if (!response.writableEnded) response.destroy();
    return;
  }
  response.statusCode = status;
  setHeaders(response, { ...headers, 'cache-control': 'no-store' });
  if (status === 408) response.setHeader('connection', 'close');
  response.end(body);
}

export function redirect(response: ServerResponse, location: string): void {
  write(response, 302, { location });
}

export function writeText(response: ServerResponse, status: number, text: string): void {
  write(response, status, { 'content-type': 'text/plain; charset=utf-8' }, text);
}

/** An RFC 9457 problem document. It explains only what the caller did wrong, and nothing about policies. */
export function writeRefusal(response: ServerResponse, decision: Decision | undefined): void {
  // Programs written for keycloak-connect call `accessDenied` themselves, with no decision.
  if (!decision || inPlainText.has(decision)) {
    write(response, decision?.status ?? 403, { ...decision?.headers }, 'Access denied');
    return;
  }
  const { status, headers, code, outcome, reason } = decision;
  const detail = outcome === 'invalid-request' ? reason : undefined;
  const body = JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail });
  write(response, status, { ...headers, 'content-type': 'application/problem+json' }, body);
}

/** Runs one of the methods that applications replace. It is not awaited, and its failure is only reported. */
export function callHook(reporter: Reporter, name: string, hook: () => unknown, failed?: () => void): void {
  const report = (): void => {
    if (failed) failed();
    else reporter.warn('hook-failed', `${name}() threw an error.`);
  };
  try {
    const result = hook();
    if (isPromise(result)) result.then(undefined, report);
  } catch {
    report();
  }
}

/** Announces refusals, and answers them through the application's `accessDenied`. */
export class Refusals {
  readonly #announcer: Announcer;
  readonly #reporter: Reporter;
  readonly #legacyStatusCodes: boolean;
  readonly #accessDenied: AccessDenied;

  constructor(announcer: Announcer, reporter: Reporter, legacyStatusCodes: boolean, accessDenied: AccessDenied) {
    this.#announcer = announcer;
    this.#reporter = reporter;
    this.#legacyStatusCodes = legacyStatusCodes;
    this.#accessDenied = accessDenied;
  }

  /** Announces the refusal, and gives its decision. */
  decisionOf(ruling: Ruling): Decision {
    const usual = answerOf(ruling);
    // A ticket is no use to a client without its 401.
    const isLegacy = this.#legacyStatusCodes && usual.status !== 302 && !ruling.verdict.ticket;
    const { status, headers } = isLegacy ? { status: 403, headers: {} } : usual;
    return this.#announcer.announce(
      ruling,
      toDecision(ruling, { status, headers: { ...headers, ...corsHeaders(status, ruling) } }),
    );
  }

  /** `accessDenied` may fail, but the request stays refused. */
  refuse({ request, response, next }: Handling, ruling: Ruling, plainText: boolean): void {
    const decision = this.decisionOf(ruling);
    if (ruling.redirect) {
      write(response, decision.status, decision.headers);
      return;
    }
    if (plainText) inPlainText.add(decision);
    callHook(
      this.#reporter,
      'accessDenied',
      () => this.#accessDenied(request, response, next, decision),
      () => {
        this.#reporter.warn('access-denied-failed', 'accessDenied() threw an error, so the default refusal was sent.');
        writeRefusal(response, decision);
      },
    );
  }

  /** For the login's own paths, which no guard decides. With `redirect`, the browser is sent there instead. */
  refuseUnguarded(handling: Handling, verdict: Verdict, realm: Realm | undefined, redirect?: string): void {
    this.refuse(handling, { ...rulingOf(verdict, realm, new HttpFacts(handling.request)), redirect }, true);
  }
}
