// Runs script policies. `node:vm` gives them a scope of their own and a time limit; it is no sandbox.
import { readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { Script } from 'node:vm';
import type { Outcome } from '../../policy/model.ts';
import { failure, permitIf, unknown } from '../../policy/outcome.ts';

const TIME_LIMIT_MS = 1000;

/** Keycloak's script engine gives strings Java's methods too. */
const PRELUDE = [
  'String.prototype.equals = function (other) { return String(this) === other; };',
  'String.prototype.equalsIgnoreCase = function (other) { return this.toLowerCase() === String(other).toLowerCase(); };',
  'String.prototype.contains = String.prototype.includes;',
  'String.prototype.isEmpty = function () { return this.length === 0; };',
].join(' ');

export interface ScriptRun {
  readonly evaluation: object;
  /** The script's last word. */
  granted(): boolean;
  /** What the script asked for that only Keycloak has, if anything. */
  unsupported(): string | undefined;
  /** Notes such a request, and throws. */
  lack(what: string): never;
}

const describe = (error: unknown): string =>
  typeof error === 'object' && error !== null && 'message' in error ? String(error.message) : String(error);

export class ScriptLibrary {
  readonly #folder: string | undefined;
  readonly #prelude = new Script(PRELUDE);
  readonly #scripts = new Map<string, Script | string>();

  constructor(folder: string | undefined) {
    this.#folder = folder;
  }

  /** Reads and compiles the file. Returns why it cannot be run, if so. */
  load(file: string): string | undefined {
    const script = this.#scripts.get(file) ?? this.#compile(file);
    this.#scripts.set(file, script);
    return typeof script === 'string' ? script : undefined;
  }

  run(file: string, run: ScriptRun): Outcome {
    const script = this.#scripts.get(file) ?? `${file} is not loaded`;
    if (typeof script === 'string') return unknown(script);
    const scope = { $evaluation: run.evaluation, print: console.log };
    for (const name of ['Java', 'java', 'Packages', 'org'])
      Object.defineProperty(scope, name, { value: new Proxy({}, { get: () => run.lack('Java') }), writable: true });
    let thrown: Outcome | undefined;
    try {
      this.#prelude.runInNewContext(scope, { microtaskMode: 'afterEvaluate' });
      script.runInContext(scope, { timeout: TIME_LIMIT_MS });
    } catch (error) {
      if ((error as { code?: unknown } | null)?.code === 'ERR_SCRIPT_EXECUTION_TIMEOUT')
        return unknown(`${file} ran for more than ${TIME_LIMIT_MS} ms`);
      thrown = failure(`${file} threw: ${describe(error)}`);
    }
    // Checked even if nothing was thrown, since the script may have caught it and gone on.
    const unsupported = run.unsupported();
    if (unsupported) return unknown(`${file} uses ${unsupported}, which only Keycloak has`);
    return thrown ?? permitIf(run.granted());
  }

  #compile(file: string): Script | string {
    if (this.#folder === undefined) return `no folder of scripts is given for ${file}`;
    const path = join(this.#folder, file);
    if (!path.startsWith(join(this.#folder, sep))) return `${file} is outside ${this.#folder}`;
    let source: string;
    try {
      source = readFileSync(path, 'utf8');
    } catch {
      return `${path} cannot be read`;
    }
    try {
      return new Script(source, { filename: path });
    } catch (error) {
      return `${path} does not compile (${describe(error)})`;
    }
  }
}
