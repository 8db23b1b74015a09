// Readings that the host may give a path, or may not. Each counts only where a pattern bears on what it supposes,
// since an ordinary request would otherwise be held against whatever covers a path that it never had.
import type { PathRules, Route } from './path-rules.ts';
import { isClosed, type Pattern } from './pattern.ts';
import { type Reading, type Strictness, UNDECODED } from './request-path.ts';

/** What a host cannot rule out. */
export interface Doubts {
  /** Whether its router may match a parameter with nothing, as Fastify's and Restify's give `/orders/` to `/orders/:id`. */
  readonly allowsEmptyParameters?: boolean;
  /** The paths that the router may have instead, if what looks like a mount prefix was dropped by a rewrite. */
  readonly shorterPaths?: readonly string[] | undefined;
}

/** Its route takes a path with a final slash before one with a parameter does. */
const endsInSlash = (pattern: Pattern | undefined): boolean =>
  pattern !== undefined && isClosed(pattern) && pattern.source.endsWith('/');

/** `plain` is the pattern that decides the path as it was sent. */
export function bearsOn(pattern: Pattern | undefined, { reading }: Route, plain?: Pattern): boolean {
  if (!pattern || !reading) return false;
  if (reading.supposes === 'rewrite') return pattern.kind !== 'wildcard' || pattern.segments.length > 0;
  return !endsInSlash(plain) && pattern.segments.some(({ names }, at) => names?.length && reading.values[at] === '');
}

/** No fixed text equals an empty segment's key, and a parameter takes it. */
function withEmptyParameters(full: Reading, values: readonly string[], hasFinalSlash: boolean | undefined): Reading {
  const keys = values.map((_, at) => full.keys[at] || UNDECODED);
  return { ...full, id: `empty ${values.length} ${full.id}`, values, keys, hasFinalSlash, supposes: 'empty-parameter' };
}

function* emptyReadings({ full, rule }: Route, request: { readonly strictness: Strictness }): Generator<Reading> {
  if (!full) return;
  const { values, hasFinalSlash } = full;
  if (values.includes('')) yield withEmptyParameters(full, values, hasFinalSlash);
  const endsEmpty = values.length === 0 || (hasFinalSlash && request.strictness.finalSlash);
  if (endsEmpty && !rule?.patterns.some(endsInSlash)) yield withEmptyParameters(full, [...values, ''], false);
}

/** Adds to `routes`, which are those of the path as it was sent. */
export function addSupposed(
  routes: Route[],
  rules: PathRules,
  request: Doubts & { readonly method: string; readonly path: string; readonly strictness: Strictness },
): void {
  const { method, path, shorterPaths = [] } = request;
  const hasEmpty = (path.endsWith('/') || path.includes('//')) && request.allowsEmptyParameters;
  if (!hasEmpty && shorterPaths.length === 0) return;
  const add = (full: Reading, plain: Route | undefined): void => {
    const route = rules.routeOf(method, full, plain);
    // Under the same rule, one of the server's patterns may still bear on it.
    if (bearsOn(route.rule?.pattern, route) || (route.rule === plain?.rule && !plain?.isDenyPage)) routes.push(route);
  };
  const sent = [...routes];
  if (hasEmpty) for (const plain of sent) for (const full of emptyReadings(plain, request)) add(full, plain);
  for (const shorter of shorterPaths)
    for (const { full } of rules.routes(method, shorter)) if (full) add({ ...full, supposes: 'rewrite' }, sent[0]);
}
