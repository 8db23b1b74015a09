import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type ParseArgsConfig, parseArgs } from 'node:util';
import { type Factory, isFactory } from '../claims/factories.ts';
import type { ConfigSource } from '../config/config.ts';
import { closestName } from '../util/spelling.ts';
import type { Terminal } from './terminal.ts';

export interface Command {
  readonly usage: string;
  /** Resolves to the exit code. */
  run(args: string[], terminal: Terminal): Promise<number>;
}

/** The command line is at fault. A message never repeats a value, which may be a secret in the wrong place. */
export class UsageError extends Error {}

type Options = NonNullable<ParseArgsConfig['options']>;
type Parsed<T extends Options> = ReturnType<typeof parseArgs<{ options: T; allowPositionals: true }>>;

export function readArguments<T extends Options>(args: string[], options: T, maxPositionals: number): Parsed<T> {
  const seen = new Set<string>();
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName } = token;
    if (!Object.hasOwn(options, name)) {
      const meant = closestName(name, Object.keys(options));
      throw new UsageError(`There is no option ${rawName}.${meant ? ` Did you mean --${meant}?` : ''}`);
    }
    if (seen.has(name) && !options[name]?.multiple) throw new UsageError(`--${name} is given twice.`);
    seen.add(name);
  }
  let parsed: Parsed<T>;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  if (parsed.positionals.length > maxPositionals) throw new UsageError('There are too many arguments.');
  return parsed;
}

/** `--config`, which may be repeated, as the option `config` may be a list. */
export const CONFIG_OPTION = { config: { type: 'string', multiple: true } } as const;

export const configOf = (files: readonly string[] = []): ConfigSource | undefined =>
  files.length > 1 ? files : files[0];

/** Where `init` puts the file of that name. */
export const besideConfig = (config: string | undefined, name: string): string => join(dirname(config ?? '.'), name);

/** The factories that `--provider` names: each module's default export, or else all of its exports that are one. */
export async function importProviders(files: readonly string[] = []): Promise<Factory[]> {
  const factories: Factory[] = [];
  for (const file of files) {
    const module: Record<string, unknown> = await import(pathToFileURL(resolve(file)).href).catch(
      (error: NodeJS.ErrnoException) => {
        throw new UsageError(`--provider: ${file} cannot be loaded (${error.code ?? error.name}).`);
      },
    );
    const found = isFactory(module.default) ? [module.default] : Object.values(module).filter(isFactory);
    if (found.length === 0) throw new UsageError(`--provider: ${file} exports no factory with a name and create().`);
    factories.push(...found);
  }
  return factories;
}
