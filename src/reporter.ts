import { debuglog } from 'node:util';

/** Fits pino and `console`. */
export interface Logger {
  debug(message: string): void;
  warn(message: string): void;
}

/** For each code, so that warnings with names from outside can neither fill the memory nor silence the others. */
const MAX_WARNINGS = 20;

const nodeDebug = debuglog('keycloak-enforcer');

/** Where an instance tells people what is going on. Messages never hold a token, a secret or a claim's value. */
export class Reporter {
  readonly #logger: Logger | undefined;
  readonly #warned = new Map<string, Set<string>>();
  #closing = false;

  constructor(logger?: Logger) {
    this.#logger = logger;
  }

  /** Whether anyone reads `debug`. */
  get verbose(): boolean {
    return nodeDebug.enabled || this.#logger !== undefined;
  }

  debug(message: string): void {
    nodeDebug('%s', message);
    this.#log('debug', message);
  }

  /** What `close()` cuts short is no fault, so from now on only a loss is worth a warning. */
  close(): void {
    this.#closing = true;
  }

  /** Each message is given once. */
  warn(code: string, message: string): void {
    if (this.#closing && code !== 'event-lost') return;
    const given = this.#warned.get(code) ?? new Set();
    if (given.has(message) || given.size >= MAX_WARNINGS) return;
    this.#warned.set(code, given.add(message));
    if (this.#logger) this.#log('warn', `[${code}] ${message}`);
    else process.emitWarning(message, { type: 'KeycloakEnforcerWarning', code });
  }

  #log(level: keyof Logger, message: string): void {
    try {
      this.#logger?.[level](`keycloak-enforcer: ${message}`);
    } catch {
      // A broken logger must not change a decision, and there is nowhere left to report it.
    }
  }
}
