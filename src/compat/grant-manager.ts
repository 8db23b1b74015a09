import type { IncomingMessage } from 'node:http';
import { ConfigError, EnforcerError } from '../errors.ts';
import { tokenOf } from '../hosts/request.ts';
import type { BrowserRequest } from '../login/browser.ts';
import { loadFlows } from '../login/load.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { isObject } from '../util/json.ts';
import { askServer, HEADERS, isActive, requestGrant, userInfo } from './calls.ts';
import { decodeGrant } from './grant.ts';
import { type FieldParts, ManagerFields, nodeify } from './manager-fields.ts';
import { isReplaced } from './replaced.ts';
import { exchanges } from './serving.ts';
import { textOf } from './token.ts';
import type * as Public from './types.ts';
import {
  checkIdentity,
  legacyError,
  rethrowAsStatus,
  tenantOf,
  validateToken,
  verifyAlone,
  withTenant,
} from './validation.ts';

type Grant = Public.Grant;

export interface ManagerParts extends FieldParts {
  tenantOfRequest(request: BrowserRequest): Promise<Tenant | undefined>;
}

/** keycloak-connect's grantManager, over the tenant's verifier, keys and transport. */
export class GrantManager extends ManagerFields implements Public.GrantManager {
  readonly #selector: TenantSelector;
  readonly #pickTenant: ManagerParts['tenantOfRequest'];
  /** Access tokens that a refresh has just given. One that looks expired even so must not be refreshed in circles. */
  readonly #refreshed = new Set<string | undefined>();

  constructor(parts: ManagerParts) {
    super(parts);
    this.#selector = parts.selector;
    this.#pickTenant = parts.tenantOfRequest;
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
      if (!grant.id_token) await checkIdentity(this.#selector, textOf(grant.access_token) ?? '');
      return grant;
    } catch (error) {
      throw legacyError(`Grant validation failed. Reason: ${(error as Error | undefined)?.message}`, error);
    }
  }

  async validateToken(token: Public.Token | undefined, expectedType?: string): Promise<Public.Token> {
    await validateToken(this.#selector, token, expectedType);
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
    const asking = async (raw = textOf(token) ?? ''): Promise<unknown> => userInfo(tenantOf(this.#selector, raw), raw);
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
    const { subjectToken } = await verifyAlone(tenant, raw);
    const body = await askServer(tenant, subjectToken, question).catch(rethrowAsStatus);
    // An RPT for another resource server need not pass as a token here, so only a wrapper gets to validate it.
    if (!question.response_mode)
      return isReplaced(this.createGrant)
        ? this.#create(tenant, body)
        : decodeGrant(body, tenant.config.client.resource);
    await callback?.(body);
    return body as Grant;
  }

  /** Undefined for a token that none of several tenants issued. */
  #tenantOf(token: unknown): Tenant | undefined {
    try {
      return tenantOf(this.#selector, textOf(token) ?? '');
    } catch (error) {
      if (error instanceof EnforcerError && error.code === 'unknown-issuer') return undefined;
      throw error;
    }
  }

  async #tenantOfRequest(request: BrowserRequest): Promise<Tenant> {
    return (await this.#pickTenant(request)) ?? tenantOf(this.#selector);
  }

  /** Through `createGrant`, which applications wrap. */
  #create(tenant: Tenant, tokens: unknown): Promise<Grant> {
    return withTenant(this.#selector, tenant, () => this.createGrant(JSON.stringify(tokens)));
  }

  async #obtain(fields: Record<string, string>, tenant?: Tenant): Promise<Grant> {
    const from = tenant ?? tenantOf(this.#selector);
    const tokens = await requestGrant(from, fields).catch(rethrowAsStatus);
    return this.#create(from, tokens);
  }

  async #exchange(request: unknown, code: unknown, session: Record<string, string>): Promise<Grant> {
    if (typeof code !== 'string') throw new ConfigError('obtainFromCode() takes the request, and then the code.');
    // keycloak-connect takes anything for the request, and leaves the judgement to the server.
    if (!isObject(request)) return this.#obtain({ ...session, grant_type: 'authorization_code', code });
    const browser = request as unknown as BrowserRequest;
    const tenant = await this.#tenantOfRequest(browser);
    const exchange = exchanges.get(browser);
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
    return this.#create(tenant, tokens);
  }

  async #refresh(grant: Grant): Promise<Grant> {
    if (!grant.isExpired() || this.#refreshed.has(textOf(grant.access_token))) return grant;
    const refresh_token = textOf(grant.refresh_token);
    if (refresh_token === undefined)
      throw new EnforcerError('no-refresh-token', 'Unable to refresh without a refresh token');
    // Only an expiry that the token itself names counts; any other is the server's to judge.
    if (grant.refresh_token?.content?.exp && grant.refresh_token.isExpired())
      throw new EnforcerError('token-expired', 'Unable to refresh with expired refresh token');
    const tenant = tenantOf(this.#selector, refresh_token);
    const old = { access_token: textOf(grant.access_token) ?? '', refresh_token };
    const tokens = await (await loadFlows()).refreshTokens(tenant, old, HEADERS).catch(rethrowAsStatus);
    this.#refreshed.add(tokens.access_token);
    return this.#create(tenant, tokens).finally(() => this.#refreshed.delete(tokens.access_token));
  }
}
