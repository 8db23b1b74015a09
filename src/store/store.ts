import type { GrantedPermission } from '../decision/permission.ts';
import type { Reporter } from '../reporter.ts';

/** What every instance must learn. `scope` stands for one tenant's realm and client; times are epoch ms. */
export type StoreEvent =
  /** Ends the cached decisions that match all of the given members. */
  | { type: 'invalidate'; at: number; scope?: string; subject?: string; resource?: string }
  /** Ends the tokens issued up to `at` for a session or a subject, or the one token with that hash. */
  | { type: 'logout'; at: number; scope: string; by: 'session' | 'subject' | 'token'; id: string }
  /** Ends the tokens issued before `at`. */
  | { type: 'not-before'; at: number; scope: string };

export interface SharedQuestion {
  /** A hash of the tenant, token, audience, resources, scopes and claims. */
  readonly key: string;
  readonly scope: string;
  readonly subject: string | undefined;
  /** The id and the name of each resource, by which an invalidation may name it. */
  readonly resources: readonly string[];
}

export interface SharedAnswer {
  /** Without the pushed claims, which may hold a token. */
  readonly entries: readonly GrantedPermission[];
  /** When Keycloak was asked. */
  readonly askedAt: number;
  /** Not to be kept past this time, which may be over already. */
  readonly expiresAt: number;
}

export interface StoreListener {
  apply(event: StoreEvent): void;
  /** Events may have been missed, so everything cached must go. */
  reset(): void;
  readonly reporter: Pick<Reporter, 'warn' | 'debug'>;
}

/** State that several instances share, behind each one's memory. Make one with `keycloak-enforcer/redis`. */
export interface SharedStore {
  /** Called once, by the instance that is given the store. It must not wait or throw. */
  open(listener: StoreListener): void;
  /** Settles when the logouts and not-before times from before the start are applied, or cannot be had. Never rejects. */
  ready(): Promise<void>;
  /** Tells the other instances; this one has applied the event already. */
  publish(event: StoreEvent): Promise<void>;
  /** Another instance's answer, or else that of `ask`, which is then shared. Rejects only if `ask` does. */
  share(question: SharedQuestion, ask: () => Promise<SharedAnswer>): Promise<SharedAnswer>;
  close(): Promise<void>;
}
