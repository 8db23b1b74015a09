import { compareSpecificity, type Pattern } from './pattern.ts';
import { agreesInCase, type Reading } from './request-path.ts';

class Node<T> {
  literals: Map<string, Node<T>> | undefined;
  parameter: Node<T> | undefined;
  /** Exact patterns and templates that end here. */
  closed: T[] | undefined;
  /** Suffixes and the wildcard of this directory, by extension; the wildcard's is empty. */
  open: Map<string, T[]> | undefined;
  longestExtension = 0;
}

const NONE: readonly never[] = [];

/** A tree of segments: the cost of a match depends on the path, not on the number of patterns. */
export class PatternIndex<T extends { readonly pattern: Pattern }> {
  readonly #root = new Node<T>();

  add(entry: T): void {
    this.#slot(entry.pattern).push(entry);
  }

  remove(entry: T): void {
    const slot = this.#slot(entry.pattern);
    slot.splice(0, slot.length, ...slot.filter((other) => other !== entry));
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

  #slot({ segments, kind, extension }: Pattern): T[] {
    let node = this.#root;
    for (const segment of segments) {
      const next =
        (segment.parameter === undefined ? node.literals?.get(segment.key) : node.parameter) ?? new Node<T>();
      if (segment.parameter === undefined) node.literals = (node.literals ?? new Map()).set(segment.key, next);
      else node.parameter = next;
      node = next;
    }
    if (kind === 'exact' || kind === 'template') {
      node.closed ??= [];
      return node.closed;
    }
    const slot = node.open?.get(extension) ?? [];
    node.open = (node.open ?? new Map()).set(extension, slot);
    node.longestExtension = Math.max(node.longestExtension, extension.length);
    return slot;
  }
}

type Entries = readonly { readonly pattern: Pattern }[];

function compare([a]: Entries, [b]: Entries): number {
  return a && b ? compareSpecificity(a.pattern, b.pattern) : 0;
}

function offer<T extends Entries[number]>(entries: T[] | undefined, reading: Reading, found: (readonly T[])[]): void {
  const fitting = reading.asciiCaseOnly ? entries?.filter(({ pattern }) => agreesInCase(pattern, reading)) : entries;
  if (fitting?.length) found.push(fitting);
}

function walk<T extends Entries[number]>(
  node: Node<T>,
  reading: Reading,
  depth: number,
  found: (readonly T[])[],
): void {
  const { keys } = reading;
  const key = keys[depth];
  offer(node.open?.get(''), reading, found);
  if (key === undefined) {
    offer(node.closed, reading, found);
    return;
  }
  if (node.longestExtension > 0) {
    const end = (keys[keys.length - 1] ?? '').slice(-node.longestExtension);
    for (let dot = end.indexOf('.'); dot >= 0; dot = end.indexOf('.', dot + 1))
      offer(node.open?.get(end.slice(dot)), reading, found);
  }
  const literal = node.literals?.get(key);
  if (literal) walk(literal, reading, depth + 1, found);
  if (node.parameter && key !== '') walk(node.parameter, reading, depth + 1, found);
}
