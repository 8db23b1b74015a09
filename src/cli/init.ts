import { writeFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { clientSchema } from '../config/client-schema.ts';
import { readArguments, UsageError } from './arguments.ts';
import type { Terminal } from './terminal.ts';

export const usage = `Usage: keycloak-enforcer init [FILE] [OPTIONS]

Writes a first FILE (default: keycloak.json). The secret stays in an environment variable.
The defaults fit "keycloak-enforcer dev".

  --url URL          Keycloak's base URL (default: http://127.0.0.1:8080)
  --realm NAME       the realm (default: acme)
  --client ID        the client id of the application (default: shop-api)
  --secret-env NAME  the variable that holds the client's secret (default: KEYCLOAK_SECRET)
  --force            replace FILE if it exists
  --help             show this text

Exits with 0 if the file is written, 1 if it is not, and 2 for a wrong command line.`;

const OPTIONS = {
  url: { type: 'string', default: 'http://127.0.0.1:8080' },
  realm: { type: 'string', default: 'acme' },
  client: { type: 'string', default: 'shop-api' },
  'secret-env': { type: 'string', default: 'KEYCLOAK_SECRET' },
  force: { type: 'boolean' },
} as const;

const OPTION_OF_KEY: Record<string, string> = { 'auth-server-url': '--url', realm: '--realm', resource: '--client' };

const WRITE_FAULTS: Record<string, string> = {
  EEXIST: 'exists already. Name another file, or replace it with --force',
  ENOENT: 'cannot be written, since its folder does not exist',
};

/** Editors resolve it from the file, while the package is installed where the command runs. */
function schemaFrom(file: string): string {
  const path = relative(dirname(file), resolve('node_modules/keycloak-enforcer/keycloak.schema.json'));
  return path
    .split(sep)
    .join('/')
    .replace(/^(?!\.\.\/)/, './');
}

export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { values, positionals } = readArguments(args, OPTIONS, 1);
  const [file = 'keycloak.json'] = positionals;
  const variable = values['secret-env'];
  // Upper case only, so that a secret given here by mistake is not written or shown.
  if (!/^[A-Z_][A-Z\d_]*$/.test(variable))
    throw new UsageError('--secret-env takes the name of a variable in upper case, such as KEYCLOAK_SECRET.');
  const client = { realm: values.realm, 'auth-server-url': values.url, resource: values.client };
  const [issue] = clientSchema.safeParse(client).error?.issues ?? [];
  if (issue) throw new UsageError(`${OPTION_OF_KEY[String(issue.path[0])]} ${issue.message}.`);

  const config = {
    $schema: schemaFrom(resolve(file)),
    ...client,
    credentials: { secret: `\${env.${variable}}` },
    'bearer-only': true,
    // Lazy, so that the first rule in "paths" joins the server's URIs instead of replacing them.
    'policy-enforcer': {
      'lazy-load-paths': true,
      'method-scopes': { GET: 'view', POST: 'edit', PUT: 'edit', PATCH: 'edit', DELETE: 'delete' },
      'unlisted-methods': 'deny',
      paths: [],
    },
  };
  try {
    writeFileSync(file, `${JSON.stringify(config, undefined, 2)}\n`, { flag: values.force ? 'w' : 'wx' });
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    terminal.complain(`${file} ${WRITE_FAULTS[code] ?? `cannot be written (${code})`}.`);
    return 1;
  }
  terminal.line(['green', `Wrote ${file}.`], " The URIs of the server's resources are its rules. Next:");
  terminal.line(`  1. Set ${variable} to the secret of the client "${values.client}".`);
  terminal.line(`  2. Run: npx keycloak-enforcer check${positionals.length ? ` ${file}` : ''}`);
  terminal.line(
    `  3. Guard the application: app.use(enforcer(${positionals.length ? `{ config: ${JSON.stringify(file)} }` : ''}))`,
  );
  return 0;
}
