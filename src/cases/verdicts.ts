// What permissions and policies said, in the words that `test` and `explain` share.
import type { PolicyVerdict } from '../access-report.ts';
import type { Verdict } from '../policy/evaluate.ts';

const WORDS = {
  permit: 'permits',
  deny: 'denies',
  abstain: 'has no policy',
  unknown: 'cannot be evaluated here',
  error: 'fails',
};

/** Keycloak also asks a resource's permissions for other scopes, which have no say. */
export function bearingOn<Said extends { scopes: readonly string[] }>(all: readonly Said[], asked: readonly string[]) {
  return all.filter(({ scopes }) => !scopes.length || !asked.length || scopes.some((scope) => asked.includes(scope)));
}

export function permissionsOf(verdicts: readonly Verdict[]): PolicyVerdict[] {
  const all = verdicts.flatMap(({ permissions, askedScopes }) => bearingOn(permissions, askedScopes));
  return [...new Map(all.map((permission) => [JSON.stringify(permission), permission])).values()];
}

/** One line for each, with its members indented below it. */
export function verdictLines(verdicts: readonly PolicyVerdict[], depth = 0): string[] {
  return verdicts.flatMap(({ name, type, effect, reason, policies = [] }) => [
    `${'  '.repeat(depth)}${depth ? `${type} policy` : 'permission'} "${name}" ${WORDS[effect]}${reason && !policies.length ? `: ${reason}` : ''}`,
    ...verdictLines(policies, depth + 1),
  ]);
}
