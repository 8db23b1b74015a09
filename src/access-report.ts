import type { ProviderFactory } from './claims/provider.ts';
import type { Untyped } from './compat/types.ts';
import type { ConfigSource } from './config/config.ts';

/** One row of access.json. */
export interface AccessCase {
  /** A user of the realm, or someone with just these roles (`'admin'`, `'shop-api/auditor'`). Default: no token. */
  readonly as?: string | { readonly roles: readonly string[] };
  /** Put into the token, such as `{ acr: 'gold' }`. */
  readonly claims?: Readonly<Record<string, unknown>>;
  /** A method and a path, such as `'DELETE /orders/7'`. */
  readonly send: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** A string is sent as it is, and anything else as JSON. */
  readonly body?: unknown;
  /** 200 stands for a request that reaches the application. */
  readonly status: number;
  /** Shown with a failure. */
  readonly name?: string;
}

export interface AccessOptions {
  /** Its server, realm and credentials are not used. Default: keycloak.json. */
  readonly config?: ConfigSource;
  /** A resource server's settings: their path, or their content. Default: authorization.json beside `config`. */
  readonly policies?: string | URL | object;
  /** A realm export, for its users and roles, and for its policies unless `policies` is given. */
  readonly realm?: string | URL | object;
  /** The claim providers that the application registers in code. */
  readonly providers?: readonly ProviderFactory<unknown, Untyped>[];
}

/** What a permission or a policy said. Negative logic is already applied. */
export interface PolicyVerdict {
  readonly name: string;
  readonly type: string;
  readonly effect: 'permit' | 'deny' | 'abstain' | 'unknown' | 'error';
  /** Why it is `unknown` or `error`. */
  readonly reason?: string;
  /** The members of a permission or an aggregate. */
  readonly policies?: readonly PolicyVerdict[];
}

export interface CaseResult {
  /** Its position in the table, from 1. */
  readonly row: number;
  /** Such as `DELETE /orders/7 as reader`. */
  readonly title: string;
  readonly passed: boolean;
  readonly expected: number;
  readonly status: number;
  /** The decision's; docs/errors.md lists the codes. */
  readonly code: string;
  readonly reason: string;
  /** The permissions that applied. */
  readonly permissions: readonly PolicyVerdict[];
}

export interface AccessReport {
  /** Every case passed. */
  readonly ok: boolean;
  readonly cases: readonly CaseResult[];
  /** The path patterns and the permissions that no case reached. */
  readonly unreached: { readonly rules: readonly string[]; readonly permissions: readonly string[] };
  /** Each failure in words, for an assertion's message. Empty if `ok`. */
  readonly failures: string;
}
