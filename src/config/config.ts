import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { ConfigError } from '../errors.ts';
import { isObject } from '../util/json.ts';
import { adviseName } from '../util/spelling.ts';
import { type ClientSettings, clientSchema } from './client-schema.ts';
import { type EnforcerSettings, enforcerSchema, type PathSettings } from './enforcer-schema.ts';
import { type KeyPath, substituteEnvironment } from './environment.ts';
import { CLIENT_KEYS, ENFORCER_KEYS, splitSections } from './forms.ts';
import type { ConfigLiteral } from './literal.ts';
import { readJsonFile } from './read-file.ts';
import { configError, formatKey, parse } from './values.ts';

/** The path of a keycloak.json, its content, or a list of those that together make one configuration. */
export type ConfigSource = string | URL | ConfigLiteral | readonly (string | URL | ConfigLiteral)[];

interface Settings {
  /** The file's path, or a name for an object, for messages. Of a list, all of them. */
  readonly origin: string;
  /** What relative paths start from. Of a list, the first file's; `partWith` tells each key's. */
  readonly directory: string;
  readonly client: ClientSettings;
  readonly enforcer: EnforcerSettings;
  /** Where the enforcer's keys stand in the file; undefined if it has none. */
  readonly enforcerKey: KeyPath | undefined;
  /** Sentences about variables that are not set. */
  readonly warnings: readonly string[];
}

/** One file or object. */
interface Part extends Settings {
  /** The keys of the client and of the enforcer that it sets. No name is both. */
  readonly given: readonly string[];
}

/** One validated configuration. Settings keep the names that they have in the file. */
export interface Config extends Settings {
  /** What it was made from, if that was a list. */
  readonly parts?: readonly Part[];
}

const DEFAULT_TIMEOUT_MS = 5000;

/** Java's serialiser writes `null` for a key that is not set. A provider's own configuration is left as it is. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isObject(value)) return value;
  const present = Object.entries(value).filter(([, member]) => member !== null);
  return Object.fromEntries(
    present.map(([key, member]) => [key, key === 'claim-information-point' ? member : withoutNulls(member)]),
  );
}

function loadPart(source: unknown, objectName: string, inList = false): Part {
  const path = source instanceof URL ? fileURLToPath(source) : typeof source === 'string' ? resolve(source) : undefined;
  const origin = path ?? objectName;
  const content = path === undefined ? source : readJsonFile(path);
  if (!isObject(content)) throw new ConfigError(`${origin} must be an object, written in { }, or the path of a file.`);

  const warnings: string[] = [];
  const file = substituteEnvironment({ ...content }, (name, key) => {
    const message = `uses the variable ${name}, which is not set. Set it, or write \${env.${name}:fallback}`;
    // An empty piece of a path or claim would silently change what is guarded. Elsewhere it means "not given".
    if (key.some((part) => ENFORCER_KEYS.includes(String(part)))) throw configError(origin, [{ path: key, message }]);
    warnings.push(`${origin}: "${formatKey(key)}" ${message}.`);
  });
  const sections = splitSections(file as typeof content, origin);
  // Alone, such a file fails for its missing realm. In a list, it would be passed over.
  if (inList && !sections.enforcer && !Object.keys(content).some((key) => CLIENT_KEYS.includes(key))) {
    const [unknown] = Object.keys(content);
    if (unknown)
      throw configError(origin, [
        { path: [unknown], message: `is not read, nor is any other key here. ${adviseName(unknown, ENFORCER_KEYS)}` },
      ]);
  }
  const client = parse(clientSchema, sections.client, origin);
  // Java's adapters write -1 or 0 for "no limit"; here every call has one.
  if (client['socket-timeout-millis'] <= 0) client['socket-timeout-millis'] = DEFAULT_TIMEOUT_MS;
  const enforcer = withoutNulls(sections.enforcer ?? {}) as object;
  return {
    origin,
    directory: path === undefined ? process.cwd() : dirname(path),
    client,
    enforcer: parse(enforcerSchema, enforcer, origin, sections.enforcerKey),
    enforcerKey: sections.enforcer && sections.enforcerKey,
    warnings,
    given: [
      ...Object.keys(sections.client),
      ...Object.entries(enforcer).flatMap(([key, value]) => (value === undefined ? [] : key)),
    ],
  };
}

/** Nothing overrides, since the value that lost could be the one that guards. Only `paths` add up. */
function mergeSection<Section extends object>(parts: readonly Part[], sectionOf: (part: Part) => Section): Section {
  const givers = new Map<string, Part>();
  const merged = { ...sectionOf(parts[0] as Part) };
  for (const part of parts)
    for (const [key, value] of Object.entries(sectionOf(part))) {
      if (!part.given.includes(key) || key === 'paths') continue;
      const earlier = givers.get(key);
      if (earlier && !isDeepStrictEqual(value, merged[key as keyof Section]))
        throw configError(part.origin, [
          { path: [key], message: `has another value in ${earlier.origin}. Keep it in one of the two` },
        ]);
      givers.set(key, earlier ?? part);
      merged[key as keyof Section] = value;
    }
  return merged;
}

function loadList(sources: readonly unknown[], name: string): Config {
  if (sources.length === 0) throw new ConfigError(`${name} is an empty list. Give at least one file or object.`);
  const parts = Array.from(sources, (source, index) => loadPart(source, `${name}[${index}]`, true));
  const { directory } = parts[0] as Part;
  return {
    origin: parts.map(({ origin }) => origin).join(' and '),
    directory,
    client: mergeSection(parts, ({ client }) => client),
    enforcer: {
      ...mergeSection(parts, ({ enforcer }) => enforcer),
      paths: parts.flatMap(({ enforcer }) => enforcer.paths),
    },
    enforcerKey: parts.find(({ enforcerKey }) => enforcerKey)?.enforcerKey,
    warnings: parts.flatMap(({ warnings }) => warnings),
    parts,
  };
}

const derived = new WeakMap<object, Config>();

/** A source that loads as `config`, for a tool that has changed a loaded one. Paths and messages keep their file. */
export function derivedConfig(config: Config): ConfigSource {
  const source = {};
  derived.set(source, config);
  return source;
}

export function loadConfig(source: ConfigSource = 'keycloak.json', objectName = 'The configuration'): Config {
  const known = typeof source === 'object' && derived.get(source);
  if (known) return known;
  return Array.isArray(source) ? loadList(source, objectName) : loadPart(source, objectName);
}

/** The file or object that sets a key of the client or the enforcer, such as `credentials.jwt.key`. */
export function partWith(config: Config, key: string): Settings {
  return config.parts?.find(({ given }) => given.includes(key.replace(/\..*/, ''))) ?? config;
}

/** For a fault that shows after loading. `key` is one of the client's. */
export function keyFault(config: Config, key: string, message: string): ConfigError {
  return configError(partWith(config, key).origin, [{ path: [key], message }]);
}

/** Where a key of the enforcer is written, or a key of one `entry` of its `paths`. */
export function enforcerPlace(config: Config, key: string, entry?: PathSettings): { origin: string; path: KeyPath } {
  const owner = entry && config.parts?.find(({ enforcer }) => enforcer.paths.includes(entry));
  const { origin, enforcer, enforcerKey = [] } = owner ?? partWith(config, key);
  return { origin, path: [...enforcerKey, ...(entry ? ['paths', enforcer.paths.indexOf(entry)] : []), key] };
}

/** For a key that is missing only once something needs it. */
export function missingKey(config: Config, key: string, advice: string): ConfigError {
  const place =
    key === 'credentials' ? " A client's secret is in the console, under Clients > the client > Credentials." : '';
  const isUnset = config.warnings.some((warning) => warning.includes(`"${key}`));
  const why = isUnset ? ', since a variable is not set. Set it.' : `. ${advice}`;
  return new ConfigError([`${config.origin}: "${key}" is missing${why}${place}`, ...config.warnings].join('\n'));
}

export function clientIdOf(config: Config): string {
  const { resource } = config.client;
  if (resource === undefined) throw missingKey(config, 'resource', "Add this application's client id.");
  return resource;
}
