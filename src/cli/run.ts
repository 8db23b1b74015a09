import { readFileSync } from 'node:fs';
import { EnforcerError } from '../errors.ts';
import { packageFile } from '../util/package-file.ts';
import { closestName } from '../util/spelling.ts';
import { type Command, UsageError } from './arguments.ts';
import { type Streams, Terminal } from './terminal.ts';

const USAGE = `Usage: keycloak-enforcer COMMAND [OPTIONS]

  init [FILE]          write a first keycloak.json, authorization.json and access.json
  apply [FILE]         bring Keycloak in line with authorization.json
  export               print authorization.json from Keycloak
  check [FILE]         validate keycloak.json, hold it against the server, and print its rules
  explain METHOD PATH  show each step from a request to its status
  test [FILE]          run the cases of access.json against the policies, without Keycloak
  dev                  run an authorization server for development and tests

  COMMAND --help       show a command's options
  --version            show the version`;

/** Each is loaded on use, so that no command waits for another's code. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['apply', () => import('./apply.ts')],
  ['export', () => import('./export.ts')],
  ['test', () => import('./test.ts')],
  ['check', () => import('./check.ts')],
  ['explain', () => import('./explain/command.ts')],
  ['init', () => import('./init.ts')],
]);

const EXIT_USAGE = 2;

const isHelp = (argument: string | undefined): boolean => argument === '--help' || argument === '-h';

function withoutCommand(name: string | undefined, terminal: Terminal): number {
  if (name === '--version' || name === '-v') {
    terminal.line((JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version);
    return 0;
  }
  if (isHelp(name) || name === 'help') {
    terminal.text(USAGE);
    return 0;
  }
  const meant = name && closestName(name, [...COMMANDS.keys(), 'dev']);
  const problem = name ? `There is no such command.${meant ? ` Did you mean "${meant}"?` : ''}\n\n` : '';
  terminal.complain(problem + USAGE);
  return EXIT_USAGE;
}

/** Resolves to the exit code. */
export async function runCli([name, ...args]: string[], streams: Streams): Promise<number> {
  if (name === 'help' && args[0]) return runCli([args[0], '--help'], streams);
  if (name === 'dev') return (await import('./dev.ts')).runDev(args);
  const terminal = new Terminal(streams);
  const command = await COMMANDS.get(name ?? '')?.();
  if (!command) return withoutCommand(name, terminal);
  if (args.some(isHelp)) {
    terminal.text(command.usage);
    return 0;
  }
  try {
    return await command.run(args, terminal);
  } catch (error) {
    if (error instanceof UsageError) terminal.complain(`${error.message}\nSee keycloak-enforcer ${name} --help.`);
    else if (error instanceof EnforcerError) terminal.complain(error.message);
    else throw error;
    return EXIT_USAGE;
  }
}
