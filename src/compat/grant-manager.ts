import type { IncomingMessage } from 'node:http';
import { ConfigError, EnforcerError } from '../errors.ts';
import { pickTenant } from '../hosts/pick-tenant.ts';
import { tokenOf } from '../hosts/request.ts';
import type { Instance } from '../instance.ts';
import { loadFlows } from '../login/load.ts';
import { type BrowserRequest, visitOf } from '../login/visit.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isObject } from '../util/json.ts';
import { run } from '../util/steps.ts';
import { askServer, isActive, requestGrant, userInfo } from './calls.ts';
import { decodeGrant } from './grant.ts';
import { ManagerFields, nodeify } from './manager-fields.ts';
import { textOf } from './token.ts';
import type * as Public from './types.ts';
import { checkIdentity, legacyError, rethrowAsStatus, tenantOf, validateToken, withTenant } from './validation.ts';

type Grant = Public.Grant;

/** keycloak-connect's grantManager, over the tenant's verifier, keys and transport. */
export class GrantManager extends ManagerFields implements Public.GrantManager {
  readonly #instance: Instance;

  constructor(instance: Instance) {
    super(instance);
    this.#instance = instance;
  }

  obtainDirectly(username: string, password: string, callback?: unknown, scope?: string): Promise<Grant> {
    return nodeify(this.#obtain({ grant_type: 'password', username, password, scope: scope || 'openid' }), callback);
  }

  obtainFromClientCredentials(callback?: unknown, scope?: string): Promise<Grant> {
    return nodeify(this.#obtain({ grant_type: 'client_credentials', scope: scope || 'openid' }), callback);
  }

  obtainFromCode(request: IncomingMessage | string, code?: string, ...rest: unknown[]): Promise<Grant> {
    const [sessionId, sessionHost, callback] = rest;
    const session = {
      ...(typeof sessionId === 'string' && { client_session_state: sessionId }),
      ...(typeof sessionHost === 'string' && { client_session_host: sessionHost }),
    };
    return nodeify(this.#exchange(request, code, session), callback);
  }

  isGrantRefreshable(grant: Grant | undefined): boolean {
    return !this.bearerOnly && Boolean(grant?.refresh_token);
  }

  async createGrant(data: Public.GrantData): Promise<Grant> {
    const grant = decodeGrant(data, undefined);
    if (grant.access_token)
      Object.assign(grant.access_token, { clientId: this.#tenantOf(grant.access_token)?.config.client.resource });
    const fresh = this.isGrantRefreshable(grant) ? await this.ensureFreshness(grant) : grant;
    return this.validateGrant(fresh);
  }

  ensureFreshness(grant: Grant, callback?: unknown): Promise<Grant> {
    return nodeify(this.#refresh(grant), callback);
  }

  async validateGrant(grant: Grant): Promise<Grant> {
    try {
      await this.validateToken(grant.access_token, 'Bearer');
      if (grant.id_token && !this.bearerOnly) await this.validateToken(grant.id_token, 'ID');
      // A login's identity is checked with its ID token, when the session is opened.
      if (!grant.id_token) await checkIdentity(this.#instance, textOf(grant.access_token) ?? '');
      return grant;
    } catch (error) {
      throw legacyError(`Grant validation failed. Reason: ${(error as Error | undefined)?.message}`, error);
    }
  }

  async validateToken(token: Public.Token | undefined, expectedType?: string): Promise<Public.Token> {
    await validateToken(this.#instance, token, expectedType);
    return token as Public.Token;
  }

  validateAccessToken<T extends Public.Token | string>(token: T, callback?: unknown): Promise<false | T> {
    const asking = async (raw = textOf(token)): Promise<false | T> => {
      const tenant = this.#tenantOf(token);
      return raw !== undefined && tenant !== undefined && (await isActive(tenant, raw).catch(rethrowAsStatus)) && token;
    };
    return nodeify(asking(), callback);
  }

  userInfo<T extends Public.Token | string, Claims>(token: T, callback?: unknown): Promise<Claims> {
    const asking = async (raw = textOf(token) ?? ''): Promise<unknown> => userInfo(tenantOf(this.#instance, raw), raw);
    const claims = asking().catch((error: unknown) => {
      throw legacyError('Error fetching account', error);
    });
    return nodeify(claims as Promise<Claims>, callback);
  }

  /** @deprecated Use `userInfo`. */
  getAccount(token: Public.Token | string, callback?: unknown): Promise<unknown> {
    return this.userInfo(token, callback);
  }

  /** With a `response_mode`, the body goes to `callback` as its only argument, and is the result too. */
  async checkPermissions(
    question: Public.AuthZRequest,
    request: Public.TokenBearer,
    callback?: (body: unknown) => unknown,
  ): Promise<Grant> {
    const tenant = await this.#tenantOfRequest(request as BrowserRequest);
    const raw = tokenOf(request, tenant.config.client['token-header']) ?? textOf(request.kauth?.grant?.access_token);
    if (raw === undefined) throw new EnforcerError('no-token', 'No bearer in header');
    // Keycloak has not heard of a local logout, and does not check the audience.
    const { subjectToken } = await tenant.verifier.verify(raw);
    const body = await askServer(tenant, subjectToken, question).catch(rethrowAsStatus);
    if (!question.response_mode) return decodeGrant(body, tenant.config.client.resource);
    await callback?.(body);
    return body as Grant;
  }

  /** Undefined for a token that none of several tenants issued. */
  #tenantOf(token: unknown): Tenant | undefined {
    try {
      return tenantOf(this.#instance, textOf(token) ?? '');
    } catch (error) {
      if (error instanceof EnforcerError && error.code === 'unknown-issuer') return undefined;
      throw error;
    }
  }

  async #tenantOfRequest(request: BrowserRequest): Promise<Tenant> {
    const instance = this.#instance;
    const tenant = visitOf(request, instance).tenant ?? (await run(pickTenant(instance, request)));
    return visitOf(request, instance, tenant).tenant ?? tenantOf(instance);
  }

  async #obtain(fields: Record<string, string>, tenant?: Tenant): Promise<Grant> {
    const from = tenant ?? tenantOf(this.#instance);
    const tokens = await requestGrant(from, fields).catch(rethrowAsStatus);
    return withTenant(this.#instance, from, () => this.createGrant(JSON.stringify(tokens)));
  }

  async #exchange(request: unknown, code: unknown, session: Record<string, string>): Promise<Grant> {
    if (!isObject(request) || typeof code !== 'string')
      throw new ConfigError('obtainFromCode() takes the request, and then the code.');
    const browser = request as unknown as BrowserRequest;
    const tenant = await this.#tenantOfRequest(browser);
    const { exchange } = visitOf(browser, this.#instance);
    if (!exchange) {
      // The application began this login by itself, so the state is its own to check.
      const redirectUri = browser.session?.auth_redirect_uri;
      const known = typeof redirectUri === 'string' && { redirect_uri: redirectUri };
      return this.#obtain({ ...session, ...known, grant_type: 'authorization_code', code }, tenant);
    }
    const isKeycloak = tenant.authority.kind === 'keycloak';
    const tokens = await (await loadFlows()).exchangeCode(tenant, code, exchange, isKeycloak ? session : {});
    // Another provider's access token need not be one that can be verified here.
    if (!isKeycloak) return decodeGrant(tokens, tenant.config.client.resource);
    return withTenant(this.#instance, tenant, () => this.createGrant(JSON.stringify(tokens)));
  }

  async #refresh(grant: Grant): Promise<Grant> {
    if (!grant.isExpired()) return grant;
    const refresh_token = textOf(grant.refresh_token);
    if (refresh_token === undefined)
      throw new EnforcerError('no-refresh-token', 'Unable to refresh without a refresh token');
    // Only an expiry that the token itself names counts; any other is the server's to judge.
    if (grant.refresh_token?.content?.exp && grant.refresh_token.isExpired())
      throw new EnforcerError('token-expired', 'Unable to refresh with expired refresh token');
    const tenant = tenantOf(this.#instance, refresh_token);
    const old = { access_token: textOf(grant.access_token) ?? '', refresh_token };
    const call = () => requestGrant(tenant, { grant_type: 'refresh_token', refresh_token });
    const { tokens } = await (await loadFlows()).refreshTokens(tenant, old, call).catch(rethrowAsStatus);
    return this.validateGrant(decodeGrant(tokens, tenant.config.client.resource));
  }
}
