// The policies in process: one consistent reading, compiled, and never changed.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isAskableResource, isAskableScope } from '../client/uma.ts';
import { ConfigError } from '../errors.ts';
import { isPermissionType } from '../policy/compile.ts';
import { compileRule, readerFor } from '../policy/compile-rule.ts';
import { type Motion, motionOn } from '../policy/evaluate.ts';
import { isLike } from '../policy/like.ts';
import type { Permission, Policy, Resource, Rule } from '../policy/model.ts';
import { indexResourceServer, type ResourceServer } from '../policy/resource-server.ts';
import { idsIn, lookupsOf } from './names.ts';
import { Obstacle } from './obstacle.ts';
import type { ListedPolicy, Rules } from './reader.ts';

/** Compiling gives way to requests after this long, in ms. */
const LONGEST_TURN_MS = 5;
const MAX_MOTIONS = 20_000;
const FEW_RESOURCES = 8;
const NO_CLAIMS = new Map<string, string[]>();

const UNLISTED = new Obstacle('unlisted-resource', 'the resource belongs to a user, or is newer than the last sync');
const SHARED = new Obstacle('shared-resource', 'its owner manages access, or has shared it');
const UNUSUAL_NAME = new Obstacle('unusual-name', 'Keycloak cannot be asked for it by its id and scopes');
const AMBIGUOUS_TYPE = new Obstacle(
  'ambiguous-type',
  'Keycloak reads its type as an SQL pattern, which may match another',
);

const unsupported = (reason: string): Rule => ({ kind: 'unsupported', reason });

async function inTurns<Item>(items: readonly Item[], work: (item: Item) => void): Promise<void> {
  let startedAt = performance.now();
  for (const item of items) {
    work(item);
    if (performance.now() - startedAt < LONGEST_TURN_MS) continue;
    await nextTurn();
    startedAt = performance.now();
  }
}

async function compilePermissions({ policies, names }: Rules): Promise<Permission[]> {
  const lookups = lookupsOf(names);
  const listed = new Map(policies.map((each) => [each.id, each]));
  const compiled = new Map<string, Policy>();
  const policyWith = ({ name, type, logic }: ListedPolicy, rule: Rule): Policy => ({
    name,
    type,
    negative: logic === 'NEGATIVE',
    rule,
  });

  function membersOf(source: ListedPolicy, parents: readonly ListedPolicy[]): Policy[] {
    if (source.hasHiddenMember) return [policyWith(source, unsupported('it uses a permission as a policy'))];
    if (parents.includes(source)) return [policyWith(source, unsupported('it contains itself'))];
    return source.members.flatMap((id) => listed.get(id) ?? []).map((each) => policyOf(each, [...parents, source]));
  }

  function ruleOf(source: ListedPolicy, parents: readonly ListedPolicy[]): Rule {
    const { type, config, decisionStrategy: strategy } = source;
    if (type === 'aggregate') return { kind: 'aggregate', strategy, policies: membersOf(source, parents) };
    if (type === 'js') return { kind: 'script', file: source.name };
    try {
      return compileRule(type, readerFor(config, 'it has a fault'), lookups);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      return unsupported('its settings cannot be read');
    }
  }

  function policyOf(source: ListedPolicy, parents: readonly ListedPolicy[]): Policy {
    const policy = compiled.get(source.id) ?? policyWith(source, ruleOf(source, parents));
    compiled.set(source.id, policy);
    return policy;
  }

  function permissionOf(source: ListedPolicy): Permission | undefined {
    const { name, type, decisionStrategy: strategy, resources: resourceIds, scopes } = source;
    const resourceType = source.config.defaultResourceType;
    const target = { name, strategy, resourceIds, scopes, resourceType };
    if (type === 'resource' || type === 'scope') return { ...target, type, policies: membersOf(source, []) };
    if (resourceIds.length === 0 && resourceType === undefined) return undefined;
    // The Admin API lets any policy name resources, and Keycloak then asks it as if it were a permission.
    return { ...target, type: 'resource', policies: [policyWith(source, unsupported('it names resources itself'))] };
  }

  const permissions: Permission[] = [];
  const leaves = policies.filter(({ type }) => !isPermissionType(type));
  await inTurns(leaves, (source) => policyOf(source, []));
  await inTurns(policies, (source) => {
    const permission = permissionOf(source);
    if (permission) permissions.push(permission);
  });
  return permissions;
}

export class Copy {
  readonly server: ResourceServer;
  /** The users whom policies name. */
  readonly userIds: ReadonlySet<string>;
  readonly #shared: ReadonlySet<string>;
  readonly #permissionTypes: readonly string[];
  readonly #isAmbiguous = new Map<string, boolean>();
  /** By resource id, and then by the scopes that are asked for. */
  readonly #motions = new Map<string, Map<string, Motion | Obstacle>>();
  #motionCount = 0;

  static async compile(rules: Rules, resources: Iterable<Resource>): Promise<Copy> {
    const { id, policyEnforcementMode: mode, decisionStrategy: strategy } = rules.settings;
    const permissions = await compilePermissions(rules);
    await nextTurn();
    const settings = { id, mode, strategy, permissions, resources: [...resources], scopes: [], shares: [] };
    return new Copy(indexResourceServer(settings), rules);
  }

  private constructor(server: ResourceServer, { policies, shared }: Rules) {
    this.server = server;
    this.userIds = new Set(idsIn(policies, 'user', 'users'));
    this.#shared = new Set(shared);
    this.#permissionTypes = [...new Set(server.permissions.flatMap(({ resourceType }) => resourceType ?? []))];
  }

  /** What Keycloak would decide on if it were asked for these scopes, or for all if there are none. Undefined denies. */
  motionOn(resourceId: string, scopes: readonly string[]): Motion | Obstacle | undefined {
    if (!scopes.every(isAskableScope)) return UNUSUAL_NAME;
    const key = scopes.length === 1 ? (scopes[0] ?? '') : scopes.join();
    const known = this.#motions.get(resourceId)?.get(key);
    if (known) return known;
    const resource = this.server.resourceById(resourceId);
    if (!resource) return UNLISTED;
    const asked = resource.scopes.filter((scope) => scopes.length === 0 || scopes.includes(scope));
    const obstacle = this.#obstacleOf(resource);
    // Keycloak leaves out a resource that has none of the scopes. Such scopes may be a caller's text, and are not kept.
    if (!obstacle && scopes.length > 0 && asked.length === 0) return undefined;
    const motion = obstacle ?? this.#motion(resource, asked);
    if (scopes.length <= asked.length && this.#motionCount++ < MAX_MOTIONS)
      this.#motions.set(resourceId, (this.#motions.get(resourceId) ?? new Map()).set(key, motion));
    return motion;
  }

  /** A permission may name thousands of resources, and only this one must be found among them. */
  #motion(resource: Resource, scopes: readonly string[]): Motion {
    const { target, groups } = motionOn(this.server, { resource, scopes, claims: NO_CLAIMS, shared: false });
    const narrowed = (permission: Permission): Permission =>
      permission.resourceIds.length > FEW_RESOURCES ? { ...permission, resourceIds: [resource.id] } : permission;
    // The first group has the permissions that name the resource.
    const [own = [], ...others] = groups;
    return { target, groups: [own.map(narrowed), ...others].filter((group) => group.length > 0) };
  }

  #obstacleOf({ id, type, ownerManagedAccess }: Resource): Obstacle | undefined {
    // Keycloak takes text without a hyphen for a name, which can select users' resources too.
    if (!id.includes('-') || !isAskableResource(id)) return UNUSUAL_NAME;
    if (ownerManagedAccess || this.#shared.has(id)) return SHARED;
    return type !== undefined && this.#isTypeAmbiguous(type) ? AMBIGUOUS_TYPE : undefined;
  }

  /** Databases differ in how they read a pattern: in letter case, in trailing spaces, in `\` and in `[`. */
  #isTypeAmbiguous(type: string): boolean {
    const loose = (text: string): string => text.toLowerCase().trimEnd();
    const isRival = (other: string): boolean => other !== type && isLike(loose(other), loose(type));
    const isAmbiguous = this.#isAmbiguous.get(type) ?? (/^$|[\\[]/.test(type) || this.#permissionTypes.some(isRival));
    this.#isAmbiguous.set(type, isAmbiguous);
    return isAmbiguous;
  }
}
