import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ConfigError } from '../errors.ts';
import { isObject } from '../util/json.ts';
import { type ClientSettings, clientSchema } from './client-schema.ts';
import { type EnforcerSettings, enforcerSchema } from './enforcer-schema.ts';
import { type KeyPath, substituteEnvironment } from './environment.ts';
import { ENFORCER_KEYS, splitSections } from './forms.ts';
import { readJsonFile } from './read-file.ts';
import { configError, formatKey, parse } from './values.ts';

/** The path of a keycloak.json, or its content. */
export type ConfigSource = string | URL | object;

/** One validated configuration. Settings keep the names that they have in the file. */
export interface Config {
  /** The file's path, or a name for an object, for messages. */
  readonly origin: string;
  /** What relative paths in the configuration start from. */
  readonly directory: string;
  readonly client: ClientSettings;
  readonly enforcer: EnforcerSettings;
  /** Where the enforcer's keys stand in the file; undefined if it has none. */
  readonly enforcerKey: KeyPath | undefined;
  /** Sentences about variables that are not set. */
  readonly warnings: readonly string[];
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

export function loadConfig(source: ConfigSource = 'keycloak.json', objectName = 'The configuration'): Config {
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
  const client = parse(clientSchema, sections.client, origin);
  // Java's adapters write -1 or 0 for "no limit"; here every call has one.
  if (client['socket-timeout-millis'] <= 0) client['socket-timeout-millis'] = DEFAULT_TIMEOUT_MS;
  return {
    origin,
    directory: path === undefined ? process.cwd() : dirname(path),
    client,
    enforcer: parse(enforcerSchema, withoutNulls(sections.enforcer ?? {}), origin, sections.enforcerKey),
    enforcerKey: sections.enforcer && sections.enforcerKey,
    warnings,
  };
}

/** For a key that is missing only once something needs it. */
export function missingKey(config: Config, key: string, advice: string): ConfigError {
  return new ConfigError([`${config.origin}: "${key}" is missing. ${advice}`, ...config.warnings].join('\n'));
}
