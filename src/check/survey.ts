// The server's resources as the enforcer would list them, read once.
import { type Resource, ResourceReader } from '../client/resource-reader.ts';
import { type Located, placesOf } from '../paths/resource-index.ts';
import { MAX_LISTED, Snapshot } from '../paths/snapshot.ts';
import type { Reporter } from '../reporter.ts';
import type { Tenant } from '../tenants/tenant.ts';

export interface Survey {
  readonly index: Snapshot;
  /** The resource server's own. */
  readonly resources: readonly Resource[];
  /** Each URI of those that is a pattern. */
  readonly places: readonly Located[];
}

export async function survey({ planner, protection }: Tenant, reporter: Reporter): Promise<Survey> {
  const limits = { anyone: planner.rules.eager ? Infinity : MAX_LISTED, server: Infinity };
  const index = await Snapshot.read(new ResourceReader(protection), limits, reporter);
  const resources = index.resources.filter((resource) => index.isOwn(resource));
  return { index, resources, places: resources.flatMap((each) => placesOf(each)).filter(({ guessed }) => !guessed) };
}
