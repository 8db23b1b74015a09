import * as z from 'zod';
import { block, oneOrMore } from '../../config/values.ts';
import { argument, identifier, token as tokenSchema } from '../arguments.ts';
import { requestAccess } from './access-request.ts';
import { Caller, names, type ProtectionParts, read } from './caller.ts';
import { UmaPolicies } from './policies.ts';
import { textLists } from './resource.ts';
import { Resources } from './resources.ts';
import { Shares } from './shares.ts';

export interface TicketRequest {
  /** A resource's id. */
  readonly resource: string;
  /** Default: the resource as a whole. */
  readonly scopes?: readonly string[];
  /** Claims for the policies. Keycloak merges those of all the entries of one ticket. */
  readonly claims?: Readonly<Record<string, readonly string[]>>;
}

/** The Protection API as one user: Keycloak lets them manage what they own. */
export interface UserProtectionApi {
  readonly resources: Resources;
  readonly shares: Shares;
  readonly policies: UmaPolicies;
  /** Asks the owner for access. Each of `scopes` (default: all) that the user lacks becomes a share that is not granted yet. */
  requestAccess(request: Omit<TicketRequest, 'claims'>): Promise<void>;
}

const accessKeys = { resource: identifier, scopes: names.min(1, 'must name at least one scope').optional() };
const accessRequest = block(accessKeys);
const ticketRequests = oneOrMore(block({ ...accessKeys, claims: textLists.optional() })).refine(
  (requests) => requests.length > 0,
  'must not be empty',
);
const wireTicket = z.object({ ticket: z.string().min(1) });

/** The Protection API as the resource server, which may manage everything. A change evicts the cached decisions. */
export class ProtectionApi {
  readonly resources: Resources;
  readonly shares: Shares;
  readonly policies: UmaPolicies;
  readonly #parts: ProtectionParts;
  readonly #caller: Caller;

  /** @internal */
  constructor(parts: ProtectionParts) {
    this.#parts = parts;
    this.#caller = new Caller(parts);
    this.resources = new Resources(this.#caller);
    this.shares = new Shares(this.#caller);
    this.policies = new UmaPolicies(this.#caller);
  }

  /** `token` is the user's access token, `req.authorization.accessToken`. Without one it throws. */
  asUser(token: string | undefined): UserProtectionApi {
    const checked = argument('asUser()', 'token', tokenSchema, token);
    const caller = new Caller(this.#parts, checked);
    return {
      resources: new Resources(caller),
      shares: new Shares(caller),
      policies: new UmaPolicies(caller),
      requestAccess: async (request) =>
        requestAccess(
          this,
          this.#parts.connection,
          checked,
          argument('requestAccess()', 'request', accessRequest, request),
        ),
    };
  }

  /** A permission ticket, which a client redeems at the token endpoint. It expires with the service token. */
  async createTicket(requests: TicketRequest | readonly TicketRequest[]): Promise<string> {
    const json = argument('createTicket()', 'requests', ticketRequests, requests).map(
      ({ resource, scopes = [], claims }) => ({ resource_id: resource, resource_scopes: scopes, claims }),
    );
    const purpose = 'ticket';
    const call = { purpose, endpoint: 'permission_endpoint', method: 'POST', json, repeatable: true } as const;
    return read(purpose, wireTicket, await this.#caller.send(call)).ticket;
  }
}
