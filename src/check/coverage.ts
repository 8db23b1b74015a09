// What each pattern and method needs, as the enforcer's own ranking tells it.

import type { CheckedRule } from '../check-report.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { type Pattern, SEPARATOR } from '../config/pattern.ts';
import { gather } from '../paths/candidates.ts';
import type { PathRules, Route } from '../paths/path-rules.ts';
import { type Outcome, rank, rankByFile } from '../paths/ranking.ts';
import type { Reading } from '../paths/request-path.ts';
import { type Demand, Rule } from '../paths/rule.ts';
import { isObject } from '../util/json.ts';
import { sampleOf } from './samples.ts';
import type { Survey } from './survey.ts';

export const OTHER_METHODS = '*';
export const METHOD_SCOPE = '{method}';

/** A row of the table, with what it was made from. */
export interface Row {
  readonly shown: CheckedRule;
  readonly pattern: Pattern;
  readonly route: Route;
  /** Undefined if it depends on the server, which was not asked. */
  readonly outcome: Outcome | undefined;
}

type Access = CheckedRule['access'];

const STRICTEST_FIRST: readonly (Access | undefined)[] = [undefined, 'denied', 'permission', 'token', 'public'];

const ACCESS: Record<Outcome['kind'], Access> = {
  public: 'public',
  token: 'token',
  permissive: 'token',
  needs: 'permission',
  unmapped: 'denied',
  'unlisted-method': 'denied',
  'resource-not-found': 'denied',
  'scope-not-found': 'denied',
};

function claimNames(block: Record<string, unknown>): string[] {
  return Object.entries(block).flatMap(([provider, settings]) => {
    const named = provider === 'claims' ? settings : provider === 'http' && isObject(settings) && settings.claims;
    return isObject(named) ? Object.keys(named) : [`${provider}:*`];
  });
}

/** What the file says, where the server has not said better. */
export function asWritten(demands: readonly Demand[]): CheckedRule['permissions'] {
  return demands.flatMap(({ resources, ifScoped, ...written }) => {
    const { scopes, match } = typeof ifScoped === 'object' ? { scopes: ifScoped, match: 'all' as const } : written;
    const names = resources.map((reference) => ('id' in reference ? reference.id : reference.name));
    return (names.length ? names : [undefined]).map((resource) => ({ resource, scopes, match }));
  });
}

export function listedMethods(rule: Rule | undefined): string[] {
  return [...new Set(rule?.entries.flatMap(({ methods }) => methods.map(({ method }) => method)))];
}

export class Coverage {
  readonly paths: PathRules;
  readonly settings: EnforcerSettings;
  readonly snapshot: Survey | undefined;
  /** The file's patterns, then the server's where they are rules too. */
  readonly rows: readonly Row[];
  readonly #implicit: Rule;

  constructor(paths: PathRules, settings: EnforcerSettings, snapshot: Survey | undefined) {
    this.paths = paths;
    this.settings = settings;
    this.snapshot = snapshot;
    this.#implicit = Rule.implicit(settings);
    const ofServer = new Map(
      paths.includesServer ? snapshot?.places.map(({ pattern }) => [pattern.shape, pattern]) : [],
    );
    for (const { pattern } of paths.rules) ofServer.delete(pattern.shape);
    this.rows = [
      ...paths.rules.flatMap(({ pattern }) => this.rowsOf(pattern, 'file')),
      ...[...ofServer.values()]
        .sort((a, b) => (a.shape < b.shape ? -1 : 1))
        .flatMap((pattern) => this.rowsOf(pattern, 'server')),
    ];
  }

  /** One row for each method that the pattern's rule lists or that is treated apart, and a last one for all others. */
  rowsOf(pattern: Pattern, source: CheckedRule['source']): Row[] {
    const reading = sampleOf(pattern);
    const [rule] = this.paths.index.matchAll(reading);
    const isDenyPage = this.#isDenyPage(pattern);
    const rowFor = (name: string): Row => {
      const method = (rule ?? this.#implicit).forMethod(name);
      // No one method stands for the others, so the resources are found without its scope.
      const byMethod = name === OTHER_METHODS && this.settings['http-method-as-scope'];
      const demands = byMethod
        ? method.demands.map((demand) => ({ ...demand, scopes: [], ifScoped: undefined }))
        : method.demands;
      const route = { reading, rule, method: { ...method, demands }, isDenyPage };
      const { outcome, ...needed } = this.#describe(route);
      if (byMethod) needed.permissions = needed.permissions.map((each) => ({ ...each, scopes: [METHOD_SCOPE] }));
      return { shown: { path: pattern.source, method: name, source, ...needed }, pattern, route, outcome };
    };
    const listed = listedMethods(rule);
    const others = rowFor(OTHER_METHODS);
    const demanded = ({ shown }: Row): string => JSON.stringify([shown.access, shown.permissions]);
    const candidates = new Set(['GET', ...Object.keys(this.settings['method-scopes']), 'OPTIONS']);
    const apart = [...candidates]
      .filter((name) => !listed.includes(name) && !this.settings['http-method-as-scope'])
      .map(rowFor)
      .filter((row) => demanded(row) !== demanded(others));
    return [...listed.map(rowFor), ...apart, others];
  }

  ruleFor(method: string, target: string): CheckedRule | undefined {
    const name = method.toUpperCase();
    const found = this.paths.routes(name, target.split('?', 1)[0] ?? '').map((route): CheckedRule | undefined => {
      const { outcome, ...needed } = this.#describe(route);
      const path = route.isDenyPage ? this.#denyPage() : (route.rule?.pattern ?? outcome?.pattern)?.source;
      const source = route.rule || route.isDenyPage ? 'file' : 'server';
      return path === undefined ? undefined : { path, method: name, source, ...needed };
    });
    // A request has to pass under every reading of its path.
    const strictness = (rule: CheckedRule | undefined): number => STRICTEST_FIRST.indexOf(rule?.access);
    return found.reduce((strictest, rule) => (strictness(rule) < strictness(strictest) ? rule : strictest));
  }

  #describe(route: Route): Pick<CheckedRule, 'access' | 'claims'> & {
    permissions: CheckedRule['permissions'];
    outcome: Outcome | undefined;
  } {
    const { method, rule } = route;
    const outcome = this.#outcomeOf(route);
    const access = outcome ? ACCESS[outcome.kind] : 'permission';
    if (access === 'public' || access === 'token' || method.forbidden)
      return { access, permissions: [], claims: [], outcome };
    const permissions =
      outcome?.kind === 'needs'
        ? outcome.needs.map(({ name, scopes, match }) => ({ resource: name, scopes, match }))
        : asWritten(method.demands);
    const blocks = [this.settings, ...(rule?.entries ?? [])].map((owner) => owner['claim-information-point']);
    return {
      access,
      permissions: [...new Map(permissions.map((each) => [JSON.stringify(each), each])).values()],
      claims: [...new Set(blocks.flatMap(claimNames))],
      outcome,
    };
  }

  #outcomeOf(route: Route): Outcome | undefined {
    const { paths, snapshot } = this;
    const open = { kind: 'public', pattern: route.rule?.pattern } as const;
    if (this.settings['enforcement-mode'] === 'DISABLED') return open;
    const byFile = rankByFile(route, paths);
    if (byFile || !snapshot) return byFile ?? (route.method.opensTo && { ...open, kind: route.method.opensTo });
    // The listing is the last word here, so nothing stays unknown.
    const candidates = gather(route, snapshot.index, paths, { instances: true, names: true });
    const outcome = candidates === 'unknown' ? candidates : rank(route, candidates, snapshot.index, paths);
    return outcome === 'unknown' ? undefined : outcome;
  }

  #denyPage(): string | undefined {
    return this.settings['on-deny-redirect-to']?.split(/[?#]/, 1)[0];
  }

  #isDenyPage({ kind, shape }: Pattern): boolean {
    const page = this.#denyPage();
    if (kind !== 'exact' || !page?.startsWith('/')) return false;
    const hasShape = (reading: Reading | undefined): boolean => reading?.keys.join(SEPARATOR) === shape;
    try {
      return this.paths.routes('GET', page).some((route) => route.isDenyPage && hasShape(route.reading));
    } catch {
      // No request can have that path.
      return false;
    }
  }
}
