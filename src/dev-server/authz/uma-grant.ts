import type { Verdict } from '../../policy/evaluate.ts';
import { type AskedPermission, allTargets, type PermissionEntry, resolveTargets } from '../../policy/targets.ts';
import { type Call, isTrue } from '../call.ts';
import type { Claims } from '../oidc/keys.ts';
import { type Holder, isCurrent, tokenResponse } from '../oidc/tokens.ts';
import type { Client } from '../realm/model.ts';
import { reject } from '../reply.ts';
import { checkPushedClaims, evaluateTargets } from './evaluation.ts';
import { identityOf } from './identity.ts';
import type { ResourceStore } from './store.ts';
import { authenticateRequester, identify } from './uma-caller.ts';
import { entriesOf, readLimit, readPermissions, readTicket, withExtraScopes } from './uma-request.ts';

interface Result {
  readonly holder: Holder;
  readonly audience: Client;
  readonly entries: readonly PermissionEntry[];
  readonly rpt: Claims | undefined;
}

/** Keycloak's test for "the same permission": one resource, and either one scope in common or no scopes at all. */
function overlaps(first: PermissionEntry, second: PermissionEntry): boolean {
  const [ours, theirs] = [first.scopes ?? [], second.scopes ?? []];
  return (
    first.rsid === second.rsid && (ours.some((scope) => theirs.includes(scope)) || ours.length + theirs.length === 0)
  );
}

function toEntries(verdicts: readonly Verdict[], withNames: boolean): PermissionEntry[] {
  const byResource = new Map<string | undefined, PermissionEntry[]>();
  for (const { granted, resource, scopes, claims } of verdicts) {
    const entry = {
      scopes: scopes.length > 0 ? scopes : undefined,
      claims: Object.keys(claims).length > 0 ? claims : undefined,
      rsid: resource?.id,
      rsname: withNames ? resource?.name : undefined,
    };
    const earlier = byResource.get(entry.rsid) ?? [];
    if (granted && !earlier.some((other) => overlaps(other, entry))) byResource.set(entry.rsid, [...earlier, entry]);
  }
  return [...byResource.values()].flat();
}

/** What a ticket asks for, less what is granted. */
function stillWanted(asked: readonly AskedPermission[], entries: readonly PermissionEntry[]): AskedPermission[] {
  return asked.flatMap(({ resource, scopes }) => {
    const grants = entries.filter(({ rsid }) => resource === undefined || rsid === resource);
    const missing = scopes.filter((scope) => !grants.some((grant) => grant.scopes?.includes(scope)));
    return grants.length > 0 && missing.length === 0 ? [] : [{ resource, scopes: missing }];
  });
}

/** Leaves a request for the owner of each resource that a user manages. */
function submitRequests(store: ResourceStore, wanted: readonly AskedPermission[], requesterId: string): void {
  for (const permission of wanted) {
    const resource = store.findById(permission.resource);
    if (!resource?.ownerManagedAccess || resource.ownerId === requesterId || resource.ownerId === store.id) continue;
    const scopes = permission.scopes.length > 0 ? permission.scopes : resource.scopes;
    for (const scope of scopes.length > 0 ? scopes : [undefined])
      if (!store.findRequest({ resourceId: resource.id, requesterId, scope }))
        store.addRequest(resource, requesterId, scope);
  }
}

function findAudience({ realm }: Call, clientId: string | undefined): [Client, ResourceStore] {
  if (clientId === undefined) reject(400, 'invalid_request', 'You must provide the issuedFor');
  const client =
    realm.clients.get(clientId) ?? reject(400, 'invalid_request', `Unknown resource server id: [${clientId}]`);
  return [client, client.store ?? reject(400, 'invalid_request', 'Client does not support permissions')];
}

async function respond(call: Call, { holder, audience, entries, rpt }: Result): Promise<unknown> {
  const mode = call.form.get('response_mode');
  if (mode === 'decision') return { result: true };
  if (mode === 'permissions') return entries;
  if (mode !== null) reject(400, 'invalid_request', 'Invalid response_mode');
  const subject = { ...holder, mappedBy: audience, scope: holder.session?.clients.get(audience) ?? '' };
  const kept = (old: PermissionEntry): boolean => entries.some((entry) => overlaps(entry, old));
  return {
    upgraded: rpt !== undefined && (entriesOf(rpt) ?? []).every(kept),
    ...(await tokenResponse(call, subject, { authorization: { permissions: entries } })),
  };
}

/** Checks come in Keycloak's order, so that a request with two faults gets the same error. */
export async function umaGrant(call: Call): Promise<unknown> {
  const { form } = call;
  const requester = await authenticateRequester(call);
  const rpt = form.has('rpt')
    ? ((await call.keys.open(form.get('rpt'))) ?? reject(403, 'invalid_rpt', 'RPT signature is invalid'))
    : undefined;
  const limit = readLimit(call);
  const named = readPermissions(call);
  const ticketToken = form.get('ticket');
  if (form.has('claim_token') && requester.client.settings.publicClient && ticketToken === null)
    reject(403, 'invalid_grant', 'Public clients are not allowed to send claims');
  const ticket = ticketToken === null ? undefined : await readTicket(call, ticketToken);
  const { holder, pushed } = await identify(call, requester);
  const [audience, store] = findAudience(call, ticket?.audience ?? form.get('audience') ?? undefined);

  const { server } = store;
  const identity = identityOf(holder);
  const claims = checkPushedClaims({ ...pushed, ...ticket?.claims });
  const permissions = withExtraScopes(call, ticket?.permissions ?? named);
  const previous = rpt && isCurrent(rpt) ? entriesOf(rpt) : undefined;
  const question = { identityId: identity.id, permissions, claims, previous, limit };
  const everything = !ticket && !rpt && permissions.length === 0;
  const resolved = everything ? { targets: allTargets(server, question), asked: [] } : resolveTargets(server, question);
  if ('error' in resolved) reject(400, resolved.error, resolved.description);

  const verdicts = evaluateTargets(call, server, resolved.targets, identity, claims);
  call.onEvaluation?.({
    resourceServer: audience.clientId,
    username: holder.user.username,
    tokenId: typeof holder.claims.jti === 'string' ? holder.claims.jti : undefined,
    pushedClaims: Object.fromEntries(claims),
    verdicts,
  });
  const [error] = verdicts.flatMap(({ errors }) => errors);
  if (error !== undefined) reject(500, 'server_error', `Unexpected error while evaluating permissions. ${error}`);

  const entries = toEntries(verdicts, isTrue(form.get('response_include_resource_name') ?? 'true'));
  const wanted = ticket ? stillWanted(resolved.asked, entries) : resolved.asked;
  const submits = ticket !== undefined && isTrue(form.get('submit_request') ?? 'true');
  if (submits) submitRequests(store, wanted, identity.id);
  // To upgrade an RPT, each new permission must get something.
  const isMet = ({ resource, scopes }: AskedPermission): boolean =>
    entries.some((entry) => overlaps(entry, { rsid: resource, scopes }));
  if (entries.length === 0 || (rpt && !wanted.every(isMet)))
    reject(403, 'access_denied', submits ? 'request_submitted' : 'not_authorized');
  return respond(call, { holder, audience, entries, rpt });
}
