import { isAbsolute, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Config, partWith } from '../config/config.ts';
import { configError } from '../config/values.ts';
import { ConfigError, EnforcerError } from '../errors.ts';
import { isPromise, type MaybePromise } from '../util/async.ts';
import { importModule } from '../util/import-module.ts';
import { isObject, isStringList } from '../util/json.ts';
import { whenKnown } from './at-once.ts';
import type { ProviderFactory } from './provider.ts';

export type Factory = ProviderFactory;

export interface Registration {
  readonly factory: Factory;
  readonly properties: Record<string, unknown>;
}

export function isFactory(value: unknown): value is Factory {
  if (!isObject(value)) return false;
  const { name, create, dependsOn = [], order = 0 } = value;
  return (
    typeof name === 'string' &&
    name !== '' &&
    typeof create === 'function' &&
    isStringList(dependsOn) &&
    typeof order === 'number'
  );
}

/** Dependencies first; otherwise by `order`, then as given. */
export function inStartOrder(registrations: readonly Registration[]): Registration[] {
  const byName = new Map<string, Registration>();
  for (const registration of registrations.toSorted((a, b) => (a.factory.order ?? 0) - (b.factory.order ?? 0))) {
    const { name } = registration.factory;
    if (byName.has(name)) throw new ConfigError(`Two claim providers are named "${name}". Rename or remove one.`);
    byName.set(name, registration);
  }
  const ordered = new Set<Registration>();
  const visit = (name: string, dependants: readonly string[]): void => {
    const registration = byName.get(name);
    if (!registration)
      throw new ConfigError(`The claim provider "${dependants.at(-1)}" depends on "${name}", which is not registered.`);
    if (dependants.includes(name))
      throw new ConfigError(`Claim providers depend on each other in a cycle: ${[...dependants, name].join(' -> ')}.`);
    if (ordered.has(registration)) return;
    for (const dependency of registration.factory.dependsOn ?? []) visit(dependency, [...dependants, name]);
    ordered.add(registration);
  };
  for (const name of byName.keys()) visit(name, []);
  return [...ordered];
}

async function importFrom(directory: string, name: string): Promise<Record<string, unknown>> {
  if (name.startsWith('.') || isAbsolute(name)) return importModule(pathToFileURL(resolve(directory, name)).href);
  // webpack warns of an imported createRequire that it cannot follow.
  const { createRequire } = process.getBuiltinModule('node:module');
  let found: string;
  try {
    found = pathToFileURL(createRequire(join(directory, 'keycloak.json')).resolve(name)).href;
  } catch {
    // A package that only exports to `import` cannot be resolved from another folder.
    found = name;
  }
  return importModule(found);
}

/** The factories that the file's `providers` names. */
export async function loadModules(config: Config): Promise<Registration[]> {
  const { client, directory, origin } = partWith(config, 'providers');
  const loaded: Registration[] = [];
  for (const [index, { name, enabled, properties }] of client.providers.entries()) {
    if (!enabled) continue;
    const fault = (message: string): ConfigError =>
      configError(origin, [{ path: ['providers', index, 'name'], message }]);
    const module = await importFrom(directory, name).catch((cause: NodeJS.ErrnoException) => {
      throw Object.assign(
        fault(`cannot be loaded (${cause.code ?? cause.name}). Give a path from ${directory}, or a package`),
        { cause },
      );
    });
    const factory = [module.default, module].find(isFactory);
    if (!factory) throw fault('must have a factory, with a name and create(), as its default export');
    loaded.push({ factory, properties });
  }
  return loaded;
}

/** Initialises each factory once for an instance, however many tenants use it, and closes them in reverse. */
export class FactoryLifeCycle {
  /** Those from the `providers` option. */
  readonly given: readonly Registration[];
  readonly #keycloak: unknown;
  readonly #init = new Map<Factory, MaybePromise<void>>();
  readonly #postInit = new Map<Factory, MaybePromise<void>>();

  constructor(keycloak: unknown, factories: unknown = []) {
    if (!Array.isArray(factories) || !factories.every(isFactory))
      throw new ConfigError('The option "providers" must be a list of factories, each with a name and create().');
    this.given = factories.map((factory) => ({ factory, properties: {} }));
    this.#keycloak = keycloak;
  }

  /** After a failure, another call goes on where this one stopped. */
  start(ordered: readonly Registration[]): MaybePromise<void> {
    const keycloak = this.#keycloak;
    return inTurn([
      ...ordered.map(
        ({ factory, properties }) =>
          () =>
            once(this.#init, factory, () => factory.init?.({ keycloak, properties })),
      ),
      ...ordered.map(
        ({ factory }) =>
          () =>
            once(this.#postInit, factory, () => factory.postInit?.()),
      ),
    ]);
  }

  /** What closing takes, the last to start first. */
  closers(): (() => Promise<void>)[] {
    const started = [...this.#init].reverse();
    this.#init.clear();
    return started.map(
      ([factory, init]) =>
        () =>
          Promise.resolve(init).then(
            () => factory.close?.(),
            () => {},
          ),
    );
  }
}

/** Each step waits for the one before it, so all up to the first promise run, and throw, at once. */
function inTurn([first, ...rest]: readonly (() => MaybePromise<void>)[]): MaybePromise<void> {
  return first && whenKnown(first(), () => inTurn(rest));
}

/** Runs `step`, unless `done` has it as running or finished. */
function once(
  done: Map<Factory, MaybePromise<void>>,
  factory: Factory,
  step: () => MaybePromise<void>,
): MaybePromise<void> {
  const finish = (): void => void done.set(factory, undefined);
  const fail = (cause: unknown): never => {
    done.delete(factory);
    throw new EnforcerError('claim-provider-failed', `The claim provider "${factory.name}" failed to start.`, {
      cause,
    });
  };
  if (done.has(factory)) return done.get(factory);
  try {
    const result = step();
    done.set(factory, isPromise(result) ? Promise.resolve(result).then(finish, fail) : undefined);
  } catch (cause) {
    fail(cause);
  }
  return done.get(factory);
}
