import type { CheckFinding } from '../check-report.ts';
import { EnforcerError } from '../errors.ts';
import { Reporter } from '../reporter.ts';

type Severity = CheckFinding['severity'];

const MAX_LISTED_NAMES = 5;

const FIXES: Record<string, string> = {
  'invalid-config': 'Correct the configuration there.',
  'server-unreachable': 'Start Keycloak, or correct "auth-server-url". For a private authority, set "truststore".',
  'server-timeout': 'Check "auth-server-url" and "proxy-url", or raise "socket-timeout-millis".',
  'unexpected-answer': 'Check that "auth-server-url" leads to Keycloak itself, not to a page in front of it.',
  'unusable-uri': "Correct the resource's URI in Keycloak.",
};

export const quote = (name: string): string => JSON.stringify(name);

export function some(names: readonly string[]): string {
  const rest = names.length - MAX_LISTED_NAMES;
  return names.slice(0, MAX_LISTED_NAMES).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

/** Collects what the check finds, and what the enforcer's own parts warn of on the way. */
export class Findings extends Reporter {
  readonly #found = new Map<string, CheckFinding>();

  get all(): CheckFinding[] {
    return [...this.#found.values()].sort((a, b) => a.severity.localeCompare(b.severity));
  }

  get errors(): number {
    return this.all.filter(({ severity }) => severity === 'error').length;
  }

  has(code: string): boolean {
    return this.all.some((finding) => finding.code === code);
  }

  add(severity: Severity, code: string, message: string, fix: string): void {
    if (!this.#found.has(message)) this.#found.set(message, { severity, code, message, fix });
  }

  override warn(code: string, message: string): void {
    // A running enforcer can only warn of it, but no token of that server will pass.
    this.#adopt(code === 'issuer-mismatch' ? 'error' : 'warning', code, message);
  }

  /** Throws any error but this package's own. */
  addError(error: unknown, severity: Severity = 'error'): void {
    if (!(error instanceof EnforcerError)) throw error;
    for (const line of error.message.split('\n')) this.#adopt(severity, error.code, line);
  }

  /** The enforcer's messages give the problem in their first sentence, and any fix in the rest. */
  #adopt(severity: Severity, code: string, text: string): void {
    const [, message = text, fix] = /^((?:"[^"]*"|[^"])*?\.) ([A-Z].*)$/.exec(text) ?? [];
    this.add(severity, code, message, fix ?? FIXES[code] ?? "Look for the cause in Keycloak's log.");
  }
}
