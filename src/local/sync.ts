// Keeps the copy of the policies fresh, on a timer. No decision waits for it.
import { setTimeout as sleep } from 'node:timers/promises';
import * as z from 'zod';
import type { LocalSettings } from '../config/enforcer-schema.ts';
import { EnforcerError, KeycloakError } from '../errors.ts';
import type { Resource } from '../policy/model.ts';
import type { AdminApi } from './admin-api.ts';
import { Copy } from './copy.ts';
import { Reader, type Rules } from './reader.ts';
import { ADMIN_CLIENT, READ_ONLY_ROLES } from './rights.ts';

export interface Synced {
  readonly copy: Copy;
  /** No part of it was read before this time, in epoch ms. */
  readonly since: number;
}

export interface SyncParts {
  readonly admin: AdminApi;
  readonly settings: LocalSettings;
  /** The id of the resource server's client. Undefined while it owns no resource. */
  findServerId(): Promise<string | undefined>;
  /** One resource has changed, or without an argument the policies have. */
  onChange(resourceId?: string): void;
  /** A resource has been added, changed or deleted. */
  onResource(id: string): void;
  /** While this holds, no round is skipped. */
  isDisputed(): boolean;
  onSynced(synced: Synced): void;
  onFailure(error: EnforcerError): void;
}

const realm = z.object({ adminEventsEnabled: z.boolean().optional() });
const events = z.array(z.object({ id: z.string().optional(), time: z.number(), resourcePath: z.string().optional() }));
/** More than the newest, since a slow transaction's event arrives with an earlier time. */
const WATCHED_EVENTS = 5;

const MAX_READINGS = 3;
/** A hurried round waits this long, in ms, and ten times as long as the last one took. */
const SHORTEST_PAUSE_MS = 1000;

const lacksRights = (): EnforcerError =>
  new EnforcerError(
    'local-evaluation-rights',
    "Keycloak decides every question, since the policies may not be read. Give the client's service account the roles " +
      `${READ_ONLY_ROLES.join(' and ')} of ${ADMIN_CLIENT}.`,
  );

function failed(cause: unknown): EnforcerError {
  const why = cause instanceof EnforcerError ? ` ${cause.message}` : '';
  const message = `The policies could not be read, so Keycloak decides once they are older than "max-age".${why}`;
  return new EnforcerError('local-evaluation-sync', message, { cause });
}

export class Sync {
  current: Synced | undefined;
  /** Resolves when the first round has ended, however it went. */
  readonly first: Promise<void>;
  readonly #parts: SyncParts;
  #reader: Reader | undefined;
  #rules: Rules | undefined;
  #resources: ReadonlyMap<string, Resource> | undefined;
  /** The newest admin events from before `current` was read. Undefined if they cannot vouch for it. */
  #events: string | undefined;
  /** How long the last full round took, in ms. */
  #duration = 0;
  /** Undefined during a round. */
  #next: { readonly at: number; readonly timer: NodeJS.Timeout } | undefined;
  #closed = false;

  constructor(parts: SyncParts) {
    this.#parts = parts;
    this.first = this.#round();
  }

  /** The copy is in doubt, so it is read anew soon. With `thoroughly`, nothing of the earlier readings is believed. */
  hurry(thoroughly = false): void {
    if (thoroughly) this.#reader?.distrust();
    this.#events = undefined;
    const at = performance.now() + Math.max(SHORTEST_PAUSE_MS, this.#duration * 10);
    if (this.#next && at < this.#next.at) this.#schedule(at);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#next?.timer);
  }

  #schedule(at: number): void {
    clearTimeout(this.#next?.timer);
    if (this.#closed) return;
    this.#next = { at, timer: setTimeout(() => this.#round(), Math.max(at - performance.now(), 0)).unref() };
  }

  async #round(): Promise<void> {
    const { admin, settings, onFailure } = this.#parts;
    const startedAt = performance.now();
    this.#next = undefined;
    try {
      if (!(await this.#isUnchanged())) {
        await this.#readAnew();
        this.#duration = performance.now() - startedAt;
      }
    } catch (error) {
      const status = error instanceof KeycloakError ? error.status : undefined;
      this.#events = undefined;
      // The client may have been made anew, under another id.
      if (status === 404 || status === 403) this.#reader = await this.#readerFor().catch(() => this.#reader);
      if (status === 403) this.current = undefined;
      if (status === 403 && settings.scope) await admin.renewToken().catch(() => {});
      if (!this.#closed) onFailure(status === 403 ? lacksRights() : failed(error));
    }
    this.#schedule(startedAt + settings.refresh);
  }

  /** Whether admin events show no change, and the copy will last until the next round has ended. */
  async #isUnchanged(): Promise<boolean> {
    const { refresh, 'max-age': maxAge } = this.#parts.settings;
    if (!this.current || this.#events === undefined || this.#parts.isDisputed()) return false;
    if (Date.now() + 1.1 * refresh + 2 * this.#duration >= this.current.since + maxAge) return false;
    const newest = await this.#newestEvents();
    return newest !== undefined && newest === this.#events;
  }

  /** Undefined without `view-events`. */
  #newestEvents(): Promise<string | undefined> {
    const query = { max: String(WATCHED_EVENTS) };
    return this.#parts.admin.get(events, ['admin-events'], query).then(JSON.stringify, () => undefined);
  }

  async #readerFor(): Promise<Reader | undefined> {
    const serverId = await this.#parts.findServerId();
    if (serverId === this.#reader?.serverId) return this.#reader;
    return serverId === undefined ? undefined : new Reader(this.#parts.admin, serverId);
  }

  /** A torn reading can lack a veto, so a change is believed only if the rules are the same before and after. */
  async #readAnew(): Promise<void> {
    const { admin, onChange, onResource, onSynced } = this.#parts;
    this.#reader ??= await this.#readerFor();
    const reader = this.#reader;
    if (!reader) return;
    let since = Date.now();
    const { adminEventsEnabled } = await admin.get(realm, []);
    const newest = adminEventsEnabled ? await this.#newestEvents() : undefined;
    this.#events = undefined;

    let rules = await reader.rules(newest);
    for (let reading = 0; reading < MAX_READINGS; reading++) {
      const isNew = rules.fingerprint !== this.#rules?.fingerprint;
      if (isNew) {
        this.#rules = rules;
        this.current = undefined;
        onChange();
        // That ends whatever is from this millisecond too.
        await sleep(2);
        since = Date.now();
      }
      const earlier = this.#resources;
      const resources = await reader.resources(earlier);
      const changed = [...(earlier ?? [])].filter(([id, resource]) => resources.get(id) !== resource);
      for (const [id] of changed) onChange(id);
      const added = earlier ? [...resources].filter(([id]) => !earlier.has(id)) : [];
      for (const [id] of [...changed, ...added]) onResource(id);

      let copy = changed.length === 0 && resources.size === earlier?.size ? this.current?.copy : undefined;
      if (!copy) {
        const { fingerprint } = rules;
        rules = await reader.rules();
        if (rules.fingerprint !== fingerprint) continue;
        copy = await Copy.compile(rules, resources.values());
      }
      this.current = { copy, since };
      this.#resources = resources;
      this.#events = newest;
      return onSynced(this.current);
    }
    throw new EnforcerError('local-evaluation-sync', 'They changed during each reading.');
  }
}
