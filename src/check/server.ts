// Holds the configuration against the server, one step after another, through the enforcer's own connection.

import type { CheckStep } from '../check-report.ts';
import { failure, lacksServiceAccount, objectOf } from '../client/answers.ts';
import { EnforcerError, Refusal } from '../errors.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { type Findings, quote } from './findings.ts';
import { type Survey, survey } from './survey.ts';

const PURPOSE = 'service token';

export class ServerCheck {
  readonly steps: CheckStep[] = [];
  snapshot: Survey | undefined;
  readonly #tenant: Tenant;
  readonly #findings: Findings;
  readonly #client: string;
  /** A file without a policy enforcer may serve guards that never ask for a permission. */
  readonly #needsAuthorization: boolean;
  #serviceToken: string | undefined;

  constructor(tenant: Tenant, findings: Findings) {
    const { client, enforcer, enforcerKey } = tenant.config;
    this.#tenant = tenant;
    this.#findings = findings;
    this.#client = quote(client.resource ?? '');
    this.#needsAuthorization = enforcerKey !== undefined && enforcer['enforcement-mode'] !== 'DISABLED';
  }

  async run(): Promise<void> {
    const { authority, connection, config } = this.#tenant;
    if (authority.kind === 'local') {
      await this.#step('keys', () => this.#keys());
      return;
    }
    // Another provider's endpoints may be given in the file, and then only the keys can be asked for.
    if (authority.kind === 'keycloak' || !config.client.endpoints) {
      if (!(await this.#step('server', () => this.#discover()))) return;
      const status = this.#findings.has('issuer-mismatch') ? 'failed' : 'passed';
      this.steps.push({ name: 'issuer', status, detail: status === 'passed' ? authority.issuer : '' });
    }
    const authenticated =
      authority.kind === 'keycloak' &&
      connection.authentication.confidential &&
      (await this.#step('credentials', () => this.#authenticate()));
    await this.#step('keys', () => this.#keys());
    const severity = this.#needsAuthorization ? 'error' : 'warning';
    if (authenticated) await this.#step('authorization', () => this.#readResources(), severity);
  }

  async #step(name: CheckStep['name'], work: () => Promise<string>, severity?: 'error' | 'warning'): Promise<boolean> {
    try {
      this.steps.push({ name, status: 'passed', detail: await work() });
      return true;
    } catch (error) {
      this.#findings.addError(error, severity);
      this.steps.push({ name, status: 'failed', detail: '' });
      return false;
    }
  }

  async #discover(): Promise<string> {
    const { connection, authority } = this.#tenant;
    await connection.discovery.endpoint('jwks_uri');
    return `${authority.url} answers`;
  }

  async #authenticate(): Promise<string> {
    const fields = new URLSearchParams({ grant_type: 'client_credentials' });
    const answer = await this.#tenant.connection.postForm({ purpose: PURPOSE, endpoint: 'token_endpoint', fields });
    if (answer.status === 200) this.#serviceToken = String(objectOf(PURPOSE, answer).access_token);
    // Keycloak has accepted the credentials by then, though its error code is that of a wrong secret.
    else if (!lacksServiceAccount(answer)) throw failure(PURPOSE, answer);
    return `accepted for ${this.#client}`;
  }

  async #keys(): Promise<string> {
    const { verifier, config } = this.#tenant;
    const { keys } = verifier;
    await keys.load();
    const isFixed = (config.client['realm-public-key'] ?? config.client['shared-secret']) !== undefined;
    if (this.#serviceToken === undefined) return isFixed ? 'given in the file' : 'loaded';
    await keys.verify(this.#serviceToken).catch((cause: unknown) => {
      if (!(cause instanceof Refusal)) throw cause;
      const fix = isFixed
        ? 'Remove "realm-public-key", so that the published keys are used.'
        : "Have the realm sign access tokens with a published key, such as RS256's.";
      throw new EnforcerError('wrong-key', `A token that the realm has just issued cannot be verified. ${fix}`);
    });
    return "they verify the realm's tokens";
  }

  async #readResources(): Promise<string> {
    if (this.#serviceToken === undefined)
      throw new EnforcerError(
        'not-a-resource-server',
        `The client ${this.#client} has no service account. Switch Authorization on under Clients > the client > Settings, which adds one.`,
      );
    this.snapshot = await survey(this.#tenant, this.#findings);
    return 'on, with remote resource management';
  }
}
