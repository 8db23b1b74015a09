// The Protection API's /uma-policy: permissions that an owner sets on their own resource.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Resource, Rule } from '../../policy/model.ts';
import { jsonBody, paginate } from '../call.ts';
import { realmNames } from '../realm/names.ts';
import { logic, strategy } from '../realm/schema.ts';
import { crash, NO_CONTENT, ok, type Reply, reject } from '../reply.ts';
import { containsText, filterValue, nameOf, type ProtectionCall, protect } from './protection.ts';
import type { OwnerPolicy } from './store.ts';
import { sortedByName } from './uri-matching.ts';

const text = z.string().optional();
const names = z
  .array(z.string())
  .default([])
  .transform((list) => [...new Set(list)]);
const policyBody = z.strictObject({
  id: text,
  name: z.string().min(1),
  description: text,
  type: text,
  owner: text,
  logic: logic.default('POSITIVE'),
  decisionStrategy: strategy.default('UNANIMOUS'),
  resources: names,
  scopes: names,
  users: names,
  roles: names,
  groups: names,
  clients: names,
  condition: text,
});
type PolicyBody = z.output<typeof policyBody>;

const ifPresent = <Item>(item: Item | undefined): Item[] => (item === undefined ? [] : [item]);

/** One rule for each name. */
function rulesOf({ realm, scripts }: ProtectionCall, body: PolicyBody): Rule[] {
  const lookUp = realmNames(realm, (kind, name) => {
    if (kind === 'user' || kind === 'client') crash(`The realm has no ${kind} [${name}]`);
  });
  const script = (condition: string): Rule => {
    const file = /^script-(.+)$/.exec(condition)?.[1] ?? crash('A condition must name a deployed script');
    const problem = scripts.load(file);
    return problem === undefined ? { kind: 'script', file } : crash(problem);
  };
  return [
    ...body.users.map((name): Rule => ({ kind: 'user', userIds: ifPresent(lookUp.userId(name)) })),
    ...body.clients.map((name): Rule => ({ kind: 'client', clientIds: ifPresent(lookUp.clientId(name)) })),
    ...body.roles.map((reference): Rule => {
      const roles = ifPresent(lookUp.role(reference)).map((item) => ({ item, required: false }));
      return { kind: 'role', roles, fetchRoles: false };
    }),
    ...body.groups.map((name): Rule => {
      const groups = ifPresent(lookUp.groupPath(name)).map((path) => ({ path, extendChildren: false }));
      return { kind: 'group', groups, claim: undefined };
    }),
    ...ifPresent(body.condition).map(script),
  ];
}

/** Keycloak puts the whole list of a kind into each policy of that kind that there already is. */
function mergeIntoExisting(rules: readonly Rule[], existing: readonly Rule[]): Rule[] {
  const ofKind = <Kind extends Rule['kind']>(kind: Kind) =>
    rules.filter((rule): rule is Extract<Rule, { kind: Kind }> => rule.kind === kind);
  const merged: Rule[] = [
    { kind: 'user', userIds: ofKind('user').flatMap(({ userIds }) => userIds) },
    { kind: 'client', clientIds: ofKind('client').flatMap(({ clientIds }) => clientIds) },
    { kind: 'role', roles: ofKind('role').flatMap(({ roles }) => roles), fetchRoles: false },
    { kind: 'group', groups: ofKind('group').flatMap(({ groups }) => groups), claim: undefined },
  ];
  const kept = existing.flatMap((rule) => merged.filter(({ kind }) => kind === rule.kind && ofKind(kind).length > 0));
  return [...kept, ...rules.filter((rule) => kept.every(({ kind }) => kind !== rule.kind))];
}

function represent({ realm }: ProtectionCall, policy: OwnerPolicy): object {
  const rules = policy.policies.map(({ rule }) => rule);
  const listed = (read: (rule: Rule) => readonly (string | null | undefined)[] | false): unknown[] | undefined => {
    const values = [...new Set(rules.flatMap((rule) => read(rule) || []))];
    return values.length > 0 ? values : undefined;
  };
  return {
    id: policy.id,
    name: policy.name,
    type: 'uma',
    scopes: policy.scopes,
    logic: 'POSITIVE',
    decisionStrategy: policy.strategy,
    owner: policy.ownerId,
    roles: listed(
      (rule) =>
        rule.kind === 'role' &&
        rule.roles.map(({ item }) => item && [...ifPresent(item.clientId), item.name].join('/')),
    ),
    groups: listed((rule) => rule.kind === 'group' && rule.groups.map(({ path }) => path)),
    clients: listed((rule) => rule.kind === 'client' && rule.clientIds),
    users: listed((rule) => rule.kind === 'user' && rule.userIds.map((id) => nameOf(realm, id))),
    condition: listed((rule) => rule.kind === 'script' && [`script-${rule.file}`])?.[0],
    ...policy.details,
  };
}

const invalid: (description: string) => never = (description) => reject(400, 'invalid_request', description);

function ownResource({ store, callerId }: ProtectionCall, id: string | undefined): Resource {
  const resource = store.findById(id) ?? invalid(`Resource [${id}] cannot be found`);
  if (resource.ownerId !== callerId) invalid(`Only resource owner can access policies for resource [${id}]`);
  if (!resource.ownerManagedAccess) invalid('Only resources with owner managed accessed can have policies');
  if (!store.settings.allowRemoteResourceManagement)
    reject(403, 'request_not_supported', `Remote Resource Management not enabled on resource server [${store.id}]`);
  return resource;
}

function ownPolicy(call: ProtectionCall): [OwnerPolicy, Resource] {
  const policy = call.store.ownerPolicies.find(({ id }) => id === call.id);
  if (!policy) reject(404, 'invalid_request', `Policy with [${call.id}] does not exist`);
  return [policy, ownResource(call, policy.resourceIds[0])];
}

function save(call: ProtectionCall, body: PolicyBody, resource: Resource, old?: OwnerPolicy): OwnerPolicy {
  const id = old?.id ?? randomUUID();
  if (body.scopes.some((scope) => !resource.scopes.includes(scope)))
    invalid(`Some of the scopes [${body.scopes.join(', ')}] are not valid for resource [${resource.id}]`);
  if (body.resources.some((other) => other !== resource.id)) invalid('Invalid resource');
  if (call.store.isPolicyNameTaken(body.name, id))
    reject(409, `Policy with name [${body.name}] already exists`, 'Conflicting policy');
  const named = rulesOf(call, body);
  // A new policy is created and then updated at once, so its rules are merged too.
  const rules = mergeIntoExisting(named, old?.policies.map(({ rule }) => rule) ?? named);
  const policy: OwnerPolicy = {
    id,
    name: body.name,
    type: 'uma',
    strategy: body.decisionStrategy,
    ownerId: resource.ownerId,
    resourceIds: [resource.id],
    scopes: body.scopes.length > 0 ? body.scopes : (old?.scopes ?? resource.scopes),
    policies: rules.map((rule) => ({ name: `${body.name} (${rule.kind})`, type: rule.kind, negative: false, rule })),
    details: { description: body.description, logic: body.logic },
  };
  call.store.saveOwnerPolicy(policy);
  return policy;
}

function create(call: ProtectionCall): Reply {
  const body = jsonBody(call, policyBody);
  if (body.id !== undefined) invalid('Newly created uma policies should not have an id');
  return ok(represent(call, save(call, body, ownResource(call, call.id))));
}

function update(call: ProtectionCall): Reply {
  const [old, resource] = ownPolicy(call);
  const { policies } = save(call, jsonBody(call, policyBody), resource, old);
  // Keycloak removes the old rules first, and a policy goes with its last rule.
  const keepsAKind = old.policies.some(({ type }) => policies.some(({ rule }) => rule.kind === type));
  if (old.policies.length > 0 && !keepsAKind) call.store.deleteOwnerPolicy(old.id);
  return { status: 201 };
}

function remove(call: ProtectionCall): Reply {
  call.store.deleteOwnerPolicy(ownPolicy(call)[0].id);
  return NO_CONTENT;
}

function list(call: ProtectionCall): Reply {
  const { store, callerId } = call;
  const [name, resource, scope] = ['name', 'resource', 'scope'].map((key) => filterValue(call, key));
  const byName = (search: string): Resource[] =>
    store.resources.filter((each) => each.ownerId === callerId && containsText(each.name, search));
  const byId = store.findById(resource);
  const resources = resource === undefined ? undefined : byId ? [byId] : byName(resource);
  const scopes =
    scope === undefined
      ? undefined
      : store.server.scopes.filter((each) => store.scopeId(each) === scope || containsText(each, scope));
  if (resources?.length === 0 || scopes?.length === 0) return NO_CONTENT;
  const found = store.ownerPolicies.filter(
    (policy) =>
      policy.ownerId === callerId &&
      (!name || containsText(policy.name, name)) &&
      (!resources || resources.some(({ id }) => policy.resourceIds.includes(id))) &&
      (!scopes || scopes.some((each) => policy.scopes.includes(each))),
  );
  return ok(paginate(sortedByName(found), call.query).map((policy) => represent(call, policy)));
}

export const ownerPolicies = { GET: protect('any-token', list) };

/** For POST the id is a resource's, and otherwise a policy's. */
export const oneOwnerPolicy = {
  POST: protect('any-token', create),
  GET: protect('any-token', (call) => ok(represent(call, ownPolicy(call)[0]))),
  PUT: protect('any-token', update),
  DELETE: protect('any-token', remove),
};
