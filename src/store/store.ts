import type { GrantedPermission } from '../permissions.ts';
import type { Reporter } from '../reporter.ts';

/** What every instance must learn. `scope` stands for one tenant's realm and client; times are epoch ms. */
export type StoreEvent =
  /** Ends the cached decisions that match all of the given members. `at` is always by this instance's clock. */
  | { type: 'invalidate'; at: number; scope?: string; subject?: string; resource?: string }
  /**
   * Ends the tokens issued up to `at` for a session or a subject, or the one token with that hash.
   * Up to `until`, some of them could still be used or refreshed.
   */
  | { type: 'logout'; at: number; scope: string; by: 'session' | 'subject' | 'token'; id: string; until?: number }
  /** Ends the tokens issued before `at`. */
  | { type: 'not-before'; at: number; scope: string };

export type Revocation = Exclude<StoreEvent, { type: 'invalidate' }>;

export interface SharedAnswer {
  readonly entries: readonly GrantedPermission[];
  /** By this instance's clock, and no later than when Keycloak was asked. */
  readonly askedAt: number;
}

export interface SharedQuestion {
  /** Tells the question from every other. It holds the token and the claims, so it must never leave the process. */
  readonly identity: string;
  readonly scope: string;
  readonly subject: string | undefined;
  /** Every id and name by which an invalidation may mean this answer. */
  resourcesOf(answer: SharedAnswer): readonly (string | undefined)[];
  /** Until when this instance would use the answer; a time that is over if it would not. */
  expiryOf(answer: SharedAnswer): number;
}

/** How long the answer to a refresh is waited for, in ms, though no request waits as long. */
export const REFRESH_LIMIT_MS = 30_000;

export interface RefreshResult {
  /** It holds tokens. */
  readonly text: string;
  /** Until when it is kept, in epoch ms. */
  readonly expiresAt: number;
}

export interface Refresh {
  /** Stands for the refresh token. It opens the result, so it must never reach the store. */
  readonly identity: string;
  /** After this many ms without a result, the call may have been lost. */
  readonly overdue: number;
  run(): Promise<RefreshResult>;
  /** True only if the server says that the token can still be used. Never rejects. */
  isUnspent(): Promise<boolean>;
  abort(): Promise<void>;
}

export interface SharedRefreshes {
  readonly available: boolean;
  /** Another instance's result, or else that of `run`, which is then shared. */
  once(refresh: Refresh): Promise<RefreshResult>;
  /** Keeps a result for no more than `ms` from now. */
  release(identity: string, ms: number): void;
}

export interface StoreListener {
  /** An event that has just happened. */
  apply(event: StoreEvent): void;
  /** An event from before anything that is cached. */
  remember(event: StoreEvent): void;
  /** Events may have been missed, so everything cached must go. */
  reset(): void;
  /** What this instance knows, for a store that has lost its data. */
  revocations(): Iterable<Revocation>;
  readonly reporter: Pick<Reporter, 'warn' | 'debug'>;
}

/** State that several instances share, behind each one's memory. Make one with `keycloak-enforcer/redis`. */
export interface SharedStore {
  /** Called once, by the instance that is given the store. It must not wait. */
  open(listener: StoreListener): void;
  /** Settles when the logouts and not-before times from before the start are applied, or cannot be had. Never rejects. */
  ready(): Promise<void>;
  /** Passes on an event, which this one has applied already. Rejects if that takes long, and keeps trying. */
  publish(event: StoreEvent): Promise<void>;
  /** Another instance's answer, or else that of `ask`, which is then shared. Rejects only if `ask` does. */
  share(question: SharedQuestion, ask: () => Promise<SharedAnswer>): Promise<SharedAnswer>;
  /** Whether this is the first use of a DPoP proof, which is then remembered for `ms`. Rejects if it cannot tell. */
  spend?(proof: string, ms: number): Promise<boolean>;
  /** Without it, each instance refreshes by itself. */
  readonly refreshes?: SharedRefreshes;
  close(): Promise<void>;
}
