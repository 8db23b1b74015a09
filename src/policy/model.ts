// What an evaluation reads. Everything here is plain data, or a lookup that the caller answers from memory.
import type { JavaPattern } from './java-regex.ts';

export type Strategy = 'UNANIMOUS' | 'AFFIRMATIVE' | 'CONSENSUS';
export type EnforcementMode = 'ENFORCING' | 'PERMISSIVE' | 'DISABLED';
export type Attributes = ReadonlyMap<string, readonly string[]>;

export interface Resource {
  readonly id: string;
  readonly name: string;
  readonly type?: string | undefined;
  /** A user's id, or the resource server's. */
  readonly ownerId: string;
  readonly ownerManagedAccess: boolean;
  readonly scopes: readonly string[];
  readonly uris: readonly string[];
  readonly attributes: Readonly<Record<string, readonly string[]>>;
}

export interface Role {
  /** Absent for a realm role. */
  readonly clientId?: string | undefined;
  readonly name: string;
}

export type TimeField = 'year' | 'month' | 'dayMonth' | 'hour' | 'minute';

/** Something that a policy names and that may well exist, but could not be looked up. */
export type Unresolved = null;

export interface Requirement<Item> {
  readonly item: Item | Unresolved;
  readonly required: boolean;
}

export type Rule =
  | { readonly kind: 'user'; readonly userIds: readonly string[] }
  | { readonly kind: 'role'; readonly roles: readonly Requirement<Role>[]; readonly fetchRoles: boolean }
  | { readonly kind: 'client'; readonly clientIds: readonly (string | Unresolved)[] }
  | { readonly kind: 'client-scope'; readonly scopes: readonly Requirement<string>[] }
  | {
      readonly kind: 'group';
      readonly groups: readonly { path: string | Unresolved; extendChildren: boolean }[];
      readonly claim: string | undefined;
    }
  | { readonly kind: 'time'; readonly limits: Readonly<Record<string, string>> }
  | { readonly kind: 'regex'; readonly claim: string; readonly pattern: JavaPattern; readonly pushed: boolean }
  | { readonly kind: 'aggregate'; readonly strategy: Strategy; readonly policies: readonly Policy[] }
  | { readonly kind: 'always' }
  | { readonly kind: 'script'; readonly file: string }
  | { readonly kind: 'unsupported'; readonly reason: string };

export interface Policy {
  readonly name: string;
  /** Keycloak's name for the type, such as `role` or `script-limits.js`. */
  readonly type: string;
  readonly negative: boolean;
  readonly rule: Rule;
}

export interface Permission {
  readonly name: string;
  /** `uma` is what an owner set up, by a share or a `uma-policy`. */
  readonly type: 'resource' | 'scope' | 'uma';
  readonly strategy: Strategy;
  readonly resourceIds: readonly string[];
  readonly resourceType?: string | undefined;
  readonly scopes: readonly string[];
  readonly policies: readonly Policy[];
}

/** A request for access that the owner has granted. */
export interface Share {
  readonly resourceId: string;
  readonly requesterId: string;
  readonly scope?: string | undefined;
}

export interface ResourceServerSettings {
  /** The id of the client, which is also the `ownerId` of its own resources. */
  readonly id: string;
  readonly mode: EnforcementMode;
  readonly strategy: Strategy;
  readonly scopes: readonly string[];
  readonly resources: readonly Resource[];
  readonly permissions: readonly Permission[];
  readonly shares: readonly Share[];
}

export interface Identity {
  /** The user's id. For the service account of a resource server it is the client's id. */
  readonly id: string;
  /** Keycloak may know the user by another id, so that a user policy cannot be evaluated. */
  readonly idIsDoubtful?: boolean;
  /** The access token's payload. */
  readonly token: Readonly<Record<string, unknown>>;
  /** Parsing may have changed how a number or an object in the token is written. */
  readonly tokenIsAltered?: boolean;
  /** From the realm, not the token. Without it, a policy with `fetchRoles` cannot be evaluated. */
  readonly hasRole?: (role: Role) => boolean;
  /** From the realm, not the token. Without it, a group policy needs its claim. */
  readonly groupPaths?: readonly string[];
}

/**
 * `unknown`: this code cannot tell what Keycloak would say. `error`: Keycloak would throw, and answer 500.
 * Neither is turned around by negative logic, and neither ever grants.
 */
export type Outcome =
  { readonly effect: 'permit' | 'deny' } | { readonly effect: 'unknown' | 'error'; readonly reason: string };

/** One resource, or one scope without a resource, that is to be decided. */
export interface Target {
  readonly resource: Resource | undefined;
  readonly scopes: readonly string[];
  /** Echoed in the grant. Policies read the pushed claims from the context. */
  readonly claims: Attributes;
  /** Granted by a share, so that no policy is asked. */
  readonly shared: boolean;
}

export interface ScriptCall {
  readonly file: string;
  readonly policy: Policy;
  readonly target: Target;
  /** The claims of the grant, which the script may change. */
  readonly claims: Map<string, Set<string>>;
}

export interface EvaluationContext {
  readonly identity: Identity;
  /** Pushed claims and the `kc.*` attributes. */
  readonly attributes: Attributes;
  readonly now: Date;
  /** The server's time zone, in minutes east of UTC. Without it, a time policy must say the same in every zone. */
  readonly utcOffsetMinutes?: number;
  /** A real Keycloak's answer is being foretold: what Java might read otherwise is unknown, and nothing backtracks. */
  readonly foretells?: boolean;
  /** Gives a script's verdict before negative logic. Without it, a script policy cannot be evaluated. */
  readonly runScript?: (call: ScriptCall) => Outcome;
}
