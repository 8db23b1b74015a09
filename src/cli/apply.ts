import type { AdminApi } from '../admin/api.ts';
import type { Step } from '../admin/client-steps.ts';
import type { Change } from '../admin/difference.ts';
import { makePlan, type Plan, type Wish } from '../admin/plan.ts';
import { readSettings } from '../admin/settings.ts';
import { clientIdOf, loadConfig } from '../config/config.ts';
import { EnforcerError, KeycloakError } from '../errors.ts';
import { administer, CREDENTIALS_HELP } from './administration.ts';
import { besideConfig, CONFIG_OPTION, configOf, readArguments } from './arguments.ts';
import { count, type Terminal } from './terminal.ts';

export const usage = `Usage: keycloak-enforcer apply [FILE] [OPTIONS]

Prints what must change for Keycloak to have the settings of FILE (default: authorization.json, beside the
configuration). A missing client is created.

  --yes          write the changes
  --prune        also delete what FILE lacks, but never a user's resource or share
  --config FILE  names the server and the client (default: keycloak.json); may be repeated
  --help         show this text

${CREDENTIALS_HELP}

Exits with 0 if the changes are shown or written, 1 if they cannot be, and 2 for a wrong command line or file.`;

const OPTIONS = { yes: { type: 'boolean' }, prune: { type: 'boolean' }, ...CONFIG_OPTION } as const;

const MARKS = { create: ['green', '+'], update: ['yellow', '~'], delete: ['red', '-'] } as const;

const changesOf = (steps: readonly Step[]): Change[] => steps.flatMap(({ changes }) => changes);

const listed = (heading: string, steps: readonly Step[]): string[] =>
  steps.length > 0 ? [heading, ...changesOf(steps).map(({ action, subject }) => `  ${action} ${subject}`)] : [];

function messageOf(error: unknown): string {
  if (error instanceof EnforcerError) return error.message;
  throw error;
}

/** What is in Keycloak now that the step at `position` has failed. The server is asked, where it still answers. */
async function account(steps: readonly Step[], position: number, error: unknown): Promise<string> {
  const { status = 0 } = error instanceof KeycloakError ? error : {};
  // Without an answer of Keycloak's own, the call may still be at work there.
  const wasRefused = status >= 400 && status <= 500;
  const [written, unknown, unwritten]: [Step[], Step[], Step[]] = [steps.slice(0, position), [], []];
  for (const [index, step] of steps.slice(position).entries()) {
    // A deletion may have taken later ones along.
    const mayBeDone = index === 0 || (isDeletion(step) && steps.slice(0, position + 1).some(isDeletion));
    const isDone = mayBeDone && (await step.isDone().catch(() => undefined));
    const isUndone = index === 0 ? wasRefused : isDone === false;
    (isDone ? written : isUndone ? unwritten : unknown).push(step);
  }
  return [
    messageOf(error) + (status === 500 ? " The cause is in Keycloak's log." : ''),
    ...(written.length + unknown.length === 0 ? ['Nothing was written.'] : []),
    ...listed('Written:', written),
    ...listed('May have been written, since Keycloak did not say:', unknown),
    ...listed('Not written:', unwritten),
    'Run apply again: it shows what is left, and writes only that.',
  ].join('\n');
}

const isDeletion = ({ changes }: Step): boolean => changes[0]?.action === 'delete';

async function write(api: AdminApi, wish: Wish, { steps, notes }: Plan, terminal: Terminal): Promise<number> {
  const fail = (text: string): number => {
    terminal.complain(text);
    return 1;
  };
  for (const [position, step] of steps.entries())
    try {
      await step.write();
    } catch (error) {
      return fail(await account(steps, position, error));
    }
  const done = `Wrote ${count(changesOf(steps).length, 'change')}`;
  try {
    const after = await makePlan(api, wish);
    // Such as the default resource that some versions give a new client.
    for (const note of after.notes) if (!notes.includes(note)) terminal.line(['yellow', 'Note:'], ` ${note}`);
    const left = changesOf(after.steps);
    const lines = left.flatMap(({ action, subject, details }) => [
      `  ${action} ${subject}`,
      ...details.map((line) => `    ${line}`),
    ]);
    if (left.length > 0)
      return fail([`${done}, but what was read back still differs from the file:`, ...lines].join('\n'));
  } catch (error) {
    return fail(`${done}, which could not be read back. ${messageOf(error)}\nRun apply again to compare.`);
  }
  terminal.line(['green', `${done}.`], ' Read back, Keycloak has what the file says.');
  return 0;
}

export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { values, positionals } = readArguments(args, OPTIONS, 1);
  const config = loadConfig(configOf(values.config));
  const origin = positionals[0] ?? besideConfig(values.config?.[0], 'authorization.json');
  const settings = readSettings(origin, origin, clientIdOf(config));
  const wish = {
    settings,
    origin,
    prune: values.prune ?? false,
    needsReadingRights: config.enforcer['local-evaluation'].mode !== 'off',
  };
  return administer(config, terminal, async (api) => {
    const plan = await makePlan(api, wish).catch((error: unknown) =>
      terminal.complain(`${messageOf(error)}\nNothing was written.`),
    );
    if (!plan) return 1;
    const changes = changesOf(plan.steps);
    for (const { action, subject, details } of changes) {
      const [style, mark] = MARKS[action];
      terminal.line([style, `${mark} ${action}`], ` ${subject}`);
      for (const detail of details) terminal.line(['dim', `    ${detail}`]);
    }
    for (const note of plan.notes) terminal.line(['yellow', 'Note:'], ` ${note}`);
    if (changes.length + plan.notes.length > 0) terminal.line();
    if (changes.length > 0 && values.yes) return write(api, wish, plan, terminal);
    terminal.line(
      changes.length > 0 ? `${count(changes.length, 'change')} to make. Add --yes to write.` : 'No changes.',
    );
    return 0;
  });
}
