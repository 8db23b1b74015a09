import type { Pattern } from '../config/pattern.ts';
import { Refusal } from '../errors.ts';
import type { Reporter } from '../reporter.ts';
import type { PathRules } from './path-rules.ts';
import { isClosed, matchesSegment } from './pattern.ts';
import type { Reading } from './request-path.ts';
import { placesOf } from './resource-index.ts';
import type { Snapshot } from './snapshot.ts';

/** A mount path with a parameter gives any number of prefixes. */
const MAX_PREFIXES = 20;

/** A catch-all does not count: it is what decides when all other patterns miss. */
function startsWith(pattern: Pattern, prefix: Reading): boolean {
  const shared = pattern.segments.slice(0, prefix.keys.length);
  if (shared.length < (isClosed(pattern) ? prefix.keys.length : 1)) return false;
  return shared.every((segment, position) => matchesSegment(segment, prefix, position));
}

/** Warns once if the patterns seem to be written relative to the place where the enforcer is mounted. */
export class Mounts {
  readonly #rules: PathRules;
  readonly #reporter: Reporter;
  readonly #seen = new Set<string>();
  #unchecked: string[] = [];
  #warned = false;

  constructor(rules: PathRules, reporter: Reporter) {
    this.#rules = rules;
    this.#reporter = reporter;
  }

  /** Whether the prefix is new, and waits for `check`. */
  note(prefix: string): boolean {
    if (prefix === '' || this.#warned || this.#seen.size >= MAX_PREFIXES || this.#seen.has(prefix)) return false;
    this.#seen.add(prefix);
    this.#unchecked.push(prefix);
    return true;
  }

  /** Does nothing while the server's URIs are rules and not known. */
  check(snapshot: Snapshot | undefined): void {
    const { includesServer, rules } = this.#rules;
    if (this.#unchecked.length === 0 || (includesServer && (snapshot?.owners ?? 'nobody') === 'nobody')) return;
    const places = includesServer ? (snapshot?.resources.flatMap((resource) => placesOf(resource)) ?? []) : [];
    const patterns = [...rules, ...places].map(({ pattern }) => pattern);
    const stray = this.#unchecked.find((prefix) => this.#isStray(prefix, patterns));
    this.#unchecked = [];
    if (stray === undefined) return;
    this.#warned = true;
    const problem = `The enforcer is mounted under ${JSON.stringify(stray.slice(0, 100))}, and no pattern starts with that.`;
    this.#reporter.warn(
      'unmatched-mount',
      `${problem} Patterns match the whole path: add the prefix, or set "context-path".`,
    );
  }

  #isStray(prefix: string, patterns: readonly Pattern[]): boolean {
    try {
      const reading = this.#rules.belowContext(prefix);
      return !reading || (reading.keys.length > 0 && !patterns.some((pattern) => startsWith(pattern, reading)));
    } catch (error) {
      // The request gets 400, and says nothing of the mount.
      if (error instanceof Refusal) return false;
      throw error;
    }
  }
}
