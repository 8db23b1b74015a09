import type { Resource } from '../client/resource-reader.ts';
import { type Pattern, parsePattern } from '../config/pattern.ts';
import type { Reporter } from '../reporter.ts';
import { guessPatterns } from './guess.ts';
import { PatternIndex } from './pattern-index.ts';
import type { Reading } from './request-path.ts';

/** A resource under one of its URIs. */
export interface Located {
  readonly pattern: Pattern;
  readonly resource: Resource;
  /** The URI is not a pattern, and this is what it may mean. */
  readonly guessed: boolean;
}

const NONE: readonly never[] = [];

function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

export function placesOf(resource: Resource, reporter?: Reporter): Located[] {
  return resource.uris.flatMap((uri): Located[] => {
    const pattern = parsePattern(uri);
    if (!('problem' in pattern)) return [{ pattern, resource, guessed: false }];
    const guesses = guessPatterns(uri);
    const which = `The URI ${JSON.stringify(uri)} of the resource ${JSON.stringify(resource.name)}`;
    const effect = guesses.length ? 'opens no path, and is needed wherever it might apply' : 'guards nothing';
    reporter?.warn('unusable-uri', `${which} ${effect}: it ${pattern.problem}.`);
    return guesses.map((guess) => ({ pattern: guess, resource, guessed: true }));
  });
}

/** Some resources, by id, name and URI. It never changes. */
export class ResourceIndex {
  readonly resources: readonly Resource[];
  readonly #byId = new Map<string, Resource>();
  readonly #byName = new Map<string, Resource[]>();
  readonly #exact = new Map<string, Located[]>();
  readonly #patterns = new PatternIndex<Located>();

  constructor(resources: readonly Resource[], reporter?: Reporter) {
    this.resources = resources;
    for (const resource of resources) {
      this.#byId.set(resource.id, resource);
      append(this.#byName, resource.name, resource);
      for (const place of placesOf(resource, reporter))
        if (place.pattern.kind === 'exact' && !place.guessed) append(this.#exact, place.pattern.shape, place);
        else this.#patterns.add(place);
    }
  }

  byId(id: string): Resource | undefined {
    return this.#byId.get(id);
  }

  /** Of any owner. */
  byName(name: string): readonly Resource[] {
    return this.#byName.get(name) ?? NONE;
  }

  /** The exact URIs of that shape. */
  exactly(shape: string): readonly Located[] {
    return this.#exact.get(shape) ?? NONE;
  }

  /** All other URIs that match, the winners first. */
  matching(reading: Reading): readonly Located[] {
    return this.#patterns.matchAll(reading);
  }
}
