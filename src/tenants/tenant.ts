import { ClaimPoints } from '../claims/claim-points.ts';
import type { FactoryLifeCycle } from '../claims/factories.ts';
import { ClientSide } from '../client/client-side.ts';
import { Connection } from '../client/connection.ts';
import { Protection } from '../client/protection.ts';
import { ResourceReader } from '../client/resource-reader.ts';
import { Transport } from '../client/transport.ts';
import { serviceTransportOptions } from '../client/transport-options.ts';
import { type Authority, authorityOf } from '../config/authority.ts';
import { type Config, missingKey } from '../config/config.ts';
import { DecisionPoint } from '../decision/decision-point.ts';
import { Tickets } from '../decision/tickets.ts';
import { ConfigError } from '../errors.ts';
import type { PathRules } from '../paths/path-rules.ts';
import { Planner } from '../paths/planner.ts';
import type { Need } from '../permissions.ts';
import type { Reporter } from '../reporter.ts';
import type { Revocations } from '../store/revocations.ts';
import type { Invalidation, SharedState } from '../store/shared-state.ts';
import type { Telemetry } from '../telemetry.ts';
import { Identities } from '../tokens/identity.ts';
import { TokenVerifier } from '../tokens/verifier.ts';
import { closeAll } from '../util/close-all.ts';
import { sha256 } from '../util/hash.ts';
import { Users } from './users.ts';

/** What all tenants of one instance have in common. */
export interface Surroundings {
  readonly reporter: Reporter;
  readonly telemetry: Telemetry;
  readonly state: SharedState;
  readonly factories: FactoryLifeCycle;
}

/** What a guard needs of a tenant, from the least to the most. */
export type Use = 'tokens' | 'permissions' | 'paths';

/** One realm and client, with every part that serves it. Nothing in it is shared with another tenant. */
export class Tenant {
  readonly id: string;
  /** Stands for the tenant wherever state outlives it or leaves the process. */
  readonly scope: string;
  readonly config: Config;
  readonly authority: Authority;
  readonly connection: Connection;
  readonly protection: Protection;
  readonly verifier: TokenVerifier;
  readonly identities: Identities;
  readonly revocations: Revocations;
  readonly paths: PathRules;
  readonly planner: Planner;
  readonly claimPoints: ClaimPoints;
  readonly decisionPoint: DecisionPoint;
  readonly tickets: Tickets;
  readonly users = new Users();
  readonly #surroundings: Surroundings;
  readonly #prepared: Record<Use, boolean> = { tokens: true, permissions: false, paths: false };
  #client: ClientSide | undefined;
  #retiring: Promise<void> | undefined;

  /** Makes no call. Throws a ConfigError if the configuration cannot serve. */
  constructor(id: string, config: Config, surroundings: Surroundings) {
    const { reporter, telemetry, state, factories } = surroundings;
    const { enforcer } = config;
    const onUnknown = (need: Need): void => this.#forgetResource(need.id);
    for (const warning of config.warnings) reporter.warn('variable-not-set', warning);
    this.id = id;
    this.config = config;
    this.#surroundings = surroundings;
    this.authority = authorityOf(config);
    this.scope = sha256(JSON.stringify([id, this.authority.issuer, config.client.resource])).slice(0, 22);
    this.connection = new Connection(config, this.authority, reporter, telemetry.observeCall);
    this.protection = new Protection(this.connection);
    this.verifier = new TokenVerifier(this.connection, this.scope, state);
    this.identities = new Identities(id, this.connection);
    this.revocations = state.revocations;

    this.planner = new Planner(new ResourceReader(this.protection), enforcer, reporter);
    this.paths = this.planner.rules;
    this.claimPoints = new ClaimPoints(config, factories, {
      openTransport: () => new Transport({ ...serviceTransportOptions(config), observe: telemetry.observeCall }),
      tokens: (name) => this.client.tokens(name),
    });
    this.decisionPoint = new DecisionPoint(this.connection, this.scope, state, onUnknown);
    this.tickets = new Tickets(this.protection, onUnknown);
  }

  get client(): ClientSide {
    const { reporter, state } = this.#surroundings;
    const changed = (resource: string): Promise<void> =>
      state.announce({ type: 'invalidate', at: Date.now(), scope: this.scope, resource });
    this.#client ??= new ClientSide({ connection: this.connection, protection: this.protection, reporter, changed });
    return this.#client;
  }

  /** Throws a ConfigError unless the tenant can serve that use. */
  prepare(use: Use): void {
    if (this.#prepared[use]) return;
    const { config, authority } = this;
    if (authority.kind !== 'keycloak')
      throw new ConfigError(
        `${config.origin}: a policy enforcer needs a Keycloak realm. Guard this provider's routes with protect().`,
      );
    if (!config.client.resource) throw missingKey(config, 'resource', "Add this application's client id.");
    if (use === 'paths' ? this.#enforcesPaths() : config.enforcer['user-managed-access'])
      this.protection.requireCredentials();
    // A start that has to wait reports its failure to `ready` and to each request.
    this.claimPoints.start()?.catch(() => {});
    this.#prepared[use] = true;
  }

  /** Loads what the first request would otherwise wait for. */
  async ready(): Promise<void> {
    const { permissions, paths } = this.#prepared;
    if (permissions || paths) await this.claimPoints.start();
    if (paths && !this.#enforcesPaths() && !permissions) return;
    const listsNow = paths && this.#enforcesPaths();
    await Promise.all([this.verifier.keys.load(), listsNow && this.planner.load(), this.#surroundings.state.starting]);
  }

  forget({ scope, subject, resource }: Invalidation): void {
    if (scope !== undefined && scope !== this.scope) return;
    this.decisionPoint.forget({ subject, resource });
    if (resource === undefined) this.verifier.forget(subject);
    if (subject !== undefined) return;
    this.tickets.forget();
    this.planner.forget(resource);
  }

  /** For a tenant that is evicted or renewed. A handler that is still running can go on asking through it. */
  retire(): Promise<void> {
    this.planner.close();
    this.#retiring ??= closeAll([
      ...this.claimPoints.closers(),
      () => this.#client?.close(),
      () => this.connection.transport.release(),
    ]);
    return this.#retiring;
  }

  close(): Promise<void> {
    return closeAll([() => this.retire(), () => this.connection.transport.close()]);
  }

  #enforcesPaths(): boolean {
    return this.config.enforcer['enforcement-mode'] !== 'DISABLED';
  }

  #forgetResource(id: string | undefined): void {
    if (id === undefined) return;
    this.decisionPoint.forget({ resource: id });
    this.planner.forget(id);
  }
}
