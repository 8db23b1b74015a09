// What policies name within their own resource server: other policies, resources and scopes.
import { configError } from '../config/values.ts';
import { closestName } from '../util/spelling.ts';
import { namesIn } from './policy-config.ts';
import type { Policy, Settings } from './settings.ts';

export type Holdings = Pick<Settings, 'scopes' | 'resources' | 'policies'>;

export const NOTHING: Holdings = { scopes: [], resources: [], policies: [] };

const LINKS = [
  ['applyPolicies', 'policies', 'policy'],
  ['resources', 'resources', 'resource'],
  ['scopes', 'scopes', 'scope'],
] as const;

/** Each policy after its members. `onCycle` gets the names along a cycle, with the first again at the end. */
export function membersFirst(policies: readonly Policy[], onCycle?: (names: string[]) => void): Policy[] {
  const named = new Map(policies.map((policy) => [policy.name, policy]));
  const ordered = new Set<Policy>();
  const visit = (name: string, trail: readonly string[]): void => {
    const policy = named.get(name);
    if (!policy || ordered.has(policy)) return;
    if (trail.includes(name)) return void onCycle?.([...trail.slice(trail.indexOf(name)), name]);
    for (const member of namesIn(policy, 'applyPolicies')) visit(member, [...trail, name]);
    ordered.add(policy);
  };
  for (const { name } of policies) visit(name, []);
  return [...ordered];
}

/** Throws for each name that leads nowhere, and for each cycle. `others` stay on the server beside the file's. */
export function checkLinks(settings: Settings, origin: string, others: Holdings = NOTHING): void {
  const faults: { path: PropertyKey[]; message: string }[] = [];
  for (const [key, list, noun] of LINKS) {
    const known = new Set([...settings[list], ...others[list]].map(({ name }) => name));
    for (const [index, policy] of settings.policies.entries())
      for (const name of namesIn(policy, key).filter((each) => !known.has(each))) {
        const meant = closestName(name, [...known]);
        const advice = meant ? `Did you mean "${meant}"?` : `Add it to "${list}", or take it out here`;
        const message = `of "${policy.name}" names the ${noun} "${name}", which the file lacks. ${advice}`;
        faults.push({ path: ['policies', index, 'config', key], message });
      }
  }
  membersFirst([...settings.policies, ...others.policies], (names) => {
    const index = settings.policies.findIndex(({ name }) => names.includes(name));
    const message = `is on a cycle of policies, "${names.join('" -> "')}". Take one out of "applyPolicies"`;
    if (index >= 0) faults.push({ path: ['policies', index], message });
  });
  if (faults.length > 0) throw configError(origin, faults);
}

/** A permission has only a resource's name, so it would come to guard any one of several that share it. */
export function checkNamesakes(settings: Settings, origin: string, others: Holdings = NOTHING): void {
  const isAmbiguous = (name: string): boolean => {
    const [inFile = [], onServer = []] = [settings, others].map(({ resources }) =>
      resources.filter((each) => each.name === name),
    );
    return inFile.length > 1 || (inFile.length === 0 && onServer.length > 1 && onServer.every(({ owner }) => owner));
  };
  const faults = settings.policies.flatMap((policy, index) =>
    namesIn(policy, 'resources')
      .filter(isAmbiguous)
      .map((name) => ({
        path: ['policies', index, 'config', 'resources'],
        message: `of "${policy.name}" names "${name}", and several owners have a resource of that name. Rename one, or keep only the one that is meant in "resources"`,
      })),
  );
  if (faults.length > 0) throw configError(origin, faults);
}
