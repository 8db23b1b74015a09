import type { EnforcementMode, EnforcerSettings, PathSettings } from '../config/enforcer-schema.ts';
import { checkedPattern, type Pattern } from '../config/pattern.ts';

export type ResourceReference = { readonly id: string } | { readonly name: string };

/** Scopes that are needed on some resources. */
export interface Demand {
  /** Empty if the resource is found by the path. */
  readonly resources: readonly ResourceReference[];
  readonly scopes: readonly string[];
  readonly match: 'all' | 'any';
  /** Where `scopes` is empty: what a resource that has scopes must grant instead. */
  readonly ifScoped: readonly string[] | 'all' | undefined;
}

/** What a rule asks of one HTTP method. */
export interface MethodRule {
  readonly mode: EnforcementMode;
  /** Who passes without a permission, unless the entry yields to a narrower resource: anyone, or any valid token. */
  readonly opensTo: 'public' | 'token' | undefined;
  /** All must be met. */
  readonly demands: readonly Demand[];
  /** Every resource that the demands name. */
  readonly references: readonly ResourceReference[];
  /** Any valid token passes where no resource is found. */
  readonly admitsUnmapped: boolean;
  /** The method is unlisted, and `unlisted-methods` is `deny`. */
  readonly forbidden: boolean;
}

type MethodSettings = PathSettings['methods'][number];

const STRICTEST_FIRST = ['ENFORCING', 'PERMISSIVE', 'DISABLED'] as const;
const READING_METHODS = ['GET', 'HEAD', 'OPTIONS'];

function referencesOf(entries: readonly PathSettings[]): ResourceReference[] {
  return entries.flatMap(({ id, name }): ResourceReference[] => (id ? [{ id }] : name ? [{ name }] : []));
}

/** The entries of `paths` that have one pattern. Where they disagree, all must be satisfied. */
export class Rule {
  readonly pattern: Pattern;
  /** One for each entry: they may name their parameters differently. */
  readonly patterns: readonly Pattern[];
  readonly entries: readonly PathSettings[];
  readonly #settings: EnforcerSettings;
  #get: MethodRule | undefined;
  #otherMethods: Map<string, MethodRule> | undefined;

  constructor(entries: readonly PathSettings[], settings: EnforcerSettings) {
    // A fixed order, so that the order in the file never matters.
    this.entries = entries.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1));
    this.patterns = this.entries.map(({ path }) => checkedPattern(path));
    this.pattern = this.patterns[0] ?? checkedPattern('/*');
    this.#settings = settings;
  }

  /** The rule for a path that only the server knows. */
  static implicit(settings: EnforcerSettings): Rule {
    return new Rule(
      [
        {
          path: '/*',
          scopes: [],
          methods: [],
          'claim-information-point': {},
          'enforcement-mode': settings['enforcement-mode'],
        },
      ],
      settings,
    );
  }

  /** Whether some method of it is not public. */
  get enforced(): boolean {
    return this.entries.some((entry) =>
      [undefined, ...entry.methods].some((method) => this.#modeOf(entry, method) !== 'DISABLED'),
    );
  }

  forMethod(method: string): MethodRule {
    // Most rules see only GET, and so need no Map.
    const known = method === 'GET' ? this.#get : this.#otherMethods?.get(method);
    if (known) return known;
    const isListed = this.#lists(method);
    const isGet = method === 'HEAD' && !isListed && this.#settings['method-scopes'].HEAD === undefined;
    const rule = isGet ? this.forMethod('GET') : this.#compile(method, method === 'HEAD' && !isListed ? 'GET' : method);
    if (method === 'GET') this.#get = rule;
    else this.#otherMethods = (this.#otherMethods ?? new Map()).set(method, rule);
    return rule;
  }

  #lists(method: string): boolean {
    return this.entries.some((entry) => entry.methods.some((each) => each.method === method));
  }

  /** `method` goes by the entries for `listedAs`. */
  #compile(method: string, listedAs: string): MethodRule {
    const listed = this.#lists(listedAs);
    const applying = this.entries.flatMap((entry): [PathSettings, MethodSettings | undefined][] =>
      listed
        ? entry.methods.filter((each) => each.method === listedAs).map((each) => [entry, each])
        : [[entry, undefined]],
    );
    const modes = applying.map(([entry, settings]) => this.#modeOf(entry, settings));
    const mode = STRICTEST_FIRST.find((each) => modes.includes(each)) ?? 'ENFORCING';
    const demanding = applying.filter(([, settings]) => settings?.['scopes-enforcement-mode'] !== 'DISABLED');
    const opensTo = mode === 'DISABLED' ? 'public' : demanding.length === 0 ? 'token' : undefined;
    // An open method that yields to a resource on the server still needs something to ask for.
    const demands = (opensTo ? applying : demanding).map(([entry, settings]): Demand => {
      const { scopes, match } = this.#scopesOf(listedAs, entry, settings);
      const ifScoped = scopes.length ? undefined : this.#scopesIfScoped(method);
      return { resources: this.#resourcesOf(entry), scopes, match, ifScoped };
    });
    // An entry is there to guard its path, so the global mode does not excuse a missing resource.
    const admitsUnmapped =
      mode === 'PERMISSIVE' &&
      applying.every(([entry, settings]) => settings?.['enforcement-mode'] ?? entry['enforcement-mode']);
    const forbidden = !listed && this.#hasMethods() && this.#settings['unlisted-methods'] === 'deny';
    return {
      mode,
      opensTo,
      demands,
      references: demands.flatMap(({ resources }) => resources),
      admitsUnmapped,
      forbidden,
    };
  }

  #hasMethods(): boolean {
    return this.entries.some(({ methods }) => methods.length > 0);
  }

  #scopesIfScoped(method: string): Demand['ifScoped'] {
    const { 'method-scopes': byMethod, 'unlisted-methods': unlisted } = this.#settings;
    const scope = Object.hasOwn(byMethod, method) ? byMethod[method] : method === 'HEAD' ? byMethod.GET : undefined;
    if (scope !== undefined) return [scope];
    return unlisted === 'deny' && !this.#hasMethods() && !READING_METHODS.includes(method) ? 'all' : undefined;
  }

  #modeOf(entry: PathSettings, method: MethodSettings | undefined): EnforcementMode {
    return method?.['enforcement-mode'] ?? entry['enforcement-mode'] ?? this.#settings['enforcement-mode'];
  }

  /** An entry without methods speaks for every method; one without a name borrows the others'. */
  #resourcesOf(entry: PathSettings): ResourceReference[] {
    const named = referencesOf(this.entries.filter((other) => other === entry || other.methods.length === 0));
    return named.length ? named : referencesOf(this.entries);
  }

  #scopesOf(
    method: string,
    entry: PathSettings,
    settings: MethodSettings | undefined,
  ): Pick<Demand, 'scopes' | 'match'> {
    if (settings?.scopes)
      return { scopes: settings.scopes, match: settings['scopes-enforcement-mode'] === 'ANY' ? 'any' : 'all' };
    if (this.#settings['http-method-as-scope']) return { scopes: [method], match: 'all' };
    const scopes = entry.scopes.length ? entry.scopes : [...new Set(this.entries.flatMap((other) => other.scopes))];
    return { scopes, match: 'any' };
  }
}

export function compileRules(settings: EnforcerSettings): Rule[] {
  const byShape = new Map<string, PathSettings[]>();
  for (const entry of settings.paths) {
    const { shape } = checkedPattern(entry.path);
    byShape.set(shape, [...(byShape.get(shape) ?? []), entry]);
  }
  return [...byShape.values()].map((entries) => new Rule(entries, settings));
}
