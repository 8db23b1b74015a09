import { PARAMETER_KEY, type Pattern, SEPARATOR, type Segment } from '../config/pattern.ts';
import { compareSpecificity, matches } from './pattern.ts';
import type { Reading } from './request-path.ts';

/** Nodes by how a text must start and end. A search tries each pair of lengths, not each node. */
class Affixes<T> {
  readonly #nodes = new Map<string, Node<T>>();
  readonly #lengths = new Map<string, readonly [start: number, end: number]>();

  nodeFor(start: string, end: string): Node<T> {
    this.#lengths.set(`${start.length} ${end.length}`, [start.length, end.length]);
    return nodeIn(this.#nodes, start + SEPARATOR + end);
  }

  fitting(text: string): Node<T>[] {
    const found: Node<T>[] = [];
    for (const [start, end] of this.#lengths.values()) {
      if (start + end > text.length) continue;
      const node = this.#nodes.get(text.slice(0, start) + SEPARATOR + text.slice(text.length - end));
      if (node) found.push(node);
    }
    return found;
  }
}

interface Node<T> {
  fixed?: Map<string, Node<T>>;
  parameter?: Node<T>;
  /** Segments that are fixed in part. */
  mixed?: Affixes<T>;
  /** The suffixes of this directory, by extension. */
  suffixes?: Affixes<T>;
  /** The patterns that end here. */
  entries?: T[];
}

function nodeIn<T>(nodes: Map<string, Node<T>>, key: string): Node<T> {
  const node = nodes.get(key) ?? {};
  nodes.set(key, node);
  return node;
}

function childFor<T>(node: Node<T>, { key, names }: Segment): Node<T> {
  if (!names) {
    node.fixed ??= new Map();
    return nodeIn(node.fixed, key);
  }
  if (key === PARAMETER_KEY) {
    node.parameter ??= {};
    return node.parameter;
  }
  node.mixed ??= new Affixes();
  const texts = key.split(PARAMETER_KEY);
  return names.length
    ? node.mixed.nodeFor(texts[0] ?? '', texts.at(-1) ?? '')
    : node.mixed.nodeFor(key.slice(0, -1), '');
}

/** A tree of segments. A search follows the path to the few patterns that could match, and tries only those. */
export class PatternIndex<T extends { readonly pattern: Pattern }> {
  readonly #root: Node<T> = {};

  add(entry: T): void {
    const { segments, extension } = entry.pattern;
    let node = segments.reduce(childFor<T>, this.#root);
    if (extension) {
      node.suffixes ??= new Affixes();
      node = node.suffixes.nodeFor('', extension);
    }
    if (node.entries) node.entries.push(entry);
    else node.entries = [entry];
  }

  /** Every entry that matches, the winners first. */
  matchAll(reading: Reading): T[] {
    const found: T[] = [];
    this.#collect(this.#root, reading, 0, found);
    return found.length > 1 ? found.sort((a, b) => compareSpecificity(b.pattern, a.pattern)) : found;
  }

  #collect(node: Node<T>, reading: Reading, depth: number, found: T[]): void {
    if (node.entries) for (const entry of node.entries) if (matches(entry.pattern, reading)) found.push(entry);
    const key = reading.keys[depth];
    if (key === undefined) return;
    const fixed = node.fixed?.get(key);
    if (fixed) this.#collect(fixed, reading, depth + 1, found);
    if (node.parameter) this.#collect(node.parameter, reading, depth + 1, found);
    if (node.mixed) for (const child of node.mixed.fitting(key)) this.#collect(child, reading, depth + 1, found);
    if (node.suffixes)
      for (const leaf of node.suffixes.fitting(reading.keys.at(-1) ?? '')) this.#collect(leaf, reading, depth, found);
  }
}
