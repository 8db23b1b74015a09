// What each pattern and method needs, as the enforcer's rules and locator tell it.

import type { CheckedRule } from '../check-report.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import type { Location } from '../paths/locator.ts';
import type { PathRules, Route } from '../paths/path-rules.ts';
import { type Pattern, SEPARATOR } from '../paths/pattern.ts';
import type { Reading } from '../paths/request-path.ts';
import { type Demand, Rule } from '../paths/rule.ts';
import { isObject } from '../util/json.ts';
import type { Steps } from '../util/steps.ts';
import { sampleOf } from './samples.ts';
import type { Snapshot } from './snapshot.ts';

export const OTHER_METHODS = '*';
export const METHOD_SCOPE = '{method}';

/** A row of the table, with what it was made from. */
export interface Row {
  readonly shown: CheckedRule;
  readonly pattern: Pattern;
  readonly route: Route;
  /** Undefined if the server was not asked, or no resource is needed. */
  readonly location: Location | undefined;
}

type Access = CheckedRule['access'];

const STRICTEST_FIRST: readonly (Access | undefined)[] = [undefined, 'denied', 'permission', 'token', 'public'];

function atOnce<T>(steps: Steps<T>): T {
  const step = steps.next();
  if (!step.done) throw new Error('A snapshot never waits.');
  return step.value;
}

function claimNames(block: Record<string, unknown>): string[] {
  return Object.entries(block).flatMap(([provider, settings]) => {
    const named = provider === 'claims' ? settings : provider === 'http' && isObject(settings) && settings.claims;
    return isObject(named) ? Object.keys(named) : [`${provider}:*`];
  });
}

/** What the file says, where the server has not said better. */
export function asWritten(demands: readonly Demand[]): CheckedRule['permissions'] {
  return demands.flatMap(({ resources, scopes, match }) => {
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
  readonly snapshot: Snapshot | undefined;
  /** The file's patterns, then the server's where they are rules too. */
  readonly rows: readonly Row[];
  readonly #implicit: Rule;

  constructor(paths: PathRules, settings: EnforcerSettings, snapshot: Snapshot | undefined) {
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

  /** One row for each method that the pattern's rule lists, and a last one for all others. */
  rowsOf(pattern: Pattern, source: CheckedRule['source']): Row[] {
    const reading = sampleOf(pattern);
    const [rule] = this.paths.index.match(reading);
    const isDenyPage = this.#isDenyPage(pattern);
    return [...listedMethods(rule), OTHER_METHODS].map((name) => {
      const method = (rule ?? this.#implicit).forMethod(name);
      // No one method stands for the others, so the resources are found without its scope.
      const byMethod = name === OTHER_METHODS && this.settings['http-method-as-scope'];
      const demands = byMethod ? method.demands.map((demand) => ({ ...demand, scopes: [] })) : method.demands;
      const route = { reading, rule, method: { ...method, demands }, isDenyPage };
      const { location, ...needed } = this.#describe(route);
      if (byMethod) needed.permissions = needed.permissions.map((each) => ({ ...each, scopes: [METHOD_SCOPE] }));
      return { shown: { path: pattern.source, method: name, source, ...needed }, pattern, route, location };
    });
  }

  ruleFor(method: string, target: string): CheckedRule | undefined {
    const name = method.toUpperCase();
    const found = this.paths.routes(name, target.split('?', 1)[0] ?? '').map((route): CheckedRule | undefined => {
      const { location, ...needed } = this.#describe(route);
      const path = route.isDenyPage ? this.#denyPage() : (route.rule?.pattern ?? location?.pattern)?.source;
      const source = route.rule || route.isDenyPage ? 'file' : 'server';
      return path === undefined ? undefined : { path, method: name, source, ...needed };
    });
    // A request has to pass under every reading of its path.
    const rank = (rule: CheckedRule | undefined): number => STRICTEST_FIRST.indexOf(rule?.access);
    return found.reduce((strictest, rule) => (rank(rule) < rank(strictest) ? rule : strictest));
  }

  #describe(route: Route): Pick<CheckedRule, 'access' | 'claims'> & {
    permissions: CheckedRule['permissions'];
    location: Location | undefined;
  } {
    const { method, rule } = route;
    const needsNothing = (access: Access, location?: Location) => ({ access, permissions: [], claims: [], location });
    if (this.#isPublic(route)) return needsNothing('public');
    if (method.forbidden) return needsNothing('denied');
    if (method.demands.length === 0) return needsNothing('token');

    const location = this.snapshot && atOnce(this.snapshot.locator.locate(route, undefined));
    if (location?.kind === 'unmapped' && method.mode === 'PERMISSIVE') return needsNothing('token', location);
    const permissions =
      location?.kind === 'needs'
        ? location.needs.map(({ name, scopes, match }) => ({ resource: name, scopes, match }))
        : asWritten(method.demands);
    const blocks = [this.settings, ...(rule?.entries ?? [])].map((owner) => owner['claim-information-point']);
    return {
      access: !location || location.kind === 'needs' ? 'permission' : 'denied',
      permissions: [...new Map(permissions.map((each) => [JSON.stringify(each), each])).values()],
      claims: [...new Set(blocks.flatMap(claimNames))],
      location,
    };
  }

  #isPublic(route: Route): boolean {
    if (route.isDenyPage || this.settings['enforcement-mode'] === 'DISABLED') return true;
    if (route.method.mode !== 'DISABLED' || route.method.forbidden) return false;
    return !this.snapshot || atOnce(this.snapshot.locator.staysPublic(route));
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
