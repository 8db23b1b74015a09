import type { Resource, ResourceList } from '../client/resource-reader.ts';
import type { Reporter } from '../reporter.ts';
import { type Pattern, parsePattern } from './pattern.ts';
import { PatternIndex } from './pattern-index.ts';

/** A resource under one of its URIs. */
export interface Located {
  readonly pattern: Pattern;
  readonly resource: Resource;
}

const NONE: readonly never[] = [];

function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

function detach<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const rest = lists.get(key)?.filter((other) => other !== item);
  if (rest?.length) lists.set(key, rest);
  else lists.delete(key);
}

/** Resources from the server, by id, name and URI. */
export class ResourceIndex {
  /** The URIs that are not exact. */
  readonly patterns = new PatternIndex<Located>();
  readonly serverId: string | undefined;
  readonly #byId = new Map<string, Resource>();
  readonly #byName = new Map<string, Resource[]>();
  readonly #byShape = new Map<string, Located[]>();
  readonly #reporter: Reporter;

  constructor({ resources, serverId }: ResourceList, reporter: Reporter) {
    this.serverId = serverId;
    this.#reporter = reporter;
    for (const resource of resources) this.put(resource);
  }

  byId(id: string): Resource | undefined {
    return this.#byId.get(id);
  }

  /** Of any owner. */
  byName(name: string): readonly Resource[] {
    return this.#byName.get(name) ?? NONE;
  }

  /** The resource server's own. */
  ownByName(name: string): Resource | undefined {
    return this.#byName.get(name)?.find(({ ownerId }) => ownerId === this.serverId);
  }

  byShape(shape: string): readonly Located[] {
    return this.#byShape.get(shape) ?? NONE;
  }

  put(resource: Resource): void {
    this.remove(resource.id);
    this.#byId.set(resource.id, resource);
    append(this.#byName, resource.name, resource);
    for (const place of this.#placesOf(resource)) {
      append(this.#byShape, place.pattern.shape, place);
      if (place.pattern.kind !== 'exact') this.patterns.add(place);
    }
  }

  remove(id: string): void {
    const resource = this.#byId.get(id);
    if (!resource) return;
    this.#byId.delete(id);
    detach(this.#byName, resource.name, resource);
    const sharing = this.#placesOf(resource).flatMap(({ pattern }) => this.byShape(pattern.shape));
    for (const place of sharing.filter((each) => each.resource === resource)) {
      detach(this.#byShape, place.pattern.shape, place);
      if (place.pattern.kind !== 'exact') this.patterns.remove(place);
    }
  }

  #placesOf(resource: Resource): Located[] {
    return resource.uris.flatMap((uri) => {
      const pattern = parsePattern(uri);
      if (!('problem' in pattern)) return [{ pattern, resource }];
      const which = `The URI ${JSON.stringify(uri)} of the resource ${JSON.stringify(resource.name)}`;
      this.#reporter.warn('unusable-uri', `${which} guards nothing: it ${pattern.problem}.`);
      return [];
    });
  }
}
