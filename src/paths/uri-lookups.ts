import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { EnforcerSettings } from '../config/enforcer-schema.ts';
import type { Reporter } from '../reporter.ts';
import { Lookups } from './lookups.ts';
import { foldAsciiCase, type Reading } from './request-path.ts';
import { ResourceIndex } from './resource-index.ts';
import { withOwnsName } from './resource-names.ts';
import { MAX_LISTED, type Snapshot } from './snapshot.ts';

/** The width of Keycloak's column. */
const MAX_URI_LENGTH = 255;

export interface Found {
  readonly index: ResourceIndex;
  /** Epoch ms. */
  readonly expiresAt: number;
}

/** The usual ways to write a path into a URI. A listing finds all others. */
function spellings({ values }: Reading): string[] {
  return [
    ...new Set(
      [String, encodeURI, encodeURIComponent].map((spell) => `/${values.map((value) => spell(value)).join('/')}`),
    ),
  ];
}

/** Asks the server about one path. Each method gives undefined once the caller has used up its budget. */
export class UriLookups {
  readonly #reader: ResourceReader;
  readonly #reporter: Reporter;
  readonly #lookups: Lookups<{ index: ResourceIndex; hit: boolean }>;

  constructor(reader: ResourceReader, settings: EnforcerSettings, reporter: Reporter) {
    this.#reader = reader;
    this.#reporter = reporter;
    this.#lookups = new Lookups(settings, { duringOutage: settings['decision-cache']['stale-if-error'] });
  }

  /** The resources, of any owner, whose exact URI is the reading in some letter case. */
  async exact(reading: Reading, snapshot: Snapshot, caller: string | undefined): Promise<Found | undefined> {
    const uris = spellings(reading)
      .flatMap((uri) => (uri === '/' ? [uri] : [uri, `${uri}/`]))
      .filter((uri) => uri.length <= MAX_URI_LENGTH);
    if (uris.length === 0) return { index: new ResourceIndex([]), expiresAt: Infinity };
    return this.#lookUp(`exact ${foldAsciiCase(uris.join(' '))}`, uris, false, snapshot, caller);
  }

  /** Where there are too many resources to list: those that the server itself matches with the reading. */
  matching(reading: Reading, snapshot: Snapshot, caller: string | undefined): Promise<Found | undefined> {
    const warning = `The resource server has over ${MAX_LISTED} resources, so Keycloak matches each new path.`;
    this.#reporter.warn('too-many-resources', `${warning} Write the URIs with patterns in lower case.`);
    const path = `/${reading.values.map(encodeURIComponent).join('/')}`;
    // The server's patterns mind letter case, and its suffixes hide the wildcard of a directory.
    const lastSegment = path.lastIndexOf('/');
    const withoutSuffix = path.slice(0, lastSegment) + path.slice(lastSegment).replaceAll('.', '-');
    const probes = [...new Set([path, withoutSuffix].flatMap((probe) => [probe, probe.toLowerCase()]))];
    return this.#lookUp(`pattern ${path}`, probes, true, snapshot, caller);
  }

  clear(): void {
    this.#lookups.clear();
  }

  async #lookUp(
    key: string,
    uris: string[],
    orPattern: boolean,
    snapshot: Snapshot,
    caller?: string,
  ): Promise<Found | undefined> {
    const named = (resource: Resource): Resource | Promise<Resource> =>
      snapshot.owners === 'nobody' && !snapshot.isOwn(resource) ? withOwnsName(this.#reader, resource) : resource;
    const call = async (): Promise<{ index: ResourceIndex; hit: boolean }> => {
      const answers = await Promise.all(uris.map((uri) => this.#reader.byUri(uri, orPattern)));
      const resources = await Promise.all(
        [...new Map(answers.flat().map((each) => [each.id, each])).values()].map(named),
      );
      // A wildcard answers to any number of made-up paths, so finding one proves nothing.
      const hit = resources.some((resource) => resource.uris.some((uri) => uris.includes(uri)));
      return { index: new ResourceIndex(resources, this.#reporter), hit };
    };
    const found = await this.#lookups.find({ key, caller, call, isHit: ({ hit }) => hit });
    return found && { index: found.index, expiresAt: this.#lookups.expiryOf(key, found) };
  }
}
