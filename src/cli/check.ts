import type { CheckedRule, CheckReport } from '../check-report.ts';
import { checkConfig } from '../keycloak.ts';
import { CONFIG_OPTION, configOf, importProviders, readArguments, UsageError } from './arguments.ts';
import { count, describeScopes, type Span, type Terminal } from './terminal.ts';

export const usage = `Usage: keycloak-enforcer check [FILE...] [OPTIONS]

Validates FILE (default: keycloak.json), holds it against the server, prints its rules, and warns of traps.
Several files make one configuration, as a list in the option "config" does.

  --config FILE    the same as FILE; may be repeated
  --offline        check the file alone, and make no call
  --json           print the report as JSON
  --strict         fail on a warning too
  --provider FILE  a module with a claim provider that the application registers in code; may be repeated
  --help           show this text

Exits with 0 if nothing is wrong, 1 on an error, and 2 for a wrong command line.`;

const OPTIONS = {
  ...CONFIG_OPTION,
  offline: { type: 'boolean' },
  json: { type: 'boolean' },
  strict: { type: 'boolean' },
  provider: { type: 'string', multiple: true },
} as const;

const STATUS = { passed: ['green', 'ok'], failed: ['red', 'failed'], skipped: ['dim', 'skipped'] } as const;
const ACCESS = {
  public: ['yellow', '(public)'],
  token: ['yellow', '(any token)'],
  denied: ['dim', '(denied)'],
} as const;

/** One line for each permission. */
function linesOf({ path, method, source, access, permissions, claims }: CheckedRule): Span[][] {
  if (access !== 'permission' && permissions.length === 0) return [[path, method, ACCESS[access], '', '', source]];
  return permissions.map((permission, position) => {
    const name = `${position ? 'and ' : ''}${permission.resource ?? '(by path)'}`;
    const needed: Span[] = [access === 'denied' ? ['red', `${name} (missing)`] : name, describeScopes(permission)];
    return position ? ['', '', ...needed] : [path, method, ...needed, claims.join(', '), source];
  });
}

function print({ ok, steps, rules, findings }: CheckReport, terminal: Terminal): void {
  terminal.table(steps.map(({ name, status, detail }) => [STATUS[status], name, ['dim', detail]]));
  if (rules.length) {
    const heading = ['PATH', 'METHOD', 'RESOURCE', 'SCOPES', 'CLAIMS', 'FROM'].map((title): Span => ['bold', title]);
    terminal.line();
    terminal.table([heading, ...rules.flatMap(linesOf)]);
  }
  for (const { severity, code, message, fix } of findings) {
    terminal.line();
    terminal.line([severity === 'error' ? 'red' : 'yellow', severity], ' ', ['dim', `[${code}]`], ` ${message}`);
    terminal.line('  ', ['bold', 'Fix:'], ` ${fix}`);
    if (message.includes('is not a registered claim provider'))
      terminal.line('  If the application registers it in code, name its module with --provider.');
  }
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  terminal.line();
  terminal.line([
    ok ? 'green' : 'red',
    `Found ${count(errors, 'error')} and ${count(findings.length - errors, 'warning')}.`,
  ]);
}

export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { values, positionals } = readArguments(args, OPTIONS, Number.POSITIVE_INFINITY);
  if (values.config && positionals.length > 0) throw new UsageError('Name the files with --config or without it.');
  const providers = await importProviders(values.provider);
  const report = await checkConfig(configOf(values.config ?? positionals), { offline: values.offline, providers });
  if (values.json) terminal.json(report);
  else print(report, terminal);
  return report.ok && !(values.strict && report.findings.length) ? 0 : 1;
}
