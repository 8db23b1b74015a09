// How a server's settings differ from a file's.
import { isDeepStrictEqual } from 'node:util';
import type { Holdings } from './links.ts';
import { essence, isPermission } from './policy-config.ts';
import { keyOf, type Policy, type Resource, type Scope, type Settings } from './settings.ts';

export type Item = Scope | Resource | Policy;

export interface Change {
  readonly action: 'create' | 'update' | 'delete';
  /** Such as `policy "Admins"`. */
  readonly subject: string;
  readonly details: readonly string[];
  /** The entry of the file, or for a deletion the server's. */
  readonly item?: Item;
}

type Fields = Readonly<Record<string, unknown>>;

const LISTS = ['scopes', 'resources', 'policies'] as const;

export function subjectOf(item: Item): string {
  const name = JSON.stringify(item.name);
  if ('config' in item) return `${isPermission(item) ? 'permission' : 'policy'} ${name}`;
  return 'uris' in item ? `resource ${name}${item.owner ? ` of ${item.owner.name}` : ''}` : `scope ${name}`;
}

function fieldsOf(item: Item): Fields {
  if ('config' in item) return { ...item, config: undefined, ...essence(item) };
  if (!('uris' in item)) return item;
  // The order of an attribute's values is the database's.
  const attributes = Object.entries(item.attributes).map(([name, values]) => [`attributes.${name}`, values.toSorted()]);
  const scopes = item.scopes.map(({ name }) => name);
  return { ...item, scopes, attributes: undefined, ...Object.fromEntries(attributes) };
}

const show = (value: unknown): string =>
  value === undefined ? '(none)' : typeof value === 'string' ? value : JSON.stringify(value);

function differences(before: Fields, after: Fields): string[] {
  return Object.keys({ ...after, ...before })
    .filter((key) => !isDeepStrictEqual(before[key], after[key]))
    .map((key) => `${key}: ${show(before[key])} -> ${show(after[key])}`);
}

const USUAL: readonly unknown[] = [undefined, false, 'POSITIVE', 'UNANIMOUS'];

function summary({ name: _, owner: __, ...fields }: Fields): string[] {
  const notable = Object.entries(fields).filter(([, value]) => !USUAL.includes(value) && show(value) !== '[]');
  return notable.map(([key, value]) => `${key}: ${show(value)}`);
}

export function generalOf({ allowRemoteResourceManagement, policyEnforcementMode, decisionStrategy }: Settings) {
  return { allowRemoteResourceManagement, policyEnforcementMode, decisionStrategy };
}

/** What must be created or updated for `live` to hold all of `wanted`. A user's resource is never updated. */
export function changesFor(wanted: Settings, live: Settings): Change[] {
  const general = differences(generalOf(live), generalOf(wanted));
  const changes: Change[] = general.length > 0 ? [{ action: 'update', subject: 'settings', details: general }] : [];
  for (const list of LISTS) {
    const present = new Map<string, Item>(live[list].map((item) => [keyOf(item), item]));
    for (const item of wanted[list]) {
      const [old, subject] = [present.get(keyOf(item)), subjectOf(item)];
      if (!old) changes.push({ action: 'create', subject, details: summary(fieldsOf(item)), item });
      else if (!('owner' in item && item.owner)) {
        const details = differences(fieldsOf(old), fieldsOf(item));
        if (details.length > 0) changes.push({ action: 'update', subject, details, item });
      }
    }
  }
  return changes;
}

/** What `live` has and `wanted` does not. */
export function surplus(wanted: Holdings, live: Holdings): Holdings {
  const without = <Entry extends Item>(all: readonly Entry[], some: readonly Entry[]): Entry[] => {
    const keys = new Set(some.map(keyOf));
    return all.filter((item) => !keys.has(keyOf(item)));
  };
  return {
    scopes: without(live.scopes, wanted.scopes),
    resources: without(live.resources, wanted.resources),
    policies: without(live.policies, wanted.policies),
  };
}
