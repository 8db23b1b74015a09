import type { Authority } from '../config/authority.ts';
import type { Config } from '../config/config.ts';
import { isHttpUrl } from '../config/values.ts';
import { KeycloakError } from '../errors.ts';
import type { Reporter } from '../reporter.ts';
import { type JsonObject, parseJson, valueAt } from '../util/json.ts';
import { SharedCall } from '../util/shared-call.ts';
import { objectOf, unexpected } from './answers.ts';
import type { Answer, Transport } from './transport.ts';

export type Metadata = Readonly<JsonObject & { issuer: string }>;

type DocumentName = 'uma2-configuration' | 'openid-configuration';

/** What a bearer-only API needs is all in Keycloak's UMA document, so one fetch serves it. */
const UMA_ENDPOINTS = new Set([
  'jwks_uri',
  'token_endpoint',
  'introspection_endpoint',
  'registration_endpoint',
  'resource_registration_endpoint',
  'permission_endpoint',
  'policy_endpoint',
]);

const BROWSER_ENDPOINTS = new Set(['authorization_endpoint', 'end_session_endpoint', 'check_session_iframe']);

/** Finds the server's endpoints, once. */
export class Discovery {
  readonly #config: Config;
  readonly #authority: Authority;
  readonly #transport: Transport;
  readonly #reporter: Reporter;
  readonly #documents = new Map<DocumentName, { call: SharedCall<Metadata>; found?: Metadata }>();

  constructor(config: Config, authority: Authority, transport: Transport, reporter: Reporter) {
    this.#config = config;
    this.#authority = authority;
    this.#transport = transport;
    this.#reporter = reporter;
  }

  /** The OpenID metadata, with each endpoint on the address where its caller can reach it. */
  openid(): Promise<Metadata> {
    return this.#document('openid-configuration');
  }

  async endpoint(name: string): Promise<string> {
    const isUma = this.#authority.kind === 'keycloak' && UMA_ENDPOINTS.has(name);
    const url = (await this.#document(isUma ? 'uma2-configuration' : 'openid-configuration'))[name];
    if (typeof url === 'string' && isHttpUrl(url)) return url;
    throw new KeycloakError('endpoint-missing', `${this.#authority.issuer} has no ${name}.`);
  }

  async #document(name: DocumentName): Promise<Metadata> {
    const { kind, issuer } = this.#authority;
    const { endpoints } = this.#config.client;
    if (kind === 'local' || (kind === 'openid' && endpoints)) return { ...endpoints, issuer };
    const document = this.#documents.get(name) ?? { call: new SharedCall(() => this.#fetch(name)) };
    this.#documents.set(name, document);
    document.found ??= await document.call.run();
    return document.found;
  }

  async #fetch(name: DocumentName): Promise<Metadata> {
    const { url, issuers, kind } = this.#authority;
    const answer = await this.#transport.send({ purpose: 'discovery', url: `${url}/.well-known/${name}` });
    if (answer.status === 404 && kind === 'keycloak') await this.#tryOtherBase(name, answer);
    const whole = objectOf('discovery', answer);
    // Of the UMA document only some endpoints are ever read, and every tenant holds a copy.
    const isRead = ([member]: [string, unknown]): boolean => member === 'issuer' || UMA_ENDPOINTS.has(member);
    const metadata = name === 'uma2-configuration' ? Object.fromEntries(Object.entries(whole).filter(isRead)) : whole;
    const { issuer, jwks_uri } = metadata;
    if (typeof issuer !== 'string' || typeof jwks_uri !== 'string') throw unexpected('discovery', 'server metadata');
    if (!issuers.includes(issuer)) {
      const message = `The server calls itself ${JSON.stringify(issuer)}, but ${issuers.join(' or ')} is expected.`;
      // OpenID Connect Discovery 1.0, section 4.3.
      if (kind === 'openid') throw new KeycloakError('issuer-mismatch', `${message} Correct "issuer".`);
      this.#reporter.warn('issuer-mismatch', `${message} Set "issuer", and give Keycloak a fixed hostname.`);
    }
    return kind === 'keycloak' && this.#config.client.issuer ? this.#readdress(metadata) : { ...metadata, issuer };
  }

  /** Keycloak was served below /auth until version 17, and still can be. Throws if the realm is at that other address. */
  async #tryOtherBase(name: DocumentName, { text }: Answer): Promise<void> {
    // Then the address is right, and the name is not.
    if (text.includes('Realm does not exist')) return;
    const [, base = '', auth, realm] = /^(.*?)(\/auth)?(\/realms\/[^/]+)$/.exec(this.#authority.url) ?? [];
    if (!URL.canParse(base)) return;
    const other = auth ? base : `${base}/auth`;
    const call = { purpose: 'discovery', url: `${other}${realm}/.well-known/${name}` };
    const answer = await this.#transport.send(call).catch(() => undefined);
    if (answer?.status !== 200 || valueAt(parseJson(answer.text), ['issuer']) === undefined) return;
    const advice = `${auth ? 'Drop /auth from' : 'Add /auth to'} "auth-server-url": the realm answers at ${other}.`;
    throw new KeycloakError('realm-not-found', `The discovery call was answered with 404. ${advice}`, { status: 404 });
  }

  /** Back-channel calls stay on `auth-server-url`, while browsers go to the issuer. */
  #readdress(metadata: JsonObject): Metadata {
    const { url, issuer } = this.#authority;
    const { mtls_endpoint_aliases: _publicAliases, ...members } = metadata;
    const moved = Object.entries(members).map(([name, value]) => {
      const belowRealm = typeof value === 'string' ? /\/realms\/[^/]+(\/.*)$/.exec(value)?.[1] : undefined;
      return [name, belowRealm ? (BROWSER_ENDPOINTS.has(name) ? issuer : url) + belowRealm : value];
    });
    return { ...Object.fromEntries(moved), issuer };
  }
}
