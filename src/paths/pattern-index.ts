import { compareSpecificity, type Pattern } from './pattern.ts';
import { agreesInCase, type Reading } from './request-path.ts';

interface Entry {
  readonly pattern: Pattern;
}

/** One segment of some patterns. Most have a single child, and reading it in place spares a large tree a Map each. */
class Node<T> {
  firstKey: string | undefined;
  first: Node<T> | undefined;
  others: Map<string, Node<T>> | undefined;
  parameter: Node<T> | undefined;
  /** Exact patterns and templates that end here. */
  closed: readonly T[] | undefined;
  wildcard: readonly T[] | undefined;
  /** The suffixes of this directory, by extension. */
  suffixes: Map<string, readonly T[]> | undefined;
  longestExtension = 0;

  child(key: string): Node<T> | undefined {
    return this.others?.get(key) ?? (key === this.firstKey ? this.first : undefined);
  }

  addChild(key: string): Node<T> {
    const child = new Node<T>();
    if (this.first) this.others = (this.others ?? new Map()).set(key, child);
    else [this.firstKey, this.first] = [key, child];
    return child;
  }
}

const NONE: readonly never[] = [];

/** A tree of segments: a match follows the path, and never scans the patterns. */
export class PatternIndex<T extends Entry> {
  readonly #root = new Node<T>();

  add(entry: T): void {
    this.#change(entry.pattern, (entries) => entries.concat([entry]));
  }

  remove(entry: T): void {
    this.#change(entry.pattern, (entries) => entries.filter((other) => other !== entry));
  }

  /** The entries that share the winning pattern. */
  match(reading: Reading): readonly T[] {
    let best: readonly T[] = NONE;
    for (const entries of this.#collect(reading)) if (best === NONE || compare(entries, best) > 0) best = entries;
    return best;
  }

  /** Every entry that matches, the winners first. */
  matchAll(reading: Reading): T[] {
    return this.#collect(reading)
      .sort((a, b) => compare(b, a))
      .flat();
  }

  #collect(reading: Reading): (readonly T[])[] {
    const found: (readonly T[])[] = [];
    walk(this.#root, reading, 0, found);
    return found;
  }

  #change({ segments, kind, extension }: Pattern, change: (entries: readonly T[]) => T[]): void {
    let node = this.#root;
    for (const segment of segments) {
      if (segment.parameter === undefined) node = node.child(segment.key) ?? node.addChild(segment.key);
      else node = node.parameter ??= new Node();
    }
    if (kind === 'suffix') {
      node.suffixes = (node.suffixes ?? new Map()).set(extension, change(node.suffixes?.get(extension) ?? NONE));
      node.longestExtension = Math.max(node.longestExtension, extension.length);
    } else if (kind === 'wildcard') node.wildcard = change(node.wildcard ?? NONE);
    else node.closed = change(node.closed ?? NONE);
  }
}

function compare(a: readonly Entry[], b: readonly Entry[]): number {
  return a[0] && b[0] ? compareSpecificity(a[0].pattern, b[0].pattern) : 0;
}

function offer<T extends Entry>(entries: readonly T[] | undefined, reading: Reading, found: (readonly T[])[]): void {
  const fitting = reading.asciiCaseOnly ? entries?.filter(({ pattern }) => agreesInCase(pattern, reading)) : entries;
  if (fitting?.length) found.push(fitting);
}

function walk<T extends Entry>(node: Node<T>, reading: Reading, depth: number, found: (readonly T[])[]): void {
  const { keys } = reading;
  const key = keys[depth];
  offer(node.wildcard, reading, found);
  if (key === undefined) {
    offer(node.closed, reading, found);
    return;
  }
  if (node.suffixes) {
    const end = (keys[keys.length - 1] ?? '').slice(-node.longestExtension);
    for (let dot = end.indexOf('.'); dot >= 0; dot = end.indexOf('.', dot + 1))
      offer(node.suffixes.get(end.slice(dot)), reading, found);
  }
  const literal = node.child(key);
  if (literal) walk(literal, reading, depth + 1, found);
  if (node.parameter && key !== '') walk(node.parameter, reading, depth + 1, found);
}
