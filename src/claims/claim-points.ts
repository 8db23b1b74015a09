import { type Config, enforcerPlace } from '../config/config.ts';
import type { PathSettings } from '../config/enforcer-schema.ts';
import type { KeyPath } from '../config/environment.ts';
import { configError } from '../config/values.ts';
import { ConfigError } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';
import { SharedCall } from '../util/shared-call.ts';
import { adviseName } from '../util/spelling.ts';
import { askProvider, type ClaimPoint } from './ask-provider.ts';
import { readAll, whenKnown } from './at-once.ts';
import { Body } from './body.ts';
import { claimsProviderFactory } from './claims-provider.ts';
import { type Factory, type FactoryLifeCycle, inStartOrder, loadModules, type Registration } from './factories.ts';
import { type HttpProviderParts, httpProviderFactory } from './http-provider.ts';
import { overlayClaims } from './pushed-claims.ts';
import type { ClaimContext } from './request-view.ts';

export type { ClaimPoint };

type Block = Record<string, unknown>;

/** The entries of `paths` that share a pattern. */
interface Rule {
  readonly entries: readonly PathSettings[];
}

/** A provider's entry in a `claim-information-point` block. */
interface Use {
  readonly block: Block;
  readonly origin: string;
  readonly at: KeyPath;
  readonly factory: Factory;
  readonly settings: unknown;
}

const KEY = 'claim-information-point';
const NONE: readonly never[] = [];

/** Within a block, they come in the order of `factories`. */
function usesIn(config: Config, factories: readonly Factory[]): Use[] {
  const { enforcer } = config;
  const names = factories.map(({ name }) => name);
  // Entries may share one block, whose providers are then made once.
  const blocks = new Map([undefined, ...enforcer.paths].map((entry) => [(entry ?? enforcer)[KEY], entry]));
  return [...blocks].flatMap(([block, entry]) => {
    if (Object.keys(block).length === 0) return [];
    const { origin, path } = enforcerPlace(config, KEY, entry);
    const at = (name: string): KeyPath => [...path, name];
    const stray = Object.keys(block).find((name) => !names.includes(name));
    if (stray !== undefined)
      throw configError(origin, [
        { path: at(stray), message: `is not a registered claim provider. ${adviseName(stray, names)}` },
      ]);
    return factories
      .filter(({ name }) => Object.hasOwn(block, name))
      .map((factory) => ({ block, origin, at: at(factory.name), factory, settings: block[factory.name] }));
  });
}

/** The use, with its settings as the factory's schema gives them. */
function validate(use: Use): MaybePromise<Use> {
  const schema = use.factory.configSchema;
  if (!schema) return use;
  return whenKnown(schema['~standard'].validate(use.settings), (result) => {
    if (!result.issues) return { ...use, settings: result.value };
    const issues = result.issues.map(({ path = [], message }) => ({
      path: [...use.at, ...path.map((key) => (typeof key === 'object' ? key.key : key))],
      message,
    }));
    throw configError(use.origin, issues);
  });
}

/** One tenant's claim information points: checked and made once, then resolved for each request. */
export class ClaimPoints {
  readonly #config: Config;
  readonly #lifeCycle: FactoryLifeCycle;
  readonly #builtIn: readonly Factory[];
  readonly #byBlock = new Map<Block, readonly ClaimPoint[]>();
  readonly #byRule = new Map<Rule, readonly ClaimPoint[]>();
  #starting: SharedCall<void> | undefined;
  #started = false;

  constructor(config: Config, lifeCycle: FactoryLifeCycle, http: HttpProviderParts) {
    this.#config = config;
    this.#lifeCycle = lifeCycle;
    this.#builtIn = [claimsProviderFactory, httpProviderFactory(http)];
  }

  get started(): boolean {
    return this.#started;
  }

  /** Throws at once for whatever can be known without waiting. A start that failed is tried again by the next call. */
  start(): MaybePromise<void> {
    if (this.#started) return;
    if (this.#starting) return this.#starting.run();
    let attempt: MaybePromise<void> | undefined = this.#start();
    if (!attempt) return;
    this.#starting = new SharedCall(async () => {
      const first = attempt;
      attempt = undefined;
      await (first ?? this.#start());
    });
    return this.#starting.run();
  }

  /** The global points, then the rule's. Only once started. */
  pointsOf(rule: Rule | undefined): readonly ClaimPoint[] {
    const global = this.#byBlock.get(this.#config.enforcer['claim-information-point']) ?? NONE;
    if (!rule) return global;
    let points = this.#byRule.get(rule);
    if (!points) {
      points = [
        ...global,
        ...rule.entries.flatMap((entry) => this.#byBlock.get(entry['claim-information-point']) ?? NONE),
      ];
      this.#byRule.set(rule, points);
    }
    return points;
  }

  /** Runs the providers side by side. A later one wins by name. */
  resolve(points: readonly ClaimPoint[], context: ClaimContext): MaybePromise<Map<string, readonly string[]>> {
    const { facts, maxBodyBytes } = context;
    let body: Body | undefined;
    const sharedBody = (): Body | undefined => {
      if (facts && !facts.isBodiless) body ??= new Body(facts, maxBodyBytes);
      return body;
    };
    const asking = readAll(points, (point) => askProvider(point, context, sharedBody));
    return whenKnown(asking, (results) => {
      const claims = new Map<string, readonly string[]>();
      for (const [index, { source }] of points.entries()) overlayClaims(claims, results[index], source);
      return claims;
    });
  }

  /** What closing takes, the last to be made first. */
  closers(): (() => MaybePromise<void>)[] {
    const points = [...this.#byBlock.values()].flat().reverse();
    return points.map(
      ({ provider }) =>
        () =>
          provider.close?.(),
    );
  }

  #start(): MaybePromise<void> {
    const config = this.#config;
    if (!config.client.providers.some(({ enabled }) => enabled)) return this.#startWith(NONE);
    return loadModules(config).then((modules) => this.#startWith(modules));
  }

  /** Checks every use, then starts the factories, and only then makes their providers. */
  #startWith(modules: readonly Registration[]): MaybePromise<void> {
    const builtIn = this.#builtIn.map((factory) => ({ factory, properties: {} }));
    const ordered = inStartOrder([...builtIn, ...this.#lifeCycle.given, ...modules]);
    const custom = ordered.filter(({ factory }) => !this.#builtIn.includes(factory));
    const factories = ordered.map(({ factory }) => factory);
    const checking = readAll(usesIn(this.#config, factories), validate);
    return whenKnown(checking, (uses) => whenKnown(this.#lifeCycle.start(custom), () => this.#createAll(uses)));
  }

  #createAll(uses: readonly Use[]): void {
    for (const { block } of uses) {
      if (this.#byBlock.has(block)) continue;
      const points = uses.filter((use) => use.block === block).map((use) => this.#create(use));
      this.#byBlock.set(block, points);
    }
    this.#started = true;
  }

  #create({ factory, settings }: Use): ClaimPoint {
    const source = `The claim provider "${factory.name}"`;
    const provider = factory.create(settings);
    if (typeof provider?.resolve !== 'function')
      throw new ConfigError(`${source} must return { resolve } from create().`);
    const defaultTimeout = this.#config.client['socket-timeout-millis'];
    return { source, provider, isCustom: !this.#builtIn.includes(factory), defaultTimeout };
  }
}
