// Keycloak's evaluate call, with whichever rights are at hand.
import * as z from 'zod';
import { AdminApi, administrator, HOW_TO_SIGN_IN } from '../../admin/api.ts';
import { type Evaluation, evaluate, type Trial } from '../../admin/evaluation.ts';
import { findClient } from '../../admin/resource-server.ts';
import { jsonOf, unexpected } from '../../client/answers.ts';
import { ServiceToken } from '../../client/service-token.ts';
import { KeycloakError } from '../../errors.ts';
import type { Tenant } from '../../tenants/tenant.ts';

const resources = z.array(z.object({ _id: z.string(), owner: z.object({ id: z.string() }) }));

const NO_RIGHTS =
  'The client lacks the rights to evaluate policies.\n' +
  'Give it the role view-authorization under Clients > the client > Service account roles,\n' +
  `or set ${HOW_TO_SIGN_IN}.`;

export class Evaluator {
  readonly #tenant: Tenant;
  readonly #own: AdminApi;
  readonly #env: NodeJS.ProcessEnv;
  /** Set once the service account has been refused. */
  #administrator: AdminApi | undefined;
  #sample: Promise<{ serverId: string; resourceId: string }> | undefined;

  constructor(tenant: Tenant, env: NodeJS.ProcessEnv) {
    const { connection, config } = tenant;
    this.#tenant = tenant;
    this.#own = new AdminApi(connection, new ServiceToken(connection, config.enforcer['local-evaluation'].scope));
    this.#env = env;
  }

  /** `client` is the client id that the user's token is issued to. Only an administrator can look up another's. */
  async ask(trial: Omit<Trial, 'serverId' | 'clientId'>, client?: string): Promise<Evaluation> {
    const { serverId } = await this.#findSample();
    if (!this.#administrator)
      try {
        return await evaluate(this.#own, { ...trial, serverId });
      } catch (error) {
        if (!(error instanceof KeycloakError)) throw error;
        if (error.status === 404 || error.status === 405)
          throw new KeycloakError('endpoint-missing', "This server does not offer Keycloak's evaluate call.");
        if (error.code !== 'admin-rejected') throw error;
        this.#administrator = administrator(this.#tenant.connection, this.#env);
        if (!this.#administrator) throw new KeycloakError('admin-rejected', NO_RIGHTS);
      }
    const api = this.#administrator;
    const issuedTo = client === undefined ? undefined : await findClient(api, client).catch(() => undefined);
    return evaluate(api, { ...trial, serverId, clientId: issuedTo?.id });
  }

  /** The claims that a token of the user would have. One resource is named, or Keycloak would evaluate them all. */
  async claimsOf(user: string): Promise<Evaluation['claims']> {
    const { resourceId } = await this.#findSample();
    return (await this.ask({ user, need: { id: resourceId, scopes: [] } })).claims;
  }

  /** Only its resources tell a client its own id. */
  #findSample(): Promise<{ serverId: string; resourceId: string }> {
    const { protection } = this.#tenant;
    const purpose = 'resource listing';
    const query = { owner: protection.clientId, deep: 'true', max: '1' };
    this.#sample ??= protection.send({ purpose, endpoint: 'resource_registration_endpoint', query }).then((answer) => {
      const { data } = resources.safeParse(jsonOf(purpose, answer));
      if (!data) throw unexpected(purpose, 'a list of resources');
      if (data[0]) return { serverId: data[0].owner.id, resourceId: data[0]._id };
      throw new KeycloakError('resource-not-found', 'The client has no resource yet. Run "keycloak-enforcer apply".');
    });
    return this.#sample;
  }
}
