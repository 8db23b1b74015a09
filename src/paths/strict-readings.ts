// Patterns match whatever the letter case and the final slash, while a router may mind either. Each router of an
// application has its own settings, so any part of a path may be minded while the rest is not.
import type { PathRules, Route } from './path-rules.ts';
import { differences, type Pattern } from './pattern.ts';
import { type Reading, refuse, type Strictness } from './request-path.ts';

/** Each difference can double them, and no real client's path has this many. */
const MAX_READINGS = 64;

function minding(full: Reading, position: number): Reading {
  const minded = Array.from({ length: full.keys.length + 1 }, (_, at) => at === position || full.minded?.[at] === true);
  const id = `${full.id.split('\n', 1)[0]}\n${minded.map(Number).join('')}${full.hasFinalSlash ? '/' : ''}`;
  return { ...full, id, minded };
}

/** Finds, for one request, the routes that it takes where a router minds how the deciding pattern is spelt. */
export class StrictReadings {
  readonly #rules: PathRules;
  readonly #request: { readonly method: string; readonly strictness: Strictness };
  #strictness: Strictness | undefined;
  #seen: Set<string> | undefined;

  constructor(rules: PathRules, request: { readonly method: string; readonly strictness: Strictness }) {
    this.#rules = rules;
    this.#request = request;
  }

  /** Adds to `routes` those that differ from `route` by the file's patterns. */
  addByFile(routes: Route[], route: Route): void {
    const { full, reading, rule, isDenyPage } = route;
    const { contextPath, denyPage } = this.#rules;
    if (!full) return;
    if (isDenyPage && denyPage) this.#add(routes, route, differences(denyPage, full), full);
    if (!reading) return;
    if (contextPath) this.#add(routes, route, differences(contextPath, full), full);
    // Entries that differ in spelling alone are one rule.
    if (rule?.patterns.every((pattern) => differences(pattern, reading).length > 0))
      for (const pattern of rule.patterns) this.addBy(routes, route, pattern);
  }

  /** The same for one pattern that had a say in `route`. */
  addBy(routes: Route[], route: Route, pattern: Pattern | undefined): void {
    if (pattern && route.reading) this.#add(routes, route, differences(pattern, route.reading), route.reading);
  }

  /** `positions` are those of `reading`, which may lack the context path. */
  #add(routes: Route[], route: Route, positions: readonly number[], reading: Reading): void {
    if (!route.full) return;
    for (const position of positions) {
      this.#strictness ??= this.#request.strictness;
      if (!this.#strictness[position === reading.keys.length ? 'finalSlash' : 'letterCase']) continue;
      const full = minding(route.full, position + route.full.keys.length - reading.keys.length);
      this.#seen ??= new Set();
      if (this.#seen.has(full.id)) continue;
      if (this.#seen.add(full.id).size > MAX_READINGS) refuse('differs from the patterns in too many ways');
      routes.push(this.#rules.routeOf(this.#request.method, full, route.lenient ?? route));
    }
  }
}
