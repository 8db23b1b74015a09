import { ClaimPoints } from '../claims/claim-points.ts';
import type { FactoryLifeCycle } from '../claims/factories.ts';
import { type ClientSide, clientSideOf } from '../client/client-side.ts';
import { Connection } from '../client/connection.ts';
import type { Link } from '../client/link.ts';
import { Protection } from '../client/protection.ts';
import { ResourceReader } from '../client/resource-reader.ts';
import { Transport } from '../client/transport.ts';
import { serviceTransportOptions } from '../client/transport-options.ts';
import { type Authority, authorityOf } from '../config/authority.ts';
import { type Config, missingKey } from '../config/config.ts';
import type { Announcer } from '../decision/announcer.ts';
import { Callers } from '../decision/caller.ts';
import { Enforcer } from '../decision/enforcer.ts';
import { ConfigError, Refusal } from '../errors.ts';
import { Planner } from '../paths/planner.ts';
import type { Reporter } from '../reporter.ts';
import { ScopedState } from '../store/scoped-state.ts';
import type { Invalidation, SharedState } from '../store/shared-state.ts';
import type { Telemetry } from '../telemetry.ts';
import { Identities } from '../tokens/identity.ts';
import { TokenVerifier } from '../tokens/verifier.ts';
import { closeAll } from '../util/close-all.ts';
import { sha256 } from '../util/hash.ts';
import { Links } from './links.ts';
import { LocalEvaluation } from './local-evaluation.ts';
import { subjectWatcher } from './subjects.ts';
import { Users } from './users.ts';

/** What all tenants of one instance have in common. */
export interface Surroundings {
  readonly reporter: Reporter;
  readonly telemetry: Telemetry;
  readonly state: SharedState;
  readonly factories: FactoryLifeCycle;
  readonly announcer: Announcer;
}

export const tenantDisabled = (id: string): Refusal =>
  new Refusal(401, 'tenant-disabled', `The tenant ${JSON.stringify(id)} is disabled.`);

/** What a guard needs of a tenant, from the least to the most. */
export type Use = 'tokens' | 'permissions' | 'paths';

/** Builds one realm's parts, and ends them. Nothing in it is shared with another tenant. */
export class Tenant {
  readonly id: string;
  readonly config: Config;
  readonly authority: Authority;
  readonly state: ScopedState;
  readonly connection: Connection;
  readonly protection: Protection;
  readonly verifier: TokenVerifier;
  readonly planner: Planner;
  readonly claimPoints: ClaimPoints;
  readonly local: LocalEvaluation;
  readonly enforcer: Enforcer<Tenant>;
  readonly users = new Users();
  readonly #reporter: Reporter;
  readonly #link: Link;
  readonly #prepared: Record<Use, boolean> = { tokens: true, permissions: false, paths: false };
  #retiring: Promise<void> | undefined;

  /** Makes no call. Throws a ConfigError if the configuration cannot serve. */
  constructor(
    id: string,
    config: Config,
    surroundings: Surroundings,
    isDisabled = (): boolean => false,
    links = new Links(),
  ) {
    const { reporter, telemetry, state: shared, factories, announcer } = surroundings;
    for (const warning of config.warnings) reporter.warn('variable-not-set', warning);
    const authority = authorityOf(config);
    const scope = sha256(JSON.stringify([id, authority.issuer, config.client.resource])).slice(0, 22);
    const state = new ScopedState(shared, scope);
    const connection = new Connection(config, authority, reporter, telemetry.observeCall);
    const protection = new Protection(connection);
    const planner = new Planner(new ResourceReader(protection), config.enforcer, reporter);
    const claimPoints = new ClaimPoints(config, factories, {
      openTransport: () => new Transport({ ...serviceTransportOptions(config), observe: telemetry.observeCall }),
      tokens: (name) => this.client.tokens(name),
    });
    const verifier = new TokenVerifier(connection, scope, shared);
    const callers = new Callers(verifier, new Identities(id, connection), config.client.dpop === 'required');
    const prepare = (use: Use): void => {
      // A handler that has kept its `req.authorization` can still reach a tenant that is no longer held.
      if (isDisabled()) throw tenantDisabled(id);
      this.prepare(use);
    };
    this.id = id;
    this.config = config;
    this.authority = authority;
    this.state = state;
    this.connection = connection;
    this.protection = protection;
    this.verifier = verifier;
    this.planner = planner;
    this.claimPoints = claimPoints;
    this.local = new LocalEvaluation({ connection, protection, state, telemetry, forget: (id) => planner.forget(id) });
    this.enforcer = new Enforcer<Tenant>(this, {
      connection,
      protection,
      state,
      callers,
      planner,
      claimPoints,
      announcer,
      local: this.local,
      prepare,
    });
    this.#reporter = reporter;
    // Last, so that a tenant that cannot be built leaves its clients with the old one.
    this.#link = links.attach(id, {
      connection,
      protection,
      watch: subjectWatcher(state, authority.issuers),
      changed: (resource) => state.announce({ type: 'invalidate', at: Date.now(), resource }),
      assertEnabled: () => {
        // Requests that are under way may finish.
        if (isDisabled() && this.users.none) throw tenantDisabled(id);
      },
    });
  }

  get scope(): string {
    return this.state.scope;
  }

  get client(): ClientSide {
    return clientSideOf(this.#link);
  }

  /** Throws a ConfigError unless the tenant can serve that use. */
  prepare(use: Use): void {
    if (this.#prepared[use]) return;
    const { config, authority, connection } = this;
    if (authority.kind !== 'keycloak')
      throw new ConfigError(
        `${config.origin}: a policy enforcer needs a Keycloak realm. Guard this provider's routes with protect().`,
      );
    if (!config.client.resource) throw missingKey(config, 'resource', "Add this application's client id.");
    if (use === 'paths' && this.#enforcesPaths() && !connection.authentication.confidential)
      throw missingKey(
        config,
        'credentials',
        'Without permissions, enforcer() guards by path, and only a confidential client can read resources: ' +
          'add { "secret": "…" }, and leave "public-client" off. To admit any valid token, use protect() instead.',
      );
    if (use === 'permissions' && config.enforcer['user-managed-access']) this.protection.requireCredentials();
    if (use === 'paths' && this.#enforcesPaths()) this.#warnOfReportOnly();
    // A start that has to wait reports its failure to `ready` and to each request.
    this.claimPoints.start()?.catch(() => {});
    if (use === 'permissions' || this.#enforcesPaths()) this.local.start();
    this.#prepared[use] = true;
  }

  /** Loads what the first request would otherwise wait for. */
  async ready(): Promise<void> {
    const { permissions, paths } = this.#prepared;
    if (permissions || paths) await this.claimPoints.start();
    if (paths && !this.#enforcesPaths() && !permissions) return;
    const listsNow = paths && this.#enforcesPaths();
    await Promise.all([
      this.verifier.keys.load(),
      listsNow && this.planner.load(),
      this.state.starting,
      this.local.ready(),
    ]);
  }

  /** Drops what an invalidation outdates, and no lease bounds. */
  forget({ scope, subject, resource }: Invalidation): void {
    if ((scope ?? this.scope) === this.scope && subject === undefined) this.enforcer.forget(resource);
  }

  /** For a tenant that is evicted or renewed. A handler that is still running can go on asking through it. */
  retire(): Promise<void> {
    this.planner.close();
    this.#retiring ??= closeAll([
      ...this.claimPoints.closers(),
      () => this.#link.release(),
      () => this.local.close(),
      () => this.connection.transport.release(),
    ]);
    return this.#retiring;
  }

  close(): Promise<void> {
    return closeAll([() => this.retire(), () => this.#link.end(), () => this.connection.transport.close()]);
  }

  #warnOfReportOnly(): void {
    const { origin, enforcer } = this.config;
    const paths = enforcer.paths.filter((entry) => entry['report-only']).map(({ path }) => path);
    if (!enforcer['report-only'] && paths.length === 0) return;
    const where = enforcer['report-only'] ? '' : ` for ${paths.join(', ')}`;
    this.#reporter.warn(
      'report-only',
      `${origin}: "report-only" is on${where}, so a valid token passes where it would be refused. Read those decisions in the debug log or the "decision" event, and then remove it.`,
    );
  }

  #enforcesPaths(): boolean {
    return this.config.enforcer['enforcement-mode'] !== 'DISABLED';
  }
}
