import type { Config } from '../config/config.ts';
import type { PathSettings } from '../config/enforcer-schema.ts';
import type { KeyPath } from '../config/environment.ts';
import { configError } from '../config/values.ts';
import { ConfigError, EnforcerError, Refusal } from '../errors.ts';
import { isPromise, type MaybePromise, within } from '../util/async.ts';
import { SharedCall } from '../util/shared-call.ts';
import { adviseName } from '../util/spelling.ts';
import { all, chain, run, type Steps, wait } from '../util/steps.ts';
import { claimsProviderFactory } from './claims-provider.ts';
import { type Factory, type FactoryLifeCycle, inStartOrder, loadModules } from './factories.ts';
import { type HttpProviderParts, httpProviderFactory } from './http-provider.ts';
import type { ClaimInformationPointProvider } from './provider.ts';
import { overlayClaims } from './pushed-claims.ts';
import { type ClaimContext, RequestView } from './request-view.ts';

/** One configured use of a provider. */
export interface ClaimPoint {
  /** For messages. */
  readonly source: string;
  readonly provider: ClaimInformationPointProvider;
}

type Block = Record<string, unknown>;

/** The entries of `paths` that share a pattern. */
interface Rule {
  readonly entries: readonly PathSettings[];
}

const NONE: readonly never[] = [];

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

  /** Throws at once for whatever can be known without waiting. A start that failed is tried again by the next call. */
  start(): MaybePromise<void> {
    if (this.#started) return;
    if (this.#starting) return this.#starting.run();
    let attempt: MaybePromise<void> | undefined = run(this.#start());
    if (!attempt) return;
    this.#starting = new SharedCall(async () => {
      const first = attempt;
      attempt = undefined;
      await (first ?? run(this.#start()));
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
    return chain(
      all(points, (point) => this.#resolveOne(point, context)),
      (results) => {
        const claims = new Map<string, readonly string[]>();
        for (const [index, { source }] of points.entries()) overlayClaims(claims, results[index], source);
        return claims;
      },
    );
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

  #resolveOne({ source, provider }: ClaimPoint, context: ClaimContext): MaybePromise<unknown> {
    const request = new RequestView(context);
    // A custom provider's error may hold anything, so it goes into the cause only.
    const fail = (cause: unknown): never => {
      throw cause instanceof EnforcerError
        ? cause
        : new EnforcerError('claim-provider-failed', `${source} threw an error.`, { cause });
    };
    let claims: unknown;
    try {
      claims = provider.resolve(request);
    } catch (cause) {
      fail(cause);
    }
    if (!isPromise(claims)) return claims;
    const timeout = provider.timeout ?? this.#config.client['socket-timeout-millis'];
    return within(claims, timeout, () => {
      RequestView.abort(request);
      if (context.facts?.awaitingBody)
        throw new Refusal(408, 'body-timeout', `The body took over ${timeout} ms to arrive.`);
      throw new EnforcerError('claim-provider-timeout', `${source} took over ${timeout} ms.`);
    }).catch(fail);
  }

  *#start(): Steps<void> {
    const config = this.#config;
    const modules = config.client.providers.some(({ enabled }) => enabled) ? yield* wait(loadModules(config)) : NONE;
    const builtIn = this.#builtIn.map((factory) => ({ factory, properties: {} }));
    const ordered = inStartOrder([...builtIn, ...this.#lifeCycle.given, ...modules]);
    const factories = ordered.map(({ factory }) => factory);

    const { enforcer, enforcerKey = [] } = config;
    const owners = [
      { owner: enforcer, at: enforcerKey },
      ...enforcer.paths.map((owner, index) => ({ owner, at: [...enforcerKey, 'paths', index] })),
    ];
    const checked = new Map<Block, (() => ClaimPoint)[]>();
    for (const { owner, at } of owners) {
      const block = owner['claim-information-point'];
      if (Object.keys(block).length)
        checked.set(block, yield* this.#check(block, [...at, 'claim-information-point'], factories));
    }
    yield* this.#lifeCycle.start(ordered.filter(({ factory }) => !this.#builtIn.includes(factory)));
    for (const [block, makers] of checked)
      if (!this.#byBlock.has(block))
        this.#byBlock.set(
          block,
          makers.map((make) => make()),
        );
    this.#started = true;
  }

  /** Validates one block. Its providers are made later, since a factory may not be used before its init. */
  *#check(block: Block, at: KeyPath, factories: readonly Factory[]): Steps<(() => ClaimPoint)[]> {
    const { origin } = this.#config;
    const names = factories.map(({ name }) => name);
    for (const name of Object.keys(block).filter((each) => !names.includes(each)))
      throw configError(origin, [
        { path: [...at, name], message: `is not a registered claim provider. ${adviseName(name, names)}` },
      ]);

    const makers: (() => ClaimPoint)[] = [];
    for (const factory of factories.filter(({ name }) => Object.hasOwn(block, name))) {
      const value = block[factory.name];
      const result = yield* wait(factory.configSchema?.['~standard'].validate(value) ?? { value, issues: undefined });
      if (result.issues) {
        const keysOf = (path: (typeof result.issues)[number]['path'] = []): KeyPath =>
          path.map((key) => (typeof key === 'object' ? key.key : key));
        throw configError(
          origin,
          result.issues.map(({ path, message }) => ({ path: [...at, factory.name, ...keysOf(path)], message })),
        );
      }
      makers.push(() => {
        const source = `The claim provider "${factory.name}"`;
        const provider = factory.create(result.value);
        if (typeof provider?.resolve !== 'function')
          throw new ConfigError(`${source} must return { resolve } from create().`);
        return { source, provider };
      });
    }
    return makers;
  }
}
