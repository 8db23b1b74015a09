import { existsSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { clientSchema } from '../config/client-schema.ts';
import { packageFile } from '../util/package-file.ts';
import { besideConfig, readArguments, UsageError } from './arguments.ts';
import { starterCases, starterPolicies } from './starter.ts';
import type { Terminal } from './terminal.ts';

export const usage = `Usage: keycloak-enforcer init [FILE] [OPTIONS]

Writes a first FILE (default: keycloak.json), and beside it authorization.json with policies for one resource and
access.json with cases for them. The secret stays in an environment variable.
The defaults fit "keycloak-enforcer dev".

  --url URL          Keycloak's base URL (default: http://127.0.0.1:8080)
  --realm NAME       the realm (default: acme)
  --client ID        the client id of the application (default: shop-api)
  --secret-env NAME  the variable that holds the client's secret (default: KEYCLOAK_SECRET)
  --force            replace files that exist
  --help             show this text

Exits with 0 if the files are written, 1 if one is not, and 2 for a wrong command line.`;

const OPTIONS = {
  url: { type: 'string', default: 'http://127.0.0.1:8080' },
  realm: { type: 'string', default: 'acme' },
  client: { type: 'string', default: 'shop-api' },
  'secret-env': { type: 'string', default: 'KEYCLOAK_SECRET' },
  force: { type: 'boolean' },
} as const;

const OPTION_OF_KEY: Record<string, string> = { 'auth-server-url': '--url', realm: '--realm', resource: '--client' };

const SHORT_LINE = 100;

const WRITE_FAULTS: Record<string, string> = {
  EEXIST: 'exists already. Name another file, or replace it with --force',
  ENOENT: 'cannot be written, since its folder does not exist',
};

/** The package as the project has it: under an alias perhaps, or in a workspace's root. Links are not followed. */
function installedPackage(): string {
  const names = ['keycloak-enforcer', 'keycloak-connect', basename(fileURLToPath(packageFile('.')))];
  for (let folder = process.cwd(); ; folder = dirname(folder)) {
    const places = names.map((name) => join(folder, 'node_modules', name));
    const found = places.find((place) => existsSync(join(place, 'keycloak.schema.json')));
    if (found) return found;
    if (folder === dirname(folder)) return resolve('node_modules/keycloak-enforcer');
  }
}

/** Editors resolve it from the file. */
function schemaFrom(file: string, name: string): string {
  const path = relative(dirname(file), join(installedPackage(), `${name}.schema.json`));
  return path
    .split(sep)
    .join('/')
    .replace(/^(?!\.\.\/)/, './');
}

/** As a person would write it: what is short stays on one line. */
function layOut(value: unknown, indent = ''): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const isList = Array.isArray(value);
  const inner = `${indent}  `;
  const members = Object.entries(value).map(([key, member]) => (isList ? '' : `"${key}": `) + layOut(member, inner));
  const line = isList ? `[${members.join(', ')}]` : `{ ${members.join(', ')} }`;
  if (line.length <= SHORT_LINE && !line.includes('\n')) return line;
  return `${isList ? '[' : '{'}\n${inner}${members.join(`,\n${inner}`)}\n${indent}${isList ? ']' : '}'}`;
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
  const others = [
    [besideConfig(file, 'authorization.json'), 'authorization', starterPolicies(values.realm)],
    [besideConfig(file, 'access.json'), 'access', starterCases(values.realm)],
  ] as const;
  if (others.some(([path]) => resolve(path) === resolve(file)))
    throw new UsageError('FILE is the configuration, so it cannot be authorization.json or access.json.');
  for (const [path, schema, content] of [[file, 'keycloak', config] as const, ...others]) {
    const text = layOut({ $schema: schemaFrom(resolve(path), schema), ...content });
    try {
      writeFileSync(path, `${text}\n`, { flag: values.force ? 'w' : 'wx' });
      terminal.line(['green', `Wrote ${path}.`]);
    } catch (error) {
      const { code = '' } = error as NodeJS.ErrnoException;
      // Several configurations may share one folder and its policies.
      if (code === 'EEXIST' && path !== file) terminal.line(`Kept ${path}, which exists already. --force replaces it.`);
      else {
        terminal.complain(`${path} ${WRITE_FAULTS[code] ?? `cannot be written (${code})`}.`);
        return 1;
      }
    }
  }
  const [named] = positionals;
  const option = named ? ` --config ${named}` : '';
  terminal.text(`
Next:
  1. Set ${variable} to the secret of the client "${values.client}". For a new client, make one up.
  2. Set KEYCLOAK_ADMIN_USER and KEYCLOAK_ADMIN_PASSWORD, and run: npx keycloak-enforcer apply --yes${option}
  3. Run: npx keycloak-enforcer check${named ? ` ${named}` : ''}
  4. Run: npx keycloak-enforcer test${option}
  5. Guard the application: app.use(enforcer(${named ? `{ config: ${JSON.stringify(named)} }` : ''}))`);
  return 0;
}
