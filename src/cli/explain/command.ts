import { type IncomingMessage, ServerResponse } from 'node:http';
import { Recorder, type Recording } from '../../cases/recorder.ts';
import { verdictLines } from '../../cases/verdicts.ts';
import type { Verdict } from '../../decision/verdict.ts';
import { KeycloakError } from '../../errors.ts';
import { instanceOf } from '../../instance.ts';
import { Keycloak } from '../../keycloak.ts';
import { CONFIG_OPTION, configOf, importProviders, readArguments, UsageError } from '../arguments.ts';
import type { Span, Terminal } from '../terminal.ts';
import { Evaluator } from './evaluator.ts';
import { type Explanation, explain } from './explanation.ts';
import { askPolicies, type PolicyAccount } from './policies.ts';
import { buildRequest } from './request.ts';
import { simulate } from './simulation.ts';
import { stepsOf } from './steps.ts';
import { readToken } from './token.ts';

export const usage = `Usage: keycloak-enforcer explain METHOD PATH [OPTIONS]

Runs the path enforcer on one request, and prints each step on the way to its status.
Keycloak and the claim providers are asked; the application is not called.
The policies' verdicts and --user need the service account's right view-authorization, or an administrator in
KEYCLOAK_ADMIN_USER and KEYCLOAK_ADMIN_PASSWORD, or in KEYCLOAK_ADMIN_TOKEN.

  --token T             the access token or RPT; "-" reads standard input (default: what is piped in, if anything)
  --user NAME           simulate the request for a user, with no token or password
  --no-token            explain a request without a token
  --config FILE         the configuration (default: keycloak.json); may be repeated
  --header "Name: V"    a request header; may be repeated
  --body TEXT           the request body, JSON or a form; @FILE reads it from a file
  --ip ADDRESS          the caller's address (default: 127.0.0.1)
  --provider FILE       a module with a claim provider that the application registers in code; may be repeated
  --json                print the steps as JSON
  --help                show this text

Exits with 0 for a grant, 1 for a refusal, 2 for a wrong command line or file, and 3 if nothing could be decided.`;

const OPTIONS = {
  token: { type: 'string' },
  'no-token': { type: 'boolean' },
  user: { type: 'string' },
  ...CONFIG_OPTION,
  header: { type: 'string', short: 'H', multiple: true },
  body: { type: 'string' },
  ip: { type: 'string', default: '127.0.0.1' },
  provider: { type: 'string', multiple: true },
  json: { type: 'boolean' },
} as const;

type Redemption = Pick<Verdict, 'outcome' | 'code' | 'reason'>;

const STYLES = { passed: 'green', refused: 'red', idle: 'dim' } as const;
const MARKS = { passed: '+', refused: 'x', idle: '-' };

/** A ticket does not tell whether it is worth redeeming, so the question behind it is asked. No request is filed. */
async function foresee({ ruling, tenant, decision }: Recording): Promise<Redemption | undefined> {
  const { request } = ruling;
  if (decision.code !== 'ticket-required' || !tenant || !request) return undefined;
  const credentials = { ...ruling.credentials, answersChallenges: false };
  const ask = () => tenant.enforcer.byPath(request);
  const { verdict } = await tenant.enforcer.decide({ request, credentials, ask, startedAt: performance.now() });
  const { outcome, code, reason } = verdict;
  return { outcome, code, reason };
}

interface Report extends Explanation {
  readonly simulated: boolean;
  readonly policies: PolicyAccount | undefined;
  readonly redemption: Redemption | undefined;
}

const SOURCES = { process: 'as evaluated in process', evaluate: "as Keycloak's evaluate call tells" };

function policyRows({ from, permissions, notes }: PolicyAccount): Span[][] {
  const said = from && permissions.length === 0 ? ['no permission applies'] : verdictLines(permissions);
  return [
    ['', ['bold', 'Policies'], ['dim', from ? SOURCES[from] : 'not known']],
    ...said.map((line): Span[] => ['', '', line]),
    ...notes.map((note): Span[] => ['', '', ['dim', note]]),
  ];
}

function print(explanation: Report, terminal: Terminal): void {
  const { simulated, policies, redemption } = explanation;
  const rows = stepsOf(explanation).flatMap(({ name, state, text, notes }): Span[][] => [
    ...(name === 'Status' && policies ? policyRows(policies) : []),
    [[STYLES[state], MARKS[state]], ['bold', name], state === 'idle' ? ['dim', text] : text],
    ...notes.map((note): Span[] => ['', '', ['dim', note]]),
  ]);
  if (redemption) {
    const { outcome, reason } = redemption;
    const state = outcome === 'granted' ? 'passed' : 'refused';
    const result =
      outcome === 'denied' ? 'would be refused' : outcome === 'granted' ? 'would give an RPT' : 'cannot be foreseen';
    rows.push([[STYLES[state], MARKS[state]], ['bold', 'Ticket'], `redeeming it ${result}`], ['', '', ['dim', reason]]);
  }
  terminal.line(['bold', `${explanation.method} ${explanation.path}`]);
  if (simulated)
    terminal.line([
      'yellow',
      'This is a simulation: Keycloak made up a token for the user, and a real one may differ.',
    ]);
  terminal.line();
  terminal.table(rows);
}

async function addToken(
  request: IncomingMessage,
  header: string,
  values: { token?: string; 'no-token'?: boolean; user?: string },
  terminal: Terminal,
): Promise<void> {
  const inHeader = request.headers[header] !== undefined;
  if ([inHeader, values.token !== undefined, values['no-token'], values.user !== undefined].filter(Boolean).length > 1)
    throw new UsageError(`Give only one of --token, --user, --no-token and the header ${header}.`);
  if (values.user?.trim() === '') throw new UsageError('--user takes a username.');
  const token = inHeader || values['no-token'] || values.user ? undefined : await readToken(values.token, terminal);
  if (token !== undefined) request.headers[header] = `Bearer ${token}`;
}

export async function run(args: string[], terminal: Terminal): Promise<number> {
  const { values, positionals } = readArguments(args, OPTIONS, 2);
  const [method, target] = positionals;
  const request = buildRequest({ method, target, headers: values.header ?? [], body: values.body, ip: values.ip });
  const warnings: string[] = [];
  const logger = { debug: () => {}, warn: (message: string) => void warnings.push(message) };
  const keycloak = new Keycloak({ logger, providers: await importProviders(values.provider) }, configOf(values.config));
  try {
    const [header = 'authorization'] = instanceOf(keycloak).selector.tokenHeaders;
    await addToken(request, header, values, terminal);
    const guard = keycloak.enforcer();
    // As in an application that has started. If it cannot, the decision tells why.
    await keycloak.ready().catch(() => {});
    const handle = (): void => guard(request, new ServerResponse(request), () => {});
    const [tenant] = instanceOf(keycloak).registry.built();
    const evaluator = tenant && new Evaluator(tenant, terminal.env);
    const { user } = values;
    const recording =
      user && evaluator
        ? await simulate(tenant, evaluator, request, user)
        : await new Recorder([keycloak]).record(request, handle);
    const simulated = user !== undefined;
    const policies = await askPolicies(recording, evaluator, simulated);
    const explanation = await explain(recording);
    const redemption = await foresee(recording);

    const { outcome, reason } = explanation;
    for (const warning of warnings) if (!warning.includes(reason)) terminal.complain(warning);
    const report = { ...explanation, simulated, policies, redemption };
    if (values.json) terminal.json(report);
    else print(report, terminal);
    return outcome === 'granted' ? 0 : outcome === 'unavailable' ? 3 : 1;
  } catch (error) {
    if (!(error instanceof KeycloakError)) throw error;
    terminal.complain(error.message);
    return 3;
  } finally {
    await keycloak.close();
  }
}
