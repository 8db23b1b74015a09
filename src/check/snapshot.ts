// The server's resources as they were read once, behind the enforcer's own locator. Nothing here waits.
import { type Resource, type ResourceList, ResourceReader } from '../client/resource-reader.ts';
import { Catalog, MAX_LISTED } from '../paths/catalog.ts';
import { Locator } from '../paths/locator.ts';
import { parsePattern } from '../paths/pattern.ts';
import { type Located, ResourceIndex } from '../paths/resource-index.ts';
import { ResourceNames } from '../paths/resource-names.ts';
import type { Reporter } from '../reporter.ts';
import type { Tenant } from '../tenants/tenant.ts';
import { type Steps, wait } from '../util/steps.ts';

export interface Snapshot {
  readonly index: ResourceIndex;
  /** The resource server's own. */
  readonly resources: readonly Resource[];
  /** Each usable URI of those. */
  readonly places: readonly Located[];
  readonly locator: Locator;
}

class FixedReader extends ResourceReader {
  listed: ResourceList | undefined;

  override async list(): Promise<ResourceList | undefined> {
    return this.listed;
  }
}

/** The listing is whole, so a name that it lacks needs no lookup. */
class ListedNames extends ResourceNames {
  override ofRule(): Steps<undefined> {
    return wait(undefined);
  }
}

function placesOf(resource: Resource): Located[] {
  return resource.uris.map(parsePattern).flatMap((pattern) => ('problem' in pattern ? [] : [{ pattern, resource }]));
}

/** What the enforcer would find. Unless it lists every owner's resources, it knows users' by their exact URIs only. */
async function readResources({ planner: { catalog }, protection }: Tenant): Promise<ResourceList> {
  const reader = new ResourceReader(protection);
  const complete = catalog.owned === catalog.everything;
  const list =
    (await reader.list('anyone', complete ? Infinity : MAX_LISTED)) ?? (await reader.list('server', Infinity));
  const { resources = [], serverId } = list ?? {};
  const exactOnly = (resource: Resource): Resource => ({
    ...resource,
    uris: placesOf(resource).flatMap(({ pattern }) => (pattern.kind === 'exact' ? [pattern.source] : [])),
  });
  return {
    serverId,
    resources: resources.map((resource) =>
      complete || resource.ownerId === serverId ? resource : exactOnly(resource),
    ),
  };
}

export async function takeSnapshot(tenant: Tenant, reporter: Reporter): Promise<Snapshot> {
  const list = await readResources(tenant);
  const reader = Object.assign(new FixedReader(tenant.protection), { listed: list });
  const settings = { ...tenant.config.enforcer, 'path-cache': { 'max-entries': -1, lifespan: -1 } };
  const catalog = new Catalog(reader, settings, reporter, true);
  const index = (await catalog.owned.get()) ?? new ResourceIndex(list, reporter);
  const resources = list.resources.filter(({ ownerId }) => ownerId === list.serverId);
  const locator = new Locator(tenant.planner.rules, catalog, new ListedNames(reader, catalog, settings, reporter));
  return { index, resources, places: resources.flatMap(placesOf), locator };
}
