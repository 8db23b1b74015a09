// Runs a table through the real enforcer, before the embedded server.
import { ServerResponse } from 'node:http';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { AccessOptions, AccessReport, CaseResult } from '../access-report.ts';
import { readSettings } from '../admin/settings.ts';
import { Coverage, listedMethods } from '../check/coverage.ts';
import { survey } from '../check/survey.ts';
import { clientSchema } from '../config/client-schema.ts';
import { type Config, clientIdOf, derivedConfig, loadConfig } from '../config/config.ts';
import { createKit, type DevServer } from '../dev-server/kit.ts';
import { loadRealm } from '../dev-server/realm/load.ts';
import { type RunningServer, startServer } from '../dev-server/server.ts';
import { instanceOf } from '../instance.ts';
import { Keycloak } from '../keycloak.ts';
import type { Verdict } from '../policy/evaluate.ts';
import { Reporter } from '../reporter.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { parseJson, valueAt } from '../util/json.ts';
import { checkOptions } from '../util/spelling.ts';
import { checkCases, impliedRealm, type Policies, realmFor, userOf } from './realm.ts';
import { Recorder, type Recording } from './recorder.ts';
import { makeRequest } from './request.ts';
import { type Case, readTable } from './table.ts';
import { permissionsOf, verdictLines } from './verdicts.ts';

type Source = string | URL | object;

const SILENT = { debug: () => {}, warn: () => {} };

const located = (source: Source): string | object => (source instanceof URL ? fileURLToPath(source) : source);
const nameOf = (source: string | object, fallback: string): string => (typeof source === 'string' ? source : fallback);

function serve(config: Config, cases: readonly Case[], origin: string, options: AccessOptions, verdicts: Verdict[]) {
  const clientId = clientIdOf(config);
  const exported = options.realm === undefined ? undefined : located(options.realm);
  const source = located(options.policies ?? join(config.directory, 'authorization.json'));
  const readPolicies = (): Policies => {
    const name = nameOf(source, 'The policies');
    return { settings: readSettings(source, name, clientId), origin: name };
  };
  const given = exported === undefined ? undefined : loadRealm(exported).realm;
  const hasOwn = options.policies === undefined && given?.clients.get(clientId)?.settings.authorizationSettings;
  const policies = hasOwn ? undefined : readPolicies();
  const base = given ?? loadRealm(impliedRealm(policies as Policies, cases, clientId)).realm;
  checkCases(base, cases, origin, !given);
  const holder = policies ? source : exported;
  return startServer({
    realm: realmFor(base, policies, cases, clientId),
    scripts: typeof holder === 'string' ? dirname(holder) : config.directory,
    onEvaluation: (trace) => verdicts.push(...trace.verdicts),
  });
}

/** Nothing is cached or decided in process, so that the server tells for each case which policies it asked. */
function pointedAt(config: Config, server: DevServer): Config {
  const { realm, 'auth-server-url': url, credentials } = clientSchema.parse(server.config);
  const { client, enforcer } = config;
  return {
    ...config,
    client: {
      ...client,
      realm,
      'auth-server-url': url,
      credentials,
      'public-client': false,
      'ssl-required': 'none',
      'online-introspection': false,
      dpop: undefined,
      issuer: undefined,
      'realm-public-key': undefined,
      'proxy-url': undefined,
    },
    enforcer: {
      ...enforcer,
      'decision-cache': { ...enforcer['decision-cache'], lifespan: 0, 'denial-lifespan': 0 },
      'local-evaluation': { ...enforcer['local-evaluation'], mode: 'off' },
    },
    warnings: [],
  };
}

/** As a UMA client does. Undefined if the ticket is refused. */
async function redeem({ connection }: Tenant, ticket: string, token: string): Promise<string | undefined> {
  const grant_type = 'urn:ietf:params:oauth:grant-type:uma-ticket';
  const fields = new URLSearchParams({ grant_type, ticket, submit_request: 'false' });
  const answer = await connection.postForm({ purpose: 'ticket', endpoint: 'token_endpoint', fields, bearer: token });
  const rpt = valueAt(parseJson(answer.text), ['access_token']);
  return typeof rpt === 'string' ? rpt : undefined;
}

/** Each pattern, or each method that its rule lists. */
async function unreachedRules(tenant: Tenant, recordings: readonly Recording[]): Promise<string[]> {
  const { planner, config } = tenant;
  const { rows } = new Coverage(planner.rules, config.enforcer, await survey(tenant, new Reporter(SILENT)));
  const reached = new Set(
    recordings.flatMap(({ ruling, request }) => {
      const shape = ruling.place?.pattern?.shape;
      return [shape, `${request.method === 'HEAD' ? 'GET' : request.method} ${shape}`, `${request.method} ${shape}`];
    }),
  );
  const unreached = rows.flatMap(({ pattern, route, shown: { method, path } }) => {
    if (!reached.has(pattern.shape)) return [path];
    return listedMethods(route.rule).includes(method) && !reached.has(`${method} ${pattern.shape}`)
      ? [`${method} ${path}`]
      : [];
  });
  return [...new Set(unreached)];
}

function unreachedPermissions({ state }: RunningServer, clientId: string, results: readonly CaseResult[]): string[] {
  const reached = new Set(results.flatMap(({ permissions }) => permissions.map(({ name }) => name)));
  const policies = state.realm.clients.get(clientId)?.settings.authorizationSettings?.policies ?? [];
  return policies
    .filter(({ type, name }) => ['resource', 'scope'].includes(type) && !reached.has(name))
    .map(({ name }) => name);
}

export function failureLines({ row, title, expected, status, code, reason, permissions }: CaseResult): string[] {
  const problem =
    status === expected ? `got ${status}, but Keycloak might differ` : `expected ${expected}, got ${status}`;
  const said =
    permissions.length === 0 && code === 'permission-denied' ? ['No permission applies.'] : verdictLines(permissions);
  return [`Row ${row}: ${title}: ${problem} (${code})`, ...[reason, ...said].map((line) => `  ${line}`)];
}

async function runCases(
  cases: readonly Case[],
  keycloak: Keycloak,
  kit: DevServer,
  config: Config,
  verdicts: Verdict[],
) {
  const { 'token-header': header, audience } = config.client;
  const guard = keycloak.enforcer();
  const recorder = new Recorder([keycloak]);
  await keycloak.ready();
  const recordings: Recording[] = [];
  const send = async ({ request: parts }: Case, token: string | undefined): Promise<Recording> => {
    const headers = token === undefined ? parts.headers : [...parts.headers, [header, `Bearer ${token}`] as const];
    const request = makeRequest({ ...parts, headers });
    const recording = await recorder.record(request, () => guard(request, new ServerResponse(request), () => {}));
    recordings.push(recording);
    return recording;
  };

  const results: CaseResult[] = [];
  for (const [index, each] of cases.entries()) {
    const user = userOf(each, index);
    const claims = { auth_time: Math.floor(Date.now() / 1000), ...(audience && { aud: audience }), ...each.claims };
    const token = user && (await kit.tokenFor(user, { claims }));
    const first = await send(each, token);
    const { ticket } = first.ruling.verdict;
    const redeems = ticket && token && first.decision.enforced && each.status !== 401;
    const rpt = redeems && first.tenant ? await redeem(first.tenant, ticket, token) : undefined;
    const { decision } = rpt ? await send(each, rpt) : first;
    const { code, reason, enforced } = decision;
    const status = redeems && !rpt ? 403 : !enforced ? 200 : code === 'preflight' ? 204 : decision.status;
    const said = verdicts.splice(0);
    const permissions = permissionsOf(said);
    // The embedded server denies what it cannot evaluate, and that must not pass for a denial by the policy.
    const isDoubtful = code !== 'permission-granted' && permissions.some(({ effect }) => effect === 'unknown');
    results.push({
      row: index + 1,
      title: each.title,
      passed: status === each.status && !isDoubtful,
      expected: each.status,
      status,
      code,
      reason: enforced ? reason : `${reason} "report-only" let it through.`,
      permissions,
    });
  }
  return { results, recordings };
}

/** Rejects with a ConfigError for a file that cannot be run. */
export async function runTable(source: Source | undefined, options: AccessOptions): Promise<AccessReport> {
  checkOptions('testAccess()', options, ['config', 'policies', 'realm', 'providers']);
  const config = loadConfig(options.config);
  const clientId = clientIdOf(config);
  const table = located(source ?? join(config.directory, 'access.json'));
  const origin = nameOf(table, 'The cases');
  const cases = readTable(table, origin, config.client['token-header']);
  const verdicts: Verdict[] = [];
  const server = await serve(config, cases, origin, options, verdicts);
  let keycloak: Keycloak | undefined;
  try {
    const kit = await createKit(server, clientId);
    const { providers } = options;
    keycloak = new Keycloak({ logger: SILENT, providers }, derivedConfig(pointedAt(config, kit)));
    const { results, recordings } = await runCases(cases, keycloak, kit, config, verdicts);
    const [tenant] = instanceOf(keycloak).registry.built();
    const failed = results.filter(({ passed }) => !passed);
    return {
      ok: failed.length === 0,
      cases: results,
      unreached: {
        rules: tenant ? await unreachedRules(tenant, recordings) : [],
        permissions: unreachedPermissions(server, clientId, results),
      },
      failures: failed.flatMap(failureLines).join('\n'),
    };
  } finally {
    await keycloak?.close();
    await server.close();
  }
}
