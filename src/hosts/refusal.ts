import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Decision } from '../decision/decision.ts';
import { type Realm, rulingOf } from '../decision/ruling.ts';
import type { Verdict } from '../decision/verdict.ts';
import type { Reporter } from '../reporter.ts';
import { isPromise } from '../util/async.ts';
import { type HeaderValues, joinHeader, problemOf, type Reply, uncached, withClosing } from './reply.ts';
import { HttpFacts, type Request } from './request.ts';
import type { Responder } from './responder.ts';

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

export function setHeaders(response: ServerResponse, headers: HeaderValues): void {
  for (const [name, value] of Object.entries(headers))
    response.setHeader(name, joinHeader(name, response.getHeader(name), value));
}

export function write(response: ServerResponse, { status, headers, body }: Reply): void {
  if (response.headersSent) {
    // Something else has begun to answer, and must not look as if it had gone well.
    if (!response.writableEnded) response.destroy();
    return;
  }
  response.statusCode = status;
  setHeaders(response, headers);
  response.end(body);
}

export function redirect(response: ServerResponse, location: string): void {
  write(response, uncached(302, { location }));
}

export function writeText(response: ServerResponse, status: number, text: string): void {
  write(response, uncached(status, { 'content-type': 'text/plain; charset=utf-8' }, text));
}

export function writeRefusal(response: ServerResponse, decision: Decision | undefined): void {
  // Programs written for keycloak-connect call `accessDenied` themselves, with no decision.
  const reply =
    !decision || inPlainText.has(decision)
      ? uncached(decision?.status ?? 403, decision?.headers ?? {}, 'Access denied')
      : problemOf(decision);
  write(response, withClosing(reply, response.req));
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

/** Answers refusals through the application's `accessDenied`. */
export class Refusals {
  readonly #responder: Responder;
  readonly #reporter: Reporter;
  readonly #accessDenied: AccessDenied;

  constructor(responder: Responder, reporter: Reporter, accessDenied: AccessDenied) {
    this.#responder = responder;
    this.#reporter = reporter;
    this.#accessDenied = accessDenied;
  }

  /** A reply without a decision is sent as it is. `accessDenied` may fail, but the request stays refused. */
  refuse({ request, response, next }: Handling, reply: Reply, plainText: boolean): void {
    const { decision } = reply;
    if (!decision) {
      write(response, reply);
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
    const ruling = { ...rulingOf(verdict, realm, new HttpFacts(handling.request)), redirect };
    this.refuse(handling, this.#responder.refusal(ruling), true);
  }
}
