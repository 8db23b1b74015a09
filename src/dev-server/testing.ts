// `keycloak-enforcer/testing`: an authorization server in the test's own process.
import { z } from 'zod';
import type { AccessCase, AccessOptions, AccessReport } from '../access-report.ts';
import { createKit, type DevServer, parseOptions } from './kit.ts';
import { startServer } from './server.ts';

export type { AccessCase, AccessOptions, AccessReport, CaseResult, PolicyVerdict } from '../access-report.ts';
export type { DpopHolder } from './dpop-holder.ts';
export type { DevServer, DevServerConfig, TokenOverrides } from './kit.ts';

export interface DevServerOptions {
  /** A Keycloak realm export: its path, or its content. Default: the example realm `acme`. */
  readonly realm?: string | URL | object;
  /** Default: any free port. The address is always 127.0.0.1. */
  readonly port?: number;
  /** The folder that holds the files of script policies. Default: the realm file's folder. */
  readonly scripts?: string | URL;
  /** The client that `config` is for. Default: the first with authorization enabled. */
  readonly client?: string;
}

const path = z.union([z.string(), z.instanceof(URL)], 'expected a path');
const optionsSchema = z.strictObject({
  realm: z
    .union(
      [path, z.custom<object>((value) => typeof value === 'object' && value !== null)],
      'expected a path or an object',
    )
    .optional(),
  port: z.number().optional(),
  scripts: path.optional(),
  client: z.string().optional(),
});

/** Starts a server that answers as Keycloak does. It is for development and tests, and keeps its state in memory. */
export async function startDevServer(options: DevServerOptions = {}): Promise<DevServer> {
  const { client, ...serverOptions } = parseOptions(optionsSchema, options, 'startDevServer');
  return createKit(await startServer(serverOptions), client);
}

/**
 * Runs a table of cases as `keycloak-enforcer test` does. `cases` is the path of an access.json or its content; the
 * default is the one beside the configuration. A failing case is in the report, and a file that is not valid rejects.
 */
export async function testAccess(
  cases?: string | URL | { readonly cases: readonly AccessCase[] },
  options: AccessOptions = {},
): Promise<AccessReport> {
  return (await import('../cases/run.ts')).runTable(cases, options);
}
