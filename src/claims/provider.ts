import type { TokenClaims } from '../principal.ts';
import type { MaybePromise } from '../util/async.ts';

/** Claims to push. An undefined value or an empty list leaves the claim out. */
export type Claims = Readonly<Record<string, string | readonly string[] | undefined>>;

/**
 * A read-only view of a request, free of any framework. What may need the body can be a promise: await it.
 * Under `keycloak.authorize()` there is no request, so only the token has values.
 */
export interface EnforcerRequest {
  readonly method: string | undefined;
  /** The path as it was written, mount prefix included, without the query. */
  readonly uri: string | undefined;
  /** The same, less `context-path`. */
  readonly relativePath: string | undefined;
  /** Honours the host's setting for proxies. Throws where the host does not tell it. */
  readonly remoteAddr: string | undefined;
  readonly secure: boolean | undefined;
  /** Undefined when a ticket is made for an anonymous caller. */
  readonly accessToken: string | undefined;
  readonly tokenClaims: TokenClaims | undefined;
  readonly tenant: string;
  /** Aborts when the provider's time is up. */
  readonly signal: AbortSignal;
  /** As the handler sees it: Node joins a header that is sent twice, or keeps the first. */
  header(name: string): string | undefined;
  /** One value for each time that the header was sent. */
  headerValues(name: string): readonly string[];
  /** The first of that name. */
  cookie(name: string): string | undefined;
  cookieValues(name: string): readonly string[];
  /** Decoded. */
  pathParameter(name: string): string | undefined;
  /** From the query, a form, or the top of a JSON body. The request gets 400 if the parameter is ambiguous. */
  parameter(name: string): MaybePromise<string | undefined>;
  parameters(name: string): MaybePromise<readonly string[]>;
  /** The body's text, or with a JSON pointer the value there. */
  body(pointer?: string): MaybePromise<unknown>;
}

export interface ClaimInformationPointProvider {
  /** The limit for `resolve`, in ms. Default: `socket-timeout-millis`. */
  readonly timeout?: number;
  resolve(request: EnforcerRequest): Claims | Promise<Claims>;
  close?(): void | Promise<void>;
}

type SchemaResult<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | {
      readonly issues: readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
      }[];
    };

/** The part of Standard Schema that is used here; zod, Valibot and ArkType all have it. */
export interface ConfigSchema<Output> {
  readonly '~standard': { readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>> };
}

/** `Owner` is the Keycloak object, whose class is not known down here. */
export interface ProviderFactory<Config = unknown, Owner = unknown> {
  /** Its key under `claim-information-point`. */
  readonly name: string;
  readonly configSchema?: ConfigSchema<Config>;
  /** Factories that are initialised before this one, and closed after it. */
  readonly dependsOn?: readonly string[];
  /** Lower comes first, where dependencies leave a choice; a later provider's claim wins. Default 0. */
  readonly order?: number;
  init?(context: { keycloak: Owner; properties: Record<string, unknown> }): void | Promise<void>;
  /** Runs when every factory has been initialised. */
  postInit?(): void | Promise<void>;
  /** Called once for each configured use, after `postInit`. */
  create(config: Config): ClaimInformationPointProvider;
  close?(): void | Promise<void>;
}
