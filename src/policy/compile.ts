// Links the policies and permissions of an export (`authorizationSettings.policies`) into the model.
import { z } from 'zod';
import { ConfigError } from '../errors.ts';
import { compileRule, type RealmNames, readerFor } from './compile-rule.ts';
import type { Permission, Policy, Rule, Strategy } from './model.ts';

export interface PolicyRepresentation {
  readonly id?: string | undefined;
  readonly name: string;
  readonly type: string;
  readonly logic?: 'POSITIVE' | 'NEGATIVE' | undefined;
  readonly decisionStrategy?: Strategy | undefined;
  readonly config?: Readonly<Record<string, string>> | undefined;
  /** The Admin API's spelling of the three lists in `config`. It wins over them. */
  readonly policies?: readonly string[] | undefined;
  readonly resources?: readonly string[] | undefined;
  readonly scopes?: readonly string[] | undefined;
}

export interface CompileOptions {
  /** Where the list is, for messages: `realm.json: clients[0].authorizationSettings.policies`. */
  readonly place: string;
  /** The lookups for one policy. `place` names that policy. */
  names(place: string): RealmNames;
  resourceId(reference: string): string | undefined;
  scopeName(reference: string): string | undefined;
}

export const isPermissionType = (type: string): type is Permission['type'] =>
  ['resource', 'scope', 'uma'].includes(type);

/** Throws a ConfigError for what Keycloak would refuse to import: a name that leads nowhere, a cycle, a bad list. */
export function compilePolicies(
  representations: readonly PolicyRepresentation[],
  options: CompileOptions,
): { policies: Policy[]; permissions: Permission[] } {
  const entries = representations.map((source, position) => {
    const place = `${options.place}[${position}] ("${source.name}")`;
    return { source, place, config: readerFor(source.config ?? {}, place) };
  });
  type Entry = (typeof entries)[number];
  const byReference = new Map<string, Entry>();
  for (const entry of entries) {
    // Of two with one name the last stands, but Keycloak would read it as of the first one's type.
    const earlier = byReference.get(entry.source.name)?.source;
    if (earlier && earlier.type !== entry.source.type)
      throw new ConfigError(`${entry.place}: an earlier policy of another type has the same name.`);
    if (earlier?.id) byReference.set(earlier.id, entry);
    byReference.set(entry.source.name, entry);
    if (entry.source.id) byReference.set(entry.source.id, entry);
  }
  const compiled = new Map<Entry, Policy>();

  function link<Found>(
    entry: Entry,
    key: 'applyPolicies' | 'resources' | 'scopes',
    find: (name: string) => Found | undefined,
  ) {
    const listed = entry.source[key === 'applyPolicies' ? 'policies' : key] ?? entry.config.list(key, z.string());
    const missing = (name: string): never => entry.config.refuse(key, `the resource server has no "${name}"`);
    return [...new Set(listed.map((name) => find(name) ?? missing(name)))];
  }

  function members(entry: Entry, parents: readonly Entry[]): Policy[] {
    const trail = [...parents, entry];
    return link(entry, 'applyPolicies', (name) => byReference.get(name)).map((member) => {
      if (!trail.includes(member)) return policyOf(member, trail);
      const cycle = [...trail.slice(trail.indexOf(member)), member].map(({ source }) => `"${source.name}"`);
      return entry.config.refuse('applyPolicies', `the policies form a cycle, ${cycle.join(' -> ')}`);
    });
  }

  function ruleOf(entry: Entry, parents: readonly Entry[]): Rule {
    const { type, decisionStrategy: strategy = 'UNANIMOUS' } = entry.source;
    if (type === 'aggregate') return { kind: 'aggregate', strategy, policies: members(entry, parents) };
    if (isPermissionType(type)) return { kind: 'unsupported', reason: 'it is a permission, used as a policy' };
    return compileRule(type, entry.config, options.names(entry.place));
  }

  function policyOf(entry: Entry, parents: readonly Entry[]): Policy {
    const { name, type, logic } = entry.source;
    const policy = compiled.get(entry) ?? { name, type, negative: logic === 'NEGATIVE', rule: ruleOf(entry, parents) };
    compiled.set(entry, policy);
    return policy;
  }

  const permissions: Permission[] = [];
  for (const entry of entries) {
    const { name, type, decisionStrategy: strategy = 'UNANIMOUS' } = entry.source;
    if (byReference.get(name) !== entry) continue;
    if (!isPermissionType(type)) {
      policyOf(entry, []);
      continue;
    }
    permissions.push({
      name,
      type,
      strategy,
      resourceIds: link(entry, 'resources', options.resourceId),
      resourceType: entry.config.values.defaultResourceType || undefined,
      scopes: link(entry, 'scopes', options.scopeName),
      policies: members(entry, []),
    });
  }
  return { policies: [...compiled.values()], permissions };
}
