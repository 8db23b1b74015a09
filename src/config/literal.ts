// The type of a configuration that is written in code. It offers the keys and values, and refuses an unknown key where
// the validator would. Values are left to the validator, which also takes "true", `${env.NAME}` and null.
import type { ClientSettings } from './client-schema.ts';
import type { EnforcerSettings } from './enforcer-schema.ts';
import type { OtherClientKey } from './forms.ts';

/** `unknown` would swallow the suggestions beside it. */
type Anything = NonNullable<unknown> | null | undefined;

/** Keeps a list from passing for an object, which would leave its items unchecked. */
interface NoList {
  readonly [Symbol.unscopables]?: never;
}

/** Fits any value but a list and, unlike `object`, leaves the compiler's check for a literal's unknown keys on. */
interface Unchecked extends NoList {
  toString(): string;
}

type Keys<Settings> = { readonly [Key in keyof Settings]?: Written<NonNullable<Settings[Key]>> };

type Block<Settings> = Keys<Settings> | Unchecked | null | undefined;

/** What may be written for a validated setting. */
type Written<Setting> = [Setting] extends [readonly (infer Item extends object)[]]
  ? Block<Item> | readonly Block<Item>[]
  : [Setting] extends [readonly unknown[] | ((...args: never[]) => unknown)]
    ? Setting | Anything
    : [Setting] extends [object]
      ? Block<Setting>
      : Setting | Anything;

/** The `http` provider validates its own settings. A test holds these keys against its schema. */
interface HttpClaimSettings
  extends Record<'url' | 'method' | 'headers' | 'parameters' | 'body' | 'claims' | 'client' | 'timeout', unknown> {
  cache: { lifespan: number };
}

interface ClaimPoints {
  'claim-information-point': { [provider: string]: unknown; http: HttpClaimSettings };
}

type WithClaimPoints<Settings> = Omit<Settings, keyof ClaimPoints> & ClaimPoints;

type EnforcerKeys = WithClaimPoints<Omit<EnforcerSettings, 'paths'>> & {
  paths: WithClaimPoints<EnforcerSettings['paths'][number]>[];
};

/** The client's keys and the enforcer's may both stand at the top, or both in the enforcer's block. */
type AllKeys = ClientSettings & EnforcerKeys & Record<OtherClientKey, unknown>;

/** The content of a keycloak.json. */
export interface ConfigLiteral extends Keys<AllKeys>, NoList {
  readonly 'policy-enforcer'?: Block<AllKeys>;
  /** The older name of `policy-enforcer`. */
  readonly enforcer?: Block<AllKeys>;
  /** Other adapters share the top level. */
  // biome-ignore lint/suspicious/noExplicitAny: with `unknown`, no interface or class would fit
  readonly [foreign: string]: any;
}
