// Keycloak's Evaluate tab: it makes a token of its own for a user, and tells what each policy says to it.
import * as z from 'zod';
import type { PolicyVerdict } from '../access-report.ts';
import type { GrantedPermission, Need, PushedClaims } from '../permissions.ts';
import type { JsonObject } from '../util/json.ts';
import type { AdminApi } from './api.ts';
import { pathOf } from './resource-server.ts';

const member = z.object({
  policy: z.object({ name: z.string(), type: z.string() }),
  status: z.enum(['PERMIT', 'DENY']),
});
const permission = member.extend({
  policy: member.shape.policy.extend({ scopes: z.array(z.string()).default([]) }),
  associatedPolicies: z.array(member).default([]),
});
const entry = z.object({ rsid: z.string(), rsname: z.string().optional(), scopes: z.array(z.string()).optional() });
const answer = z.object({
  results: z.array(z.object({ policies: z.array(permission).default([]) })).default([]),
  rpt: z.looseObject({ authorization: z.object({ permissions: z.array(entry).default([]) }).optional() }),
});

export interface Trial {
  /** The id of the resource server's client. */
  readonly serverId: string;
  /** An id or a username. */
  readonly user: string;
  /** The id of the client that the token is made for. Default: the resource server. */
  readonly clientId?: string | undefined;
  readonly need: Pick<Need, 'id' | 'scopes'> & Partial<Pick<Need, 'available'>>;
  readonly claims?: PushedClaims | undefined;
}

export interface Evaluation {
  /** Those of the token that Keycloak made. */
  readonly claims: JsonObject;
  readonly entries: readonly GrantedPermission[];
  readonly permissions: readonly (PolicyVerdict & { readonly scopes: readonly string[] })[];
}

function verdictOf({ policy: { name, type }, status }: z.output<typeof member>): PolicyVerdict {
  return { name, type, effect: status === 'PERMIT' ? 'permit' : 'deny' };
}

/** Keycloak answers 500 for a user that it does not know, as it does when a policy throws. */
export async function evaluate(api: AdminApi, { serverId, user, clientId, need, claims }: Trial): Promise<Evaluation> {
  const attributes = Object.fromEntries([...(claims ?? [])].map(([name, values]) => [name, values.join()]));
  // A permission request passes over an unknown scope, while this call fails.
  const scopes = need.scopes.filter((name) => need.available?.includes(name) ?? true);
  const resources = [{ _id: need.id, scopes: scopes.map((name) => ({ name })) }];
  const json = { userId: user, clientId: clientId ?? serverId, resources, context: { attributes } };
  const path = pathOf({ id: serverId }, 'policy', 'evaluate');
  const { results, rpt } = await api.read({ purpose: 'evaluate', method: 'POST', path, json }, answer);
  const { authorization, ...tokenClaims } = rpt;
  return {
    claims: tokenClaims,
    entries: authorization?.permissions ?? [],
    permissions: results
      .flatMap(({ policies }) => policies)
      .map((each) => ({
        ...verdictOf(each),
        scopes: each.policy.scopes,
        policies: each.associatedPolicies.map(verdictOf),
      })),
  };
}
