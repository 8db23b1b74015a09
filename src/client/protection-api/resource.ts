// A resource as applications see it, and as it goes over the wire.
import * as z from 'zod';
import { block, flag, text } from '../../config/values.ts';
import { deliberate, name, names } from './caller.ts';

export interface ProtectedResource {
  readonly id: string;
  readonly name: string;
  /** The owner's id, as Keycloak reports it: a user's, or the internal id of this client. */
  readonly owner: string;
  readonly type: string | undefined;
  readonly displayName: string | undefined;
  readonly iconUri: string | undefined;
  readonly uris: readonly string[];
  readonly scopes: readonly string[];
  readonly attributes: Readonly<Record<string, readonly string[]>>;
  readonly ownerManagedAccess: boolean;
}

/** What is left out stays as it is, and `null` clears. The owner cannot change. */
export interface ResourceChanges {
  /** Unique among one owner's resources. */
  readonly name?: string;
  readonly type?: string | null;
  readonly displayName?: string | null;
  readonly iconUri?: string | null;
  readonly uris?: readonly string[];
  /** Keycloak creates those that it does not know. */
  readonly scopes?: readonly string[];
  readonly attributes?: Readonly<Record<string, readonly string[]>>;
  /** Whether others can request access, and the owner can write policies. Default: false. */
  readonly ownerManagedAccess?: boolean;
}

export interface NewResource extends ResourceChanges {
  readonly name: string;
  /** A user's id or name. It needs the Admin API; `asUser(token)` does not. Default: whoever makes the call. */
  readonly owner?: string;
}

/** Every member but `search` must match exactly. */
export interface ResourceFilter {
  readonly name?: string;
  /** A part of the name, in any letter case. */
  readonly search?: string;
  readonly type?: string;
  /** One of the resource's URIs, as it is written there. */
  readonly uri?: string;
  readonly scope?: string;
  /** A user's id or name, or this client's id. */
  readonly owner?: string;
}

export const textLists = z.record(z.string(), z.array(z.string(), 'must be a list of strings'), 'must be an object');

const changeable = {
  name: name.optional(),
  type: name.nullish(),
  displayName: text.nullish(),
  iconUri: text.nullish(),
  uris: names.optional(),
  scopes: names.optional(),
  attributes: textLists.optional(),
  ownerManagedAccess: flag.optional(),
};

export const resourceChanges = block(changeable);
export const newResource = block({ ...changeable, name, owner: deliberate(name) });

export const resourceFilter = block({
  name: name.optional(),
  search: name.optional(),
  type: name.optional(),
  uri: name.optional(),
  scope: name.optional(),
  owner: deliberate(name),
});

export const wireResource = z.object({
  _id: z.string(),
  name: z.string(),
  owner: z.object({ id: z.string(), name: z.string().optional() }),
  type: z.string().optional(),
  displayName: z.string().optional(),
  icon_uri: z.string().optional(),
  uris: z.array(z.string()).default([]),
  scopes: z.array(z.object({ name: z.string() })).default([]),
  attributes: textLists.optional(),
  ownerManagedAccess: z.boolean().default(false),
});

export type WireResource = z.output<typeof wireResource>;

export function fromWire(wire: WireResource): ProtectedResource {
  const {
    _id: id,
    name,
    owner,
    type,
    displayName,
    icon_uri: iconUri,
    uris,
    attributes = {},
    ownerManagedAccess,
  } = wire;
  const scopes = wire.scopes.map((scope) => scope.name);
  return { id, name, owner: owner.id, type, displayName, iconUri, uris, scopes, attributes, ownerManagedAccess };
}

export function toWire(resource: ResourceChanges): object {
  const { name, type, displayName, iconUri, uris = [], scopes = [], attributes, ownerManagedAccess } = resource;
  return {
    name,
    type: type ?? undefined,
    displayName: displayName ?? undefined,
    icon_uri: iconUri ?? undefined,
    uris,
    scopes: scopes.map((scope) => ({ name: scope })),
    attributes,
    ownerManagedAccess,
  };
}

/** Keycloak matches parts, ignores letter case, and takes `_` and `%` for wildcards. */
export function matches(resource: ProtectedResource, { name, search, type, uri, scope }: ResourceFilter): boolean {
  return (
    (name === undefined || resource.name === name) &&
    (search === undefined || resource.name.toLowerCase().includes(search.toLowerCase())) &&
    (type === undefined || resource.type === type) &&
    (uri === undefined || resource.uris.includes(uri)) &&
    (scope === undefined || resource.scopes.includes(scope))
  );
}
