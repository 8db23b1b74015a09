import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { demandsLogin } from '../config/login-demand.ts';
import { checkedPattern, type Pattern, parsePattern } from '../config/pattern.ts';
import { below, matches } from './pattern.ts';
import { PatternIndex } from './pattern-index.ts';
import { type Reading, readPath } from './request-path.ts';
import { compileRules, type MethodRule, Rule } from './rule.ts';

/** What the configuration says of one reading of a request. */
export interface Route {
  /** With the context path. Missing in a route that no request has taken. */
  readonly full?: Reading;
  /** Less the context path; undefined for a request outside it. */
  readonly reading: Reading | undefined;
  /** The configured rule that wins, if any matches. */
  readonly rule: Rule | undefined;
  readonly method: MethodRule;
  readonly isDenyPage: boolean;
  /** For a strict or a supposed reading: the route of the plain one. */
  readonly lenient?: Route | undefined;
}

function denyPageOf(target: string | undefined): Pattern | undefined {
  const pattern = parsePattern(target?.split(/[?#]/, 1)[0] ?? '');
  return 'problem' in pattern || pattern.kind !== 'exact' ? undefined : pattern;
}

/** The configured rules. Nothing here needs the server. */
export class PathRules {
  readonly rules: readonly Rule[];
  readonly lazy: boolean;
  /** Whether the server's resource URIs are rules too. */
  readonly includesServer: boolean;
  /** Whether every owner's resources are listed, however many, and nothing is looked up. */
  readonly eager: boolean;
  /** Whether any entry has `acr-values` or `max-age`. */
  readonly demandsLogin: boolean;
  readonly index = new PatternIndex<Rule>();
  readonly contextPath: Pattern | undefined;
  readonly denyPage: Pattern | undefined;
  readonly #implicit: Rule;
  readonly #allowEncodedSlash: boolean;

  constructor(settings: EnforcerSettings) {
    const contextPath = settings['context-path'];
    this.rules = compileRules(settings);
    for (const rule of this.rules) this.index.add(rule);
    this.demandsLogin = settings.paths.some((entry) => [entry, ...entry.methods].some(demandsLogin));
    this.lazy = settings['lazy-load-paths'];
    this.includesServer = this.lazy || !this.rules.some((rule) => rule.enforced);
    this.eager = this.includesServer && !this.lazy;
    this.#implicit = Rule.implicit(settings);
    this.contextPath = contextPath === undefined ? undefined : checkedPattern(contextPath);
    this.denyPage = denyPageOf(settings['on-deny-redirect-to']);
    this.#allowEncodedSlash = settings['allow-encoded-slash'];
  }

  /** One route for each reading of `path`. Throws a Refusal for a path that must get 400. */
  routes(method: string, path: string): Route[] {
    return readPath(path, this.#allowEncodedSlash).map((full) => this.routeOf(method, full));
  }

  routeOf(method: string, full: Reading, lenient?: Route): Route {
    const reading = this.contextPath ? below(this.contextPath, full) : full;
    const rule = reading && this.matching(reading)[0];
    const isDenyPage = this.denyPage !== undefined && matches(this.denyPage, full);
    return { full, reading, rule, method: (rule ?? this.#implicit).forMethod(method), isDenyPage, lenient };
  }

  /** What a mount prefix adds to the context path; undefined if they part ways. */
  belowContext(prefix: string): Reading | undefined {
    const full = readPath(prefix, this.#allowEncodedSlash).at(-1);
    const context = this.contextPath;
    return full && context ? below({ ...context, segments: context.segments.slice(0, full.keys.length) }, full) : full;
  }

  /** `path` as it was written, less the context path. */
  relativePath(path: string): string {
    const contextPath = this.contextPath;
    if (!contextPath || !readPath(path, this.#allowEncodedSlash).some((full) => below(contextPath, full))) return path;
    return path.replace(new RegExp(`^(?:/+[^/]+){${contextPath.segments.length}}`), '') || '/';
  }

  /** The winner first. */
  matching(reading: Reading): Rule[] {
    if (!reading.minded) return this.index.matchAll(reading);
    // The index knows one spelling of each rule.
    const rules = this.index.matchAll({ ...reading, minded: undefined });
    return rules.filter(({ patterns }) => patterns.some((pattern) => matches(pattern, reading)));
  }
}
