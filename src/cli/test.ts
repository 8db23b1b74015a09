import { failureLines, runTable } from '../cases/run.ts';
import { CONFIG_OPTION, configOf, importProviders, readArguments } from './arguments.ts';
import { count, type Terminal } from './terminal.ts';

export const usage = `Usage: keycloak-enforcer test [FILE] [OPTIONS]

Runs the cases of FILE (default: access.json, beside the configuration) through the enforcer and an embedded server.
It needs no Keycloak and no secret.

  --policies FILE  the policies (default: authorization.json, beside the configuration)
  --realm FILE     a realm export, for its users and roles, and for the client's policies if it has them
  --config FILE    the configuration, whose server and realm are not used (default: keycloak.json); may be repeated
  --provider FILE  a module with a claim provider that the application registers in code; may be repeated
  --json           print the report as JSON
  --help           show this text

Exits with 0 if every case passes, 1 if one fails, and 2 for a wrong command line or file.`;

const OPTIONS = {
  policies: { type: 'string' },
  realm: { type: 'string' },
  ...CONFIG_OPTION,
  provider: { type: 'string', multiple: true },
  json: { type: 'boolean' },
} as const;

export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { values, positionals } = readArguments(args, OPTIONS, 1);
  const { policies, realm } = values;
  const providers = await importProviders(values.provider);
  const report = await runTable(positionals[0], { config: configOf(values.config), policies, realm, providers });
  const { ok, cases, unreached } = report;
  if (values.json) {
    terminal.json(report);
    return ok ? 0 : 1;
  }
  for (const result of cases) {
    const [heading = '', ...details] = result.passed ? [] : failureLines(result);
    if (result.passed) terminal.line(['green', 'ok  '], ` ${result.status} ${result.title}`);
    else terminal.line(['red', 'FAIL'], ` ${heading}`);
    for (const line of details) terminal.line(`   ${line}`);
  }
  const passed = cases.filter((result) => result.passed).length;
  terminal.line();
  terminal.line([ok ? 'green' : 'red', `${passed} of ${count(cases.length, 'case')} passed.`]);
  const lines = [
    ...unreached.rules.map((rule) => `rule ${rule}`),
    ...unreached.permissions.map((name) => `permission "${name}"`),
  ];
  terminal.line(lines.length > 0 ? 'No case reached:' : 'The cases reach every rule and permission.');
  for (const line of lines) terminal.line(`  ${line}`);
  return ok ? 0 : 1;
}
