import type { MaybePromise } from '../util/async.ts';

export type BodyContent =
  | { readonly kind: 'none' }
  /** As it was sent, or as a parser left it once any content coding was undone. */
  | { readonly kind: 'bytes'; readonly bytes: Buffer; readonly coding: string | undefined }
  | { readonly kind: 'parsed'; readonly value: unknown };

/** What the pipeline may know of an HTTP request. */
export interface RequestFacts {
  readonly method: string;
  /** The whole path that the router dispatches on, as written. */
  readonly path: string;
  /** The part of `path` under which the guard is mounted; empty if there is none, or the host does not tell. */
  readonly mountPath: string;
  readonly query: string;
  readonly remoteAddr: string | undefined;
  readonly secure: boolean;
  /** Whether the body has been asked for and has not arrived yet. */
  readonly awaitingBody: boolean;
  /** `name` is in lower case. */
  header(name: string): string | undefined;
  /** From Express's `req.params`. */
  routeParameter(name: string): string | undefined;
  /** Leaves the body for the handler to read too. */
  readBody(limit: number): MaybePromise<BodyContent>;
  /** Offers the parsed JSON body to a handler that has no parser. */
  shareJson(value: unknown): void;
}
