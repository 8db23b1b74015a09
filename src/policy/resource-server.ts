import { hasWildcards, isLike } from './like.ts';
import type { Permission, Resource, ResourceServerSettings } from './model.ts';

/** The index is built on first use, since the policies in process need few of them. */
function indexBy<Item>(items: readonly Item[], keysOf: (item: Item) => readonly (string | undefined)[]) {
  let index: Map<string | undefined, Item[]> | undefined;
  const build = (): Map<string | undefined, Item[]> => {
    const lists = new Map<string | undefined, Item[]>();
    for (const item of items) {
      for (const key of keysOf(item)) {
        const list = lists.get(key);
        if (list) list.push(item);
        else if (key !== undefined) lists.set(key, [item]);
      }
    }
    return lists;
  };
  return (key: string | undefined): readonly Item[] => {
    index ??= build();
    return index.get(key) ?? [];
  };
}

/** A resource server's settings, indexed so that a question costs the same however many resources there are. */
export interface ResourceServer extends ResourceServerSettings {
  resourceById(id: string | undefined): Resource | undefined;
  resourceByName(name: string, ownerId: string): Resource | undefined;
  resourcesOfType(type: string | undefined): readonly Resource[];
  resourcesWithScope(scope: string): readonly Resource[];
  /** The resource server's own resources that a user's resource takes scopes and permissions from. */
  templatesOf(resource: Resource): readonly Resource[];
  /** The resource's own scopes and those it inherits. */
  scopesOf(resource: Resource): string[];
  /** The permissions that apply, in the groups that Keycloak asks one after another. */
  permissionsFor(resource: Resource | undefined, scopes: readonly string[]): Permission[][];
}

export function indexResourceServer(settings: ResourceServerSettings): ResourceServer {
  const { resources, permissions } = settings;
  const withId = indexBy(resources, ({ id }) => [id]);
  const named = indexBy(resources, ({ name }) => [name]);
  const resourcesOfType = indexBy(resources, ({ type }) => [type]);
  const onResource = indexBy(permissions, ({ resourceIds }) => resourceIds);
  // Keycloak's query for typed permissions misses those without policies.
  const typed = permissions.filter(({ resourceType, policies }) => resourceType !== undefined && policies.length > 0);
  const onExactType = indexBy(typed, ({ resourceType }) => [resourceType]);
  const onPattern = new Map<string, readonly Permission[]>();
  const onType = (type: string | undefined): readonly Permission[] => {
    if (type === undefined || !hasWildcards(type)) return onExactType(type);
    const found = onPattern.get(type) ?? typed.filter(({ resourceType = '' }) => isLike(resourceType, type));
    onPattern.set(type, found);
    return found;
  };
  const onScope = indexBy(permissions, ({ type, resourceIds, resourceType, scopes }) =>
    type === 'scope' && resourceIds.length === 0 && resourceType === undefined ? scopes : [],
  );
  const templatesOf = (resource: Resource): readonly Resource[] =>
    resource.ownerId === settings.id
      ? []
      : resourcesOfType(resource.type).filter(({ ownerId }) => ownerId === settings.id);

  return {
    ...settings,
    resourceById: (id) => withId(id)[0],
    resourceByName: (name, ownerId) => named(name).find((resource) => resource.ownerId === ownerId),
    resourcesOfType,
    resourcesWithScope: indexBy(resources, ({ scopes }) => scopes),
    templatesOf,
    scopesOf: (resource) => [...new Set([resource, ...templatesOf(resource)].flatMap(({ scopes }) => scopes))],
    permissionsFor(resource, scopes) {
      const inherited = resource ? templatesOf(resource).flatMap(({ id }) => onResource(id)) : [];
      const seen = new Set<Permission>();
      return [onResource(resource?.id), onType(resource?.type), inherited, scopes.flatMap(onScope)].map((group) =>
        group.filter((permission) => !seen.has(permission) && seen.add(permission)),
      );
    },
  };
}
