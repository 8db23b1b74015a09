// The request target that the router dispatches on: with its mount prefix, and as rewritten by earlier middleware.

/** What Node, Express and Connect say of the target. */
export interface Routed {
  readonly url?: string | undefined;
  /** Express sets it. */
  readonly baseUrl?: string | undefined;
  /** Express and Connect set it. */
  readonly originalUrl?: string | undefined;
  /** The URL that Connect last matched, before it cut off a mount prefix. */
  readonly _parsedUrl?: { readonly _raw?: unknown } | undefined;
}

export interface Target {
  readonly path: string;
  readonly query: string;
  /** Whether routers disagree on it. Its path then has a `#` or no first slash, so that no rule accepts it. */
  readonly isUnclear: boolean;
  /** What the path may be instead, where a mount prefix cannot be told from one that a rewrite has dropped. */
  readonly shorterPaths?: readonly string[];
}

/** Nobody nests more mounts than this. */
const MAX_MOUNTS = 8;

/** Parsers disagree on where any other origin ends. */
const PLAIN_ORIGIN = /^https?:\/\/(?:[\w.-]{1,255}|\[[\da-f:.]+\])(?::\d{0,5})?(?=[/?]|$)/i;

/** With one of these anywhere, Express and Connect hand even a plain path to `url.parse`. */
const NEEDS_URL_PARSE = /[\t\n\f\r #\xa0\ufeff]/;

/** What a parser cuts off, drops or trims. */
const DROPPED = /[#\t\n\r]|[\0- \xa0\ufeff]$/;

/** What `url.parse` respells in a path, or takes for a host. */
const RESPELT = /[ "'<>\\^`{|}]|^\/\/.*@/;

export function parseTarget(url: string): Target {
  const origin = url[0] === '/' ? '' : (PLAIN_ORIGIN.exec(url)?.[0] ?? '');
  const mark = url.indexOf('?');
  const path = url.slice(origin.length, mark < 0 ? undefined : mark) || (origin && '/');
  const isParsed = origin !== '' || NEEDS_URL_PARSE.test(url);
  const isUnclear = path[0] !== '/' || (isParsed && (DROPPED.test(url) || RESPELT.test(path)));
  return { path, query: mark < 0 ? '' : url.slice(mark + 1), isUnclear };
}

function unclear({ path, query }: Target): Target {
  // The path is logged, and a password is not.
  return { path: path[0] === '/' ? `${path}#` : path.replace(/\/\/.*@/, '//'), query, isUnclear: true };
}

/** Mounting adds and swallows slashes. */
const withoutMountMarks = (path: string): string => path.replace(/\/+/g, '/').replace(/\/$/, '');

/** What stands before `local` in `whole`, if Connect could have cut that off. It cuts before a dot too. */
function prefixIn(whole: string, local: string): string | undefined {
  const rests = local === '/' || local.startsWith('/.') ? [local, local.slice(1)] : [local];
  const rest = rests.find((each) => whole.endsWith(each));
  return rest === undefined ? undefined : whole.slice(0, whole.length - rest.length);
}

function underExpress(baseUrl: string, local: string, original: string): string {
  const whole = baseUrl + local;
  if (baseUrl === '' || whole === original) return whole;
  return withoutMountMarks(whole) === withoutMountMarks(original) ? original : whole;
}

/** `prefix` stood before the `known` path when it was sent. Outer mounts have cut it off, or a rewrite has, or both. */
function withDoubtfulPrefix(target: Target, prefix: string, known: string): Target {
  const starts = [...prefix.matchAll(/(?<!^)\//g)].slice(1 - MAX_MOUNTS).map(({ index }) => prefix.slice(index));
  return { ...target, shorterPaths: prefix ? ['', ...starts].map((start) => start + known) : [] };
}

/** Connect shows the innermost prefix alone, so whatever else is missing at the front may be an outer one. */
function underConnect({ _parsedUrl }: Routed, local: Target, original: string): Target {
  const matched = typeof _parsedUrl?._raw === 'string' ? parseTarget(_parsedUrl._raw).path : local.path;
  const known = prefixIn(matched, local.path) === undefined ? local.path : matched;
  const prefix = prefixIn(original, known);
  return prefix ? withDoubtfulPrefix({ ...local, path: original }, prefix, known) : { ...local, path: known };
}

/** For a router that takes the target as it stands. */
export function plainTarget(url: string): Target {
  const target = parseTarget(url);
  return target.isUnclear ? unclear(target) : target;
}

/** Inside koa-mount, which tells the innermost prefix alone, and goes on telling it after the request has left. */
export function mountedTarget(mountPath: string, url: string, originalUrl: string): Target {
  const original = plainTarget(originalUrl);
  // A prefix that ends in a slash takes that along.
  const local = plainTarget(url[0] === '/' || PLAIN_ORIGIN.test(url) ? url : `/${url}`);
  if (original.isUnclear) return original;
  if (local.isUnclear || local.path === original.path) return local;
  const whole = mountPath.replace(/\/$/, '') + local.path;
  const [sent, known] = [withoutMountMarks(original.path), withoutMountMarks(whole)];
  if (!sent.endsWith(known)) return { ...local, path: whole };
  return withDoubtfulPrefix({ ...local, path: original.path }, sent.slice(0, sent.length - known.length), whole);
}

export function targetOf(request: Routed): Target {
  const { url = '', baseUrl, originalUrl = url } = request;
  const local = parseTarget(url);
  const original = originalUrl === url ? local : parseTarget(originalUrl);
  // Routers cut an unclear target by the length of a path that they have respelt, so the original counts too.
  if (original.isUnclear) return unclear(original);
  if (local.isUnclear) return unclear(local);
  if (baseUrl !== undefined) {
    const path = underExpress(baseUrl, local.path, original.path);
    return path === local.path ? local : { ...local, path };
  }
  const target = underConnect(request, local, original.path);
  const isConnect = request.originalUrl !== undefined;
  // Without Express a handler parses the URL itself, and `new URL()` takes what follows a first `//` for a host.
  // Connect's mounts can bring any `//` to the front.
  const mayNameHost = isConnect ? target.path.includes('//') : url.startsWith('//');
  // Where Connect cuts a whole URL before a dot, the rest of the segment joins the host.
  const mayLoseSegment = isConnect && originalUrl[0] !== '/' && original.path.includes('.');
  return mayNameHost || mayLoseSegment ? unclear(target) : target;
}

/** The part of `path`, the target's, under which the running middleware is mounted. */
export function mountPathOf({ url = '', baseUrl }: Routed, path: string): string {
  return baseUrl ?? prefixIn(path, parseTarget(url).path) ?? '';
}
