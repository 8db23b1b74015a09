import type { ResourceReader } from '../client/resource-reader.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import { EnforcerError } from '../errors.ts';
import type { Reporter } from '../reporter.ts';
import { type Steps, wait } from '../util/steps.ts';
import { Listing } from './listing.ts';
import { Lookups } from './lookups.ts';
import { foldAsciiCase } from './pattern.ts';
import type { Reading } from './request-path.ts';
import { type Located, ResourceIndex } from './resource-index.ts';

/** Lazy loading holds no more resources than this. */
export const MAX_LISTED = 10_000;

/** The width of Keycloak's column. */
const MAX_URI_LENGTH = 255;

export function tooManyLookups(): EnforcerError {
  return new EnforcerError('too-many-lookups', 'The caller has asked for too many resources that do not exist.');
}

/** A URI on the server may be written with or without escapes. */
function spellings(values: readonly string[]): string[] {
  const plain = `/${values.join('/')}`;
  const escaped = `/${values.map(encodeURIComponent).join('/')}`;
  return [...new Set([plain, escaped])];
}

/** What the server has under which URI. */
export class Catalog {
  /** The resource server's own resources. */
  readonly owned: Listing;
  /** Every owner's. It also stands in for lookups once a caller has made too many. */
  readonly everything: Listing;
  readonly #reader: ResourceReader;
  readonly #reporter: Reporter;
  readonly #lookups: Lookups<{ index: ResourceIndex; hit: boolean }>;
  #nothing: ResourceIndex | undefined;

  /** With `complete`, every resource is held, however many there are. */
  constructor(reader: ResourceReader, settings: EnforcerSettings, reporter: Reporter, complete: boolean) {
    const { lifespan, 'max-entries': maxEntries } = settings['path-cache'];
    // Under lazy loading the list does the work of cached lookups, so switching those off reaches it too.
    const common = { reader, reporter, lifespan: maxEntries === 0 && settings['lazy-load-paths'] ? 0 : lifespan };
    this.everything = new Listing({ ...common, owner: 'anyone', limit: complete ? Infinity : MAX_LISTED });
    this.owned = complete ? this.everything : new Listing({ ...common, owner: 'server', limit: MAX_LISTED });
    this.#reader = reader;
    this.#reporter = reporter;
    this.#lookups = new Lookups(settings, { duringOutage: settings['decision-cache']['stale-if-error'] });
  }

  /** For a search that has no listing and needs no pattern. */
  get nothing(): ResourceIndex {
    this.#nothing ??= new ResourceIndex({ resources: [], serverId: undefined }, this.#reporter);
    return this.#nothing;
  }

  /** Where there are too many resources to list: those that the server itself matches with the reading. */
  *matchOnServer({ values }: Reading, caller: string | undefined): Steps<ResourceIndex> {
    const warning = `The resource server has over ${MAX_LISTED} resources, so Keycloak matches each new path.`;
    this.#reporter.warn('too-many-resources', `${warning} Write the URIs with patterns in lower case.`);
    const path = spellings(values).at(-1) ?? '/';
    // The server's patterns mind letter case, and its suffixes hide the wildcard of a directory.
    const withoutSuffix = path.replace(/\.(?=[^/]*$)/g, '-');
    const probes = [...new Set([path, withoutSuffix].flatMap((probe) => [probe, probe.toLowerCase()]))];
    const index = yield* this.#lookUp(`pattern ${path}`, probes, true, caller);
    if (!index) throw tooManyLookups();
    return index;
  }

  /** The resources, of any owner, whose exact URI is these segments in some letter case. */
  *lookUpExact(values: readonly string[], shape: string, caller: string | undefined): Steps<readonly Located[]> {
    const withSlash = (uri: string): string[] => (uri === '/' ? [uri] : [uri, `${uri}/`]);
    const uris = spellings(values)
      .flatMap(withSlash)
      .filter((uri) => uri.length <= MAX_URI_LENGTH);
    if (uris[0] === undefined) return [];
    const index =
      (yield* this.#lookUp(`exact ${foldAsciiCase(uris.join(' '))}`, uris, false, caller)) ??
      (yield* wait(this.everything.getRecent()));
    if (!index) throw tooManyLookups();
    return index.byShape(shape);
  }

  /** A resource was changed, or turned out to be gone. Without an argument, any may have been. */
  forget(nameOrId?: string): void {
    this.#lookups.clear();
    for (const listing of new Set([this.owned, this.everything])) {
      const known = nameOrId === undefined ? [] : listing.idsOf(nameOrId);
      if (known.length === 0 && nameOrId !== undefined && looksLikeId(nameOrId)) known.push(nameOrId);
      if (known.length === 0) listing.outdate();
      for (const id of known) listing.changed(id);
    }
  }

  close(): void {
    this.owned.close();
    this.everything.close();
  }

  *#lookUp(key: string, uris: string[], orPattern: boolean, caller?: string): Steps<ResourceIndex | undefined> {
    const call = async (): Promise<{ index: ResourceIndex; hit: boolean }> => {
      const resources = (await Promise.all(uris.map((uri) => this.#reader.byUri(uri, orPattern)))).flat();
      // A wildcard answers to any number of made-up paths, so finding one proves nothing.
      const hit = resources.some((resource) => resource.uris.some((uri) => uris.includes(uri)));
      return { index: new ResourceIndex({ resources, serverId: undefined }, this.#reporter), hit };
    };
    return (yield* wait(this.#lookups.find({ key, caller, call, isHit: ({ hit }) => hit })))?.index;
  }
}

export function looksLikeId(text: string): boolean {
  return /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);
}
