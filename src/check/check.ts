import { EventEmitter } from 'node:events';
import type { CheckOptionsOf, CheckReport, CheckStep } from '../check-report.ts';
import { type Factory, FactoryLifeCycle, loadModules, type Registration } from '../claims/factories.ts';
import { type ConfigSource, loadConfig } from '../config/config.ts';
import { Announcer } from '../decision/announcer.ts';
import { ConfigError } from '../errors.ts';
import { SharedState } from '../store/shared-state.ts';
import { Telemetry } from '../telemetry.ts';
import { DEFAULT_TENANT } from '../tenants/registry.ts';
import { Tenant } from '../tenants/tenant.ts';
import { checkOptions } from '../util/spelling.ts';
import { checkDpop } from './bound-tokens.ts';
import { Coverage } from './coverage.ts';
import { Findings } from './findings.ts';
import { checkLocal, localSteps } from './local.ts';
import { checkResources } from './resources.ts';
import { ServerCheck } from './server.ts';
import { checkTraps } from './traps.ts';

const STEPS = ['file', 'server', 'issuer', 'credentials', 'keys', 'authorization', 'resources'] as const;

/** Only a factory's `init` is given the Keycloak object, and a check calls none. */
const lifeCycleOf = (factories: unknown): FactoryLifeCycle => new FactoryLifeCycle(undefined, factories);

/** Validates as the factory does, but opens nothing. */
function inert({ factory: { name, configSchema, dependsOn, order } }: Registration): Factory {
  return { name, configSchema, dependsOn, order, create: () => ({ resolve: () => ({}) }) };
}

async function openTenant(
  source: ConfigSource | undefined,
  given: readonly Registration[],
  reporter: Findings,
): Promise<Tenant> {
  const config = loadConfig(source);
  const factories = lifeCycleOf([...given, ...(await loadModules(config))].map(inert));
  const state = new SharedState(undefined, reporter, () => {});
  const withoutModules = { ...config, client: { ...config.client, providers: [] } };
  const telemetry = new Telemetry();
  const announcer = new Announcer(new EventEmitter(), reporter, telemetry);
  return new Tenant(DEFAULT_TENANT, withoutModules, { reporter, telemetry, state, factories, announcer });
}

/** Fails as `enforcer()` would at start. */
async function start(tenant: Tenant, offline: boolean): Promise<void> {
  const { config, connection, claimPoints } = tenant;
  // The policies are read in a step of their own, and never offline.
  await tenant.local.close();
  await claimPoints.start();
  // A build that checks offline has no reason to hold the secret. The unset variable is a warning already.
  const secretWithheld =
    offline &&
    !connection.authentication.confidential &&
    config.warnings.some((warning) => /"[^"]*(credentials|secret)[^"]*" uses/i.test(warning));
  if (config.enforcerKey && !(secretWithheld && config.client.resource)) tenant.prepare('paths');
}

interface Examined extends Pick<CheckReport, 'local'> {
  readonly coverage?: Coverage;
}

async function examine(tenant: Tenant, offline: boolean, findings: Findings, steps: CheckStep[]): Promise<Examined> {
  await start(tenant, offline).catch((error: unknown) => findings.addError(error));
  steps.push({ name: 'file', status: findings.errors ? 'failed' : 'passed', detail: tenant.config.origin });
  const server = new ServerCheck(tenant, findings);
  if (!offline) await server.run();
  steps.push(...server.steps);

  const coverage = new Coverage(tenant.planner.rules, tenant.config.enforcer, server.snapshot);
  // Without a policy enforcer in the file, the application may well not guard by path at all.
  if (!tenant.config.enforcerKey) return { coverage };
  if (server.snapshot) {
    const before = findings.errors;
    checkResources(coverage, findings);
    const failed = findings.errors > before;
    const detail = failed ? '' : `all that the rules need are among the server's ${server.snapshot.resources.length}`;
    steps.push({ name: 'resources', status: failed ? 'failed' : 'passed', detail });
  }
  checkTraps(coverage, findings);
  const isLocal = tenant.config.enforcer['local-evaluation'].mode !== 'off';
  const local = server.snapshot && isLocal ? await checkLocal(tenant, server.snapshot) : undefined;
  if (local) steps.push(...localSteps(local));
  checkDpop(tenant.config, local, findings);
  return { coverage, local };
}

export async function check(source: ConfigSource | undefined, options: CheckOptionsOf<unknown>): Promise<CheckReport> {
  checkOptions('checkConfig()', options, ['offline', 'providers']);
  const { offline = false } = options;
  if (typeof offline !== 'boolean') throw new ConfigError('checkConfig(): "offline" must be true or false.');
  const { given } = lifeCycleOf(options.providers);

  const findings = new Findings();
  const steps: CheckStep[] = [];
  const tenant = await openTenant(source, given, findings).catch((error: unknown) => {
    findings.addError(error);
    steps.push({ name: 'file', status: 'failed', detail: '' });
  });
  const { coverage, local }: Examined = tenant
    ? await examine(tenant, offline, findings, steps).finally(() => tenant.close())
    : {};
  return {
    ok: findings.errors === 0,
    steps: [
      ...STEPS.map(
        (name): CheckStep => steps.find((step) => step.name === name) ?? { name, status: 'skipped', detail: '' },
      ),
      ...steps.filter(({ name }) => name === 'local'),
    ],
    findings: findings.all,
    rules: coverage?.rows.map(({ shown }) => shown) ?? [],
    ...(local && { local }),
    ruleFor(method, path) {
      if (!coverage) throw new ConfigError(findings.all.map(({ message, fix }) => `${message} ${fix}`).join('\n'));
      return coverage.ruleFor(method, path);
    },
  };
}
