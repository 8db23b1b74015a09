import type { IncomingMessage } from 'node:http';
import type { BodyContent, RequestFacts } from '../claims/request-facts.ts';
import type { Authorization } from '../decision/authorization.ts';
import type { MaybePromise } from '../util/async.ts';
import { valueAt } from '../util/json.ts';
import { readBody } from './read-body.ts';

/** A request, with what Express, Connect and body parsers may have added. */
export interface Request extends IncomingMessage {
  baseUrl?: string;
  originalUrl?: string;
  ip?: string;
  secure?: boolean;
  body?: unknown;
  params?: unknown;
  authorization?: Authorization;
}

const ABSOLUTE_FORM = /^https?:\/\/[\w.:[\]-]+(?:\/|(?=\?|$))/i;

const withoutOrigin = (target: string): string => (target[0] === '/' ? target : target.replace(ABSOLUTE_FORM, '/'));

/** Mounting adds and swallows slashes. */
const withoutMountMarks = (target: string): string => target.replace(/\/+/g, '/').replace(/\/(?=\?|$)/, '');

/** The target that the router dispatches on: with its mount prefix, and as rewritten by earlier middleware. */
function targetOf({ url = '', baseUrl, originalUrl = url }: Request): string {
  const local = withoutOrigin(url);
  if (local[0] !== '/') return local;
  if (originalUrl === url) return baseUrl ? baseUrl + local : local;

  const original = withoutOrigin(originalUrl);
  const tail = withoutMountMarks(local);
  const isOnlyMounted =
    baseUrl === undefined
      ? // Connect does not tell the prefix, so whatever is missing at the front is taken for one.
        withoutMountMarks(original).endsWith(tail) || original.endsWith(local.slice(1))
      : baseUrl + local === original ||
        (baseUrl !== '' && withoutMountMarks(baseUrl + local) === withoutMountMarks(original));
  if (isOnlyMounted) return original;
  // Routers cut such a target by the length of a path that they have respelt. Left as it came, it is refused.
  if (originalUrl[0] !== '/' || originalUrl.includes('#')) return originalUrl;
  return (baseUrl ?? '') + local;
}

export function headerOf({ headers }: Pick<IncomingMessage, 'headers'>, name: string): string | undefined {
  const value = headers[name];
  return typeof value === 'string' ? value : Array.isArray(value) ? value.join(', ') : undefined;
}

/** The token in a header. Outside `Authorization`, the scheme may be left out. */
export function tokenOf(request: Pick<IncomingMessage, 'headers'>, header: string): string | undefined {
  const value = headerOf(request, header);
  if (value === undefined) return undefined;
  if (/^bearer(\s|$)/i.test(value)) return value.slice(7).trimStart();
  return header === 'authorization' || value === '' ? undefined : value;
}

export class HttpFacts implements RequestFacts {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  awaitingBody = false;
  readonly #request: Request;

  constructor(request: Request) {
    const target = targetOf(request);
    const mark = target.indexOf('?');
    this.method = request.method?.toUpperCase() ?? 'GET';
    this.query = mark < 0 ? '' : target.slice(mark + 1);
    // A fragment makes Express read the target another way; left in the path, it is refused.
    this.path = mark < 0 ? target : target.slice(0, mark) + (this.query.includes('#') ? '#' : '');
    this.#request = request;
  }

  get mountPath(): string {
    return this.#request.baseUrl ?? '';
  }

  get remoteAddr(): string | undefined {
    return (this.#request.ip ?? this.#request.socket?.remoteAddress)?.replace(/^::ffff:(?=\d+\.)/i, '');
  }

  get secure(): boolean {
    return this.#request.secure ?? 'encrypted' in (this.#request.socket ?? {});
  }

  header(name: string): string | undefined {
    return headerOf(this.#request, name);
  }

  routeParameter(name: string): string | undefined {
    const value = valueAt(this.#request.params, [name]);
    return typeof value === 'string' ? value : undefined;
  }

  readBody(limit: number): MaybePromise<BodyContent> {
    const content = readBody(this.#request, limit);
    if (!(content instanceof Promise)) return content;
    this.awaitingBody = true;
    return content.finally(() => {
      this.awaitingBody = false;
    });
  }

  shareJson(value: unknown): void {
    this.#request.body ??= value;
  }
}
