import { isSetupFault } from '../client/answers.ts';
import type { NeededLogin } from '../config/login-demand.ts';
import { EnforcerError, Refusal } from '../errors.ts';

export type Outcome = 'granted' | 'denied' | 'unauthenticated' | 'invalid-request' | 'unavailable';

/** What the pipeline concludes. A Decision adds what it was about, and the HTTP answer. */
export interface Verdict {
  readonly outcome: Outcome;
  readonly code: string;
  /** In full, for the people who run the application. */
  readonly reason: string;
  /** For an invalid request. */
  readonly status?: number;
  readonly ticket?: string;
  /** The login that would do, where one is demanded. */
  readonly needed?: NeededLogin | undefined;
  readonly cause?: unknown;
  /** A refusal that is only reported: the request goes on. */
  readonly isWaived?: boolean;
}

export const granted = (code: string, reason: string): Verdict => ({ outcome: 'granted', code, reason });
export const denied = (code: string, reason: string): Verdict => ({ outcome: 'denied', code, reason });

export const NO_TOKEN: Verdict = { outcome: 'unauthenticated', code: 'no-token', reason: 'The request has no token.' };

const FAULTS_OF_SET_UP = new Set([
  'invalid-config',
  'invalid-claims',
  'weak-key',
  'resource-not-found',
  'request-rejected',
  'token-issuer',
  'dpop-undecidable',
  'too-many-proofs',
  'acr-values-conflict',
  'internal-error',
]);

/** Whether someone has to mend something, so that the verdict deserves a warning. */
export function needsAttention({ code }: Verdict): boolean {
  return FAULTS_OF_SET_UP.has(code) || isSetupFault(code);
}

/** No error grants. Only this package's messages become reasons, since another's may hold a secret. */
export function verdictOfError(error: unknown): Verdict {
  if (error instanceof Refusal) {
    const { status, code, message: reason } = error;
    if (status === 401 || status === 403)
      return { outcome: status === 401 ? 'unauthenticated' : 'denied', code, reason };
    return { outcome: 'invalid-request', code, reason, status };
  }
  if (error instanceof EnforcerError)
    return { outcome: 'unavailable', code: error.code, reason: error.message, cause: error };
  return {
    outcome: 'unavailable',
    code: 'internal-error',
    reason: "An unexpected error is in the decision's cause.",
    cause: error,
  };
}
