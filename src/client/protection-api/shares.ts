import * as z from 'zod';
import { block, flag } from '../../config/values.ts';
import { KeycloakError } from '../../errors.ts';
import { argument, identifier } from '../arguments.ts';
import { type Caller, deliberate, name, read } from './caller.ts';
import { collect, paged, queryOf } from './pages.ts';

/** One user's access to one scope of a resource. Until it is granted, it is a request. */
export interface Share {
  readonly id: string;
  /** The resource's id. */
  readonly resource: string;
  readonly resourceName: string | undefined;
  /** The scope's name; undefined for a resource without scopes. */
  readonly scope: string | undefined;
  /** The owner's id. */
  readonly owner: string;
  readonly ownerName: string | undefined;
  /** The user's id. */
  readonly requester: string;
  readonly requesterName: string | undefined;
  readonly granted: boolean;
}

export interface ShareFilter {
  /** A resource's id. */
  readonly resource?: string;
  readonly scope?: string;
  /** A user's id or name. */
  readonly owner?: string;
  /** A user's id or name. */
  readonly requester?: string;
  /** false finds the requests that wait for an answer. */
  readonly granted?: boolean;
}

/** The user is given by id or by name. A `Share` will do. */
export type ShareTarget = { readonly resource: string; readonly scope?: string } & (
  | { readonly requester: string }
  | { readonly requesterName: string }
);

const endpoint = 'permission_endpoint';
const ignored = z.unknown().optional();

const shareFilter = block({
  resource: deliberate(identifier),
  scope: name.optional(),
  owner: deliberate(name),
  requester: deliberate(name),
  granted: flag.optional(),
});

const shareTarget = block({
  resource: identifier,
  scope: name.optional(),
  requester: name.optional(),
  requesterName: name.optional(),
  // The other members of a Share.
  ...{ id: ignored, resourceName: ignored, owner: ignored, ownerName: ignored, granted: ignored },
}).refine((target) => (target.requester ?? target.requesterName) !== undefined, 'needs "requester" or "requesterName"');

type Target = z.output<typeof shareTarget>;

const wireShare = z.object({
  id: z.string(),
  resource: z.string(),
  resourceName: z.string().optional(),
  scopeName: z.string().optional(),
  owner: z.string(),
  ownerName: z.string().optional(),
  requester: z.string(),
  requesterName: z.string().optional(),
  granted: z.boolean(),
});

const wireShares = z.array(wireShare);

function fromWire(wire: z.output<typeof wireShare>): Share {
  const { id, resource, resourceName, scopeName: scope, owner, ownerName, requester, requesterName, granted } = wire;
  return { id, resource, resourceName, scope, owner, ownerName, requester, requesterName, granted };
}

/** Access that owners give to other users, and requests for it. The resource server may change any; a user, their own. */
export class Shares {
  readonly #caller: Caller;

  /** @internal */
  constructor(caller: Caller) {
    this.#caller = caller;
  }

  /** Fetches pages as they are needed. It is safe to grant and revoke in the loop. */
  async *find(filter: ShareFilter = {}): AsyncGenerator<Share, void> {
    const { resource, scope, ...rest } = argument('shares.find()', 'filter', shareFilter, filter);
    const purpose = 'share lookup';
    const query = queryOf({ ...rest, resourceId: resource, scopeId: scope, returnNames: true });
    const shares = paged(purpose, async (range) => {
      const answer = await this.#caller.send({ purpose, endpoint, path: ['ticket'], query: { ...query, ...range } });
      return read(purpose, wireShares, answer).map(fromWire);
    });
    for await (const share of shares)
      if ((resource ?? share.resource) === share.resource && (scope ?? share.scope) === share.scope) yield share;
  }

  /** Approves the user's request, or shares without one. Granting twice does no harm. */
  async grant(target: ShareTarget): Promise<Share> {
    const checked = argument('shares.grant()', 'target', shareTarget, target);
    const lookUp = async (): Promise<Share | undefined> =>
      (await this.#matching(checked)).find((share) => share.scope === checked.scope);
    return this.#caller.changing(checked.resource, async () => {
      let share = await lookUp();
      if (!share) {
        const refusal = await this.#create(checked).catch((error: unknown) => error);
        // Also after a refusal: the user's request, or another grant, may have come first.
        share = await lookUp();
        if (!share) throw refusal ?? new KeycloakError('unexpected-answer', 'Keycloak did not store the share.');
      }
      if (!share.granted) await this.#write('PUT', { id: share.id, granted: true });
      return { ...share, granted: true };
    });
  }

  /** Takes access back, or turns a request down; without `scope`, for every scope. Resolves to how many there were. */
  async revoke(target: ShareTarget): Promise<number> {
    const checked = argument('shares.revoke()', 'target', shareTarget, target);
    return this.#caller.changing(checked.resource, async () => {
      const shares = await this.#matching(checked);
      for (const { id } of shares)
        await this.#caller.send({ purpose: 'share deletion', endpoint, path: ['ticket', id], method: 'DELETE' });
      return shares.length;
    });
  }

  async #matching({ resource, scope, requester, requesterName }: Target): Promise<Share[]> {
    // Keycloak's filter tries its value as an id first, and a user can be named like another's id.
    const shares = await collect(this.find({ resource, scope, ...(requester && { requester }) }));
    return shares.filter((share) =>
      requester ? share.requester === requester : share.requesterName?.toLowerCase() === requesterName?.toLowerCase(),
    );
  }

  #create({ resource, scope, requester, requesterName }: Target): Promise<void> {
    const user = requester ? { requester } : { requesterName };
    return this.#write('POST', { resource, scopeName: scope, ...user, granted: true });
  }

  async #write(method: string, json: object): Promise<void> {
    await this.#caller.send({ purpose: 'share update', endpoint, path: ['ticket'], method, json });
  }
}
