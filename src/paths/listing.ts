import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { Reporter } from '../reporter.ts';
import type { MaybePromise } from '../util/async.ts';
import { RETRY_AFTER_MS, SharedCall } from '../util/shared-call.ts';
import { ResourceIndex } from './resource-index.ts';

export interface ListingOptions {
  reader: ResourceReader;
  reporter: Reporter;
  owner: 'server' | 'anyone';
  limit: number;
  /** In ms; 0 lists anew for each use, and -1 lists once. */
  lifespan: number;
}

/** An idle application stops asking after this many refreshes that nobody used; its next request waits for one. */
const IDLE_REFRESHES = 10;

/** Beyond this many changed resources, listing anew is cheaper than reading each. */
const MAX_RECHECKS = 50;

/** A list that stands in for lookups may be this old, in ms, or older if listing would take over that share of the time. */
const RECENT_MS = 1000;
const LISTING_SHARE = 0.1;

/** The server's resources: listed once, refreshed in the background, and kept through outages. */
export class Listing {
  readonly #options: ListingOptions;
  readonly #list = new SharedCall(() => this.#listNow());
  readonly #recheck = new SharedCall(() => this.#recheckNow());
  /** Undefined before the first listing, and when there are more resources than the limit. */
  #index: ResourceIndex | undefined;
  /** Counts the reasons to list. A listing answers those that came before it began. */
  #wanted = 1;
  #listed = 0;
  #listedAt = 0;
  #listingTook = 0;
  #changedIds = new Set<string>();
  #changedDuringListing: Set<string> | undefined;
  #rechecking = false;
  #unusedRefreshes = 0;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: ListingOptions) {
    this.#options = options;
  }

  /** Whether it has been listed at all. */
  get loaded(): boolean {
    return this.#listed > 0;
  }

  /** Undefined means that there are too many resources to hold. */
  get(): MaybePromise<ResourceIndex | undefined> {
    this.#unusedRefreshes = 0;
    return this.#listed === this.#wanted && !this.#hasChanges() ? this.#index : this.#catchUp();
  }

  /** In place of a lookup, which would see a resource that was made a moment ago: as new as can be afforded. */
  getRecent(): MaybePromise<ResourceIndex | undefined> {
    const affordableAge = Math.max(RECENT_MS, this.#listingTook / LISTING_SHARE);
    if (this.#listed === this.#wanted && Date.now() - this.#listedAt > affordableAge) this.outdate();
    return this.get();
  }

  /** What is held, without waiting. */
  peek(): ResourceIndex | undefined {
    return this.#index;
  }

  /** The next use waits for a new listing, if the server gives one. */
  outdate(): void {
    this.#wanted++;
  }

  /** The next use reads this resource again. */
  changed(id: string): void {
    this.#changedDuringListing?.add(id);
    if (this.#index) this.#changedIds.add(id);
    if (this.#changedIds.size <= MAX_RECHECKS) return;
    this.#changedIds.clear();
    this.outdate();
  }

  /** The ids that `nameOrId` stands for, as far as is known. */
  idsOf(nameOrId: string): string[] {
    return this.#index?.byId(nameOrId) ? [nameOrId] : (this.#index?.byName(nameOrId).map(({ id }) => id) ?? []);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #hasChanges(): boolean {
    return this.#changedIds.size > 0 || this.#rechecking;
  }

  async #catchUp(): Promise<ResourceIndex | undefined> {
    const wanted = this.#wanted;
    if (!this.loaded) await this.#list.run();
    // Twice, since the first round may join a call that began before the change.
    for (let round = 0; round < 2 && this.#listed < wanted; round++) await this.#list.refresh();
    for (let round = 0; round < 2 && this.#hasChanges(); round++) await this.#recheck.refresh();
    return this.#index;
  }

  async #listNow(): Promise<void> {
    const { reader, reporter, owner, limit, lifespan } = this.#options;
    const answering = this.#wanted;
    const startedAt = Date.now();
    const changedMeanwhile = new Set<string>();
    this.#changedDuringListing = changedMeanwhile;
    try {
      const list = await reader.list(owner, limit);
      this.#index = list && new ResourceIndex(list, reporter);
      this.#listed = answering;
      this.#listedAt = Date.now();
      this.#listingTook = this.#listedAt - startedAt;
      this.#changedIds = list ? changedMeanwhile : new Set();
      this.#schedule(lifespan);
    } catch (error) {
      if (this.loaded) {
        reporter.warn('stale-resources', `The resources could not be refreshed. ${(error as Error).message}`);
        this.#schedule(Math.min(lifespan, RETRY_AFTER_MS));
      }
      throw error;
    } finally {
      this.#changedDuringListing = undefined;
    }
  }

  #schedule(delay: number): void {
    clearTimeout(this.#timer);
    if (delay < 0 || this.#closed) return;
    if (delay === 0) this.outdate();
    else this.#timer = setTimeout(() => this.#refreshInBackground(delay), delay).unref();
  }

  #refreshInBackground(delay: number): void {
    if (this.#unusedRefreshes++ >= IDLE_REFRESHES) {
      this.outdate();
      return;
    }
    // A listing that ends sets its own timer; this one covers an attempt that is turned down as too soon.
    this.#schedule(delay);
    void this.#list.refresh();
  }

  async #recheckNow(): Promise<void> {
    const { owner } = this.#options;
    const index = this.#index;
    const ids = [...this.#changedIds];
    this.#changedIds.clear();
    this.#rechecking = true;
    try {
      const found = await Promise.all(ids.map((id) => this.#readAgain(id)));
      for (const id of ids) index?.remove(id);
      for (const resource of found.flat())
        if (owner === 'anyone' || resource.ownerId === index?.serverId) index?.put(resource);
      // Until the server owns a resource, nothing tells its resources from a user's.
      if (index && index.serverId === undefined) await this.#listAnew();
    } catch (error) {
      for (const id of ids) this.#changedIds.add(id);
      throw error;
    } finally {
      this.#rechecking = false;
    }
  }

  /** A resource that is gone may have been made anew. Without its successor, its paths would fall to a wider rule. */
  async #readAgain(id: string): Promise<Resource[]> {
    const { reader } = this.#options;
    const resource = await reader.byId(id);
    if (resource) return [resource];
    const uris = this.#index?.byId(id)?.uris.filter((uri) => uri.trim() !== '') ?? [];
    return (await Promise.all(uris.map((uri) => reader.byUri(uri)))).flat();
  }

  async #listAnew(): Promise<void> {
    const wanted = ++this.#wanted;
    while (this.#listed < wanted) await this.#list.run();
  }
}
