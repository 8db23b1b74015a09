import type { X509Certificate } from 'node:crypto';
import type { EnforcerError } from '../errors.ts';
import type { Strictness } from '../paths/request-path.ts';
import type { Doubts } from '../paths/supposed-readings.ts';
import type { MaybePromise } from '../util/async.ts';

export type KnownBody =
  /** Known to be absent or empty. */
  | { readonly kind: 'none' }
  /** As it was sent, or as a parser left it once any content coding was undone. */
  | { readonly kind: 'bytes'; readonly bytes: Buffer; readonly coding: string | undefined }
  | { readonly kind: 'parsed'; readonly value: unknown };

/** A body that may hold anything. Whoever needs it throws `error`. */
export interface UnknownBody {
  readonly kind: 'unknown';
  readonly error: EnforcerError;
}

export type BodyContent = KnownBody | UnknownBody;

/** What the pipeline may know of an HTTP request, on any host. */
export interface RequestFacts extends Doubts {
  /** The object that is the same at each guard of the request. */
  readonly carrier: object;
  readonly method: string;
  /** The whole path that the router dispatches on, as written. That of an unclear target is no valid path. */
  readonly path: string;
  /** The path as the caller sent it, before any rewrite. */
  readonly sentPath: string;
  /** The part of `path` under which the guard is mounted; empty if there is none, or the host does not tell. */
  readonly mountPath: string;
  /** It may take a search of the host's routers. */
  readonly strictness: Strictness;
  readonly query: string;
  /** Whether routers disagree on the target's path or query. */
  readonly hasUnclearTarget: boolean;
  /** The parameters that the host keeps for the handler, if it does not take them from `query` each time. */
  readonly parsedQuery: unknown;
  /** Throws where the host does not tell, since a claim must not be left out for that. */
  readonly remoteAddr: string | undefined;
  /** Of the connection's other end, which may be a proxy. */
  readonly peerAddress: string | undefined;
  readonly secure: boolean;
  /** As the caller saw it, such as `https://shop.example`, by a proxy's word if that is trusted. Undefined without a valid host. */
  readonly origin: string | undefined;
  /** Whether the host's own setting trusts the peer as a proxy. False where it has no such setting. */
  readonly isFromTrustedProxy: boolean;
  /** The one that the peer showed on this connection, whoever signed it. */
  readonly clientCertificate: X509Certificate | undefined;
  /** Whether it is known, without reading, that there is no body. */
  readonly isBodiless: boolean;
  /** Whether the body has been asked for and has not arrived yet. */
  readonly awaitingBody: boolean;
  /** As the handler sees it. `name` is in lower case. */
  header(name: string): string | undefined;
  /** One value for each time that the header was sent, unless the application has changed it since. */
  headerValues(name: string): readonly string[];
  /** A parameter of the host's own route, such as Express's `:id`. */
  routeParameter(name: string): string | undefined;
  /** Leaves the body for the handler to read too, even if it is over the limit. Never throws. */
  readBody(limit: number): MaybePromise<BodyContent>;
  /** Offers the parsed JSON body to a handler that has no parser. */
  shareJson(value: unknown): void;
}
