import type { ProviderFactory } from './claims/provider.ts';

export interface CheckOptionsOf<Owner> {
  /** Checks the file alone, and makes no call. Default: false. */
  readonly offline?: boolean;
  /** The claim providers that the application registers in code. Their settings are validated; none is started. */
  readonly providers?: readonly ProviderFactory<unknown, Owner>[];
}

export interface CheckFinding {
  readonly severity: 'error' | 'warning';
  /** Stable and kebab-case; docs/cli.md lists them. */
  readonly code: string;
  readonly message: string;
  readonly fix: string;
}

export interface CheckStep {
  readonly name: 'file' | 'server' | 'issuer' | 'credentials' | 'keys' | 'authorization' | 'resources' | 'local';
  readonly status: 'passed' | 'failed' | 'skipped';
  readonly detail: string;
}

/** What one method needs on one pattern. */
export interface CheckedRule {
  /** The pattern, less the context path. */
  readonly path: string;
  /** `*` stands for every method that the pattern has no other row for. */
  readonly method: string;
  /** Whether the pattern is in the file, or is the URI of a resource on the server. */
  readonly source: 'file' | 'server';
  /** Who passes: everyone, any valid token, whoever is granted `permissions`, or nobody. */
  readonly access: 'public' | 'token' | 'permission' | 'denied';
  /** All are needed. */
  readonly permissions: readonly {
    /** Undefined if it is found by the path, and the server was not asked or has none. */
    readonly resource: string | undefined;
    /** With none, any grant on the resource will do. `{method}` stands for the request's method. */
    readonly scopes: readonly string[];
    readonly match: 'all' | 'any';
  }[];
  /** The names of the pushed claims. `http:*` stands for whichever that provider gives. */
  readonly claims: readonly string[];
}

/** Whether `local-evaluation` decides a resource. */
export interface CheckedResource {
  readonly id: string;
  readonly name: string;
  /** False if some or all questions about it are left to Keycloak. */
  readonly inProcess: boolean;
  /** Why not, as a code of docs/local-evaluation.md and in words. */
  readonly reason?: string;
  readonly detail?: string;
}

export interface CheckReport {
  /** No finding is an error. */
  readonly ok: boolean;
  readonly steps: readonly CheckStep[];
  /** The errors first. */
  readonly findings: readonly CheckFinding[];
  readonly rules: readonly CheckedRule[];
  /** Present if `local-evaluation` is not off, and the policies could be read. */
  readonly local?: readonly CheckedResource[];
  /**
   * The rule that covers a request, or undefined if none does. If the server was not asked, only the file's rules count.
   * Throws if the file is not valid, and for a path that the enforcer answers with 400.
   */
  ruleFor(method: string, path: string): CheckedRule | undefined;
}
