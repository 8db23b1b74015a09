import type { Resource, ResourceReader } from '../client/resource-reader.ts';
import type { Reporter } from '../reporter.ts';
import { RETRY_AFTER_MS, SharedCall } from '../util/shared-call.ts';
import { ResourceIndex } from './resource-index.ts';
import { type Limits, Snapshot } from './snapshot.ts';

export interface ListingOptions {
  reader: ResourceReader;
  reporter: Reporter;
  limits: Limits;
  /** In ms; 0 lists anew for each use, and -1 lists once. */
  lifespan: number;
}

/** A change that has not been read yet. */
interface Change {
  readonly tick: number;
  /** Undefined if any resource may have changed. */
  readonly nameOrId: string | undefined;
  /** The URIs that were written, if this instance wrote them. */
  readonly uris: readonly string[] | undefined;
}

/** An idle application stops asking after this many refreshes that nobody used; its next request waits for one. */
const IDLE_REFRESHES = 10;
/** Beyond this many changes at once, listing anew is cheaper than reading each. */
const MAX_SINGLE_READS = 50;
/** The most changes that are kept beside a listing, read or unread. */
const MAX_CHANGES = 1000;
/** A list that stands in for lookups may be this old, in ms, or older if listing would take over that share of the time. */
const RECENT_MS = 1000;
const LISTING_SHARE = 0.1;

/** The latest snapshot: listed once, refreshed in the background, and kept through outages. */
export class Listing {
  readonly #options: ListingOptions;
  readonly #lifespan: number;
  readonly #list = new SharedCall(() => this.#listNow());
  readonly #readChanges = new SharedCall(() => this.#readChangesNow());
  #snapshot: Snapshot | undefined;
  /** Orders changes and calls. A call answers for the ticks that came before it began. */
  #clock = 1;
  #wantedTick = 1;
  #listed = { tick: 0, startedAt: 0, endedAt: 0 };
  #unread: Change[] = [];
  /** By id, what was read since the listing began; without a resource if it is gone. */
  readonly #newer = new Map<string, { readonly tick: number; readonly resource?: Resource }>();
  #unusedRefreshes = 0;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: ListingOptions) {
    this.#options = options;
    this.#lifespan = options.lifespan < 0 ? Infinity : options.lifespan;
  }

  get loaded(): boolean {
    return this.#snapshot !== undefined;
  }

  /** The snapshot, unless something must be read first. */
  current(): Snapshot | undefined {
    this.#unusedRefreshes = 0;
    const isCurrent = this.#listed.tick >= this.#wantedTick && this.#unread.length === 0 && !this.#isOverdue();
    return isCurrent ? this.#snapshot : undefined;
  }

  /** Reads what is due. If that fails, the snapshot tells what is unread; with `insist`, it rejects instead. */
  async get(insist = false): Promise<Snapshot> {
    this.#unusedRefreshes = 0;
    if (this.#isOverdue()) this.#outdate();
    // Later changes are not waited for, or a steady stream of them would starve every request.
    const [now, wanted] = [this.#clock, this.#wantedTick];
    const unread = (): Change[] => this.#unread.filter(({ tick }) => tick <= now);
    // Twice, since the first round may join a call that began too early.
    for (let round = 0; round < 2; round++) {
      const changes = unread();
      const mustList =
        this.#listed.tick < wanted ||
        changes.length > MAX_SINGLE_READS ||
        changes.some(({ nameOrId }) => nameOrId === undefined);
      if (!mustList && changes.length === 0) break;
      const call = mustList ? this.#list : this.#readChanges;
      await (insist || this.#closed || !this.loaded ? call.run() : call.refresh());
    }
    return withUnread(this.#snapshot as Snapshot, unread());
  }

  /** In place of a lookup, which would see a resource that was made a moment ago: as new as can be afforded. */
  getRecent(insist: boolean): Promise<Snapshot> {
    const { tick, startedAt, endedAt } = this.#listed;
    const affordableAge = Math.max(RECENT_MS, (endedAt - startedAt) / LISTING_SHARE);
    if (tick >= this.#wantedTick && Date.now() - endedAt > affordableAge) this.#outdate();
    return this.get(insist);
  }

  /** A resource has changed. Without an argument, any may have. */
  changed(nameOrId?: string): void {
    const tick = ++this.#clock;
    if (nameOrId !== undefined && this.#unread.length < MAX_CHANGES)
      this.#unread.push({ tick, nameOrId, uris: this.#options.reader.urisWritten(nameOrId) });
    else {
      // The oldest stays a reason to wait for the requests that came after it.
      const ticks = [...this.#unread.slice(0, 1).map((change) => change.tick), tick];
      this.#unread = ticks.map((each) => ({ tick: each, nameOrId: undefined, uris: undefined }));
    }
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  #outdate(): void {
    this.#wantedTick = ++this.#clock;
  }

  /** Where no timer refreshes it. */
  #isOverdue(): boolean {
    return this.#lifespan === 0 || (this.#closed && Date.now() - this.#listed.startedAt >= this.#lifespan);
  }

  async #listNow(): Promise<void> {
    const { reader, reporter, limits } = this.#options;
    const [tick, startedAt] = [this.#clock, Date.now()];
    try {
      const snapshot = await Snapshot.read(reader, limits, reporter);
      this.#listed = { tick, startedAt, endedAt: Date.now() };
      this.#unread = this.#unread.filter((change) => change.tick > tick);
      for (const [id, read] of this.#newer) if (read.tick <= tick) this.#newer.delete(id);
      // The server's first resource may be among those that were read meanwhile.
      const earlierId = this.#newer.size ? this.#snapshot?.serverId : undefined;
      this.#publish(snapshot.with({ serverId: snapshot.serverId ?? earlierId }));
      this.#schedule(this.#lifespan);
    } catch (error) {
      if (this.loaded && !this.#closed) {
        reporter.warn('stale-resources', `The resources could not be refreshed. ${(error as Error).message}`);
        if (this.#lifespan < Infinity) this.#schedule(Math.min(this.#lifespan, RETRY_AFTER_MS));
      }
      throw error;
    }
  }

  async #readChangesNow(): Promise<void> {
    const { reader } = this.#options;
    const [tick, before] = [this.#clock, this.#snapshot as Snapshot];
    // Without a listing, lookups see each change.
    const keys = new Set(before.owners === 'nobody' ? [] : this.#unread.flatMap(({ nameOrId }) => nameOrId ?? []));
    const held = [...keys].flatMap((key) => heldAs(before, key));
    const found = (await Promise.all([...keys].map((key) => readAgain(reader, key, heldAs(before, key))))).flat();
    // Until the server owns a resource, nothing tells its resources from a user's.
    const serverId = before.serverId ?? (await reader.serverId());
    const snapshot = this.#snapshot as Snapshot;
    // A listing has overtaken this call.
    if (this.#listed.tick >= tick || snapshot.owners !== before.owners) return;

    for (const { id } of held) this.#newer.set(id, { tick });
    for (const resource of found)
      if (snapshot.owners === 'anyone' || resource.ownerId === serverId)
        this.#newer.set(resource.id, { tick, resource });
    this.#unread = this.#unread.filter((change) => change.tick > tick || change.nameOrId === undefined);
    this.#publish(snapshot.with({ serverId: snapshot.serverId ?? serverId }));
    if (this.#newer.size > MAX_CHANGES) this.#outdate();
  }

  #publish(snapshot: Snapshot): void {
    const resources = [...this.#newer.values()].flatMap(({ resource }) => resource ?? []);
    const newer = { index: new ResourceIndex(resources, this.#options.reporter), ids: new Set(this.#newer.keys()) };
    this.#snapshot = snapshot.with({ newer: newer.ids.size ? newer : undefined });
  }

  #schedule(delay: number): void {
    clearTimeout(this.#timer);
    if (delay === 0 || delay === Infinity || this.#closed) return;
    this.#timer = setTimeout(() => this.#refreshInBackground(delay), delay).unref();
  }

  #refreshInBackground(delay: number): void {
    if (this.#unusedRefreshes++ >= IDLE_REFRESHES) {
      this.#outdate();
      return;
    }
    // A listing that ends sets its own timer; this one covers an attempt that is turned down as too soon.
    this.#schedule(delay);
    void this.#list.refresh();
  }
}

function heldAs(snapshot: Snapshot, nameOrId: string): Resource[] {
  const byId = snapshot.byId(nameOrId);
  return [...(byId ? [byId] : []), ...snapshot.byName(nameOrId)];
}

async function readAgain(reader: ResourceReader, nameOrId: string, held: readonly Resource[]): Promise<Resource[]> {
  const byId = await reader.byId(nameOrId);
  const found = byId ? [byId] : await reader.byName(nameOrId, 'anyone');
  for (const { id, uris } of held) {
    if (found.some((resource) => resource.id === id)) continue;
    const resource = id === nameOrId ? undefined : await reader.byId(id);
    if (resource) found.push(resource);
    // One that is gone may have been made anew. Without its successor, its paths would fall to a wider rule.
    else for (const uri of uris) found.push(...(await reader.byUri(uri)));
  }
  return found;
}

function withUnread(snapshot: Snapshot, changes: readonly Change[]): Snapshot {
  if (changes.length === 0) return snapshot;
  const resources: Resource[] = [];
  for (const { nameOrId, uris } of changes) {
    const held = nameOrId === undefined ? [] : heldAs(snapshot, nameOrId);
    if (nameOrId === undefined || (!uris && held.length === 0)) return snapshot.with({ unread: 'anything' });
    resources.push(...held, { id: nameOrId, name: nameOrId, ownerId: '', uris: uris ?? [], scopes: [] });
  }
  return snapshot.with({ unread: new ResourceIndex(resources) });
}
