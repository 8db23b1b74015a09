import type { IdentitySettings } from '../config/identity.ts';

/** The roles in a claim's value: a list, or a string of several. */
export function rolesIn(value: unknown, separator: string | undefined): string[] {
  if (Array.isArray(value)) return value.filter((role): role is string => typeof role === 'string');
  if (typeof value !== 'string') return [];
  return value
    .split(separator ?? /[\s,]+/)
    .map((role) => role.trim())
    .filter(Boolean);
}

/** Only the template is read for `$n`, never the role. */
function expand(template: string, match: RegExpExecArray): string {
  return template.replace(/\$(\d|\$)/g, (_, group: string) => (group === '$' ? '$' : (match[Number(group)] ?? '')));
}

/** The filter, then the mappings. */
export function compileRoleRules(settings: IdentitySettings): (roles: readonly string[]) => string[] {
  const filter = new RegExp(settings['role-filter'] ?? '');
  const mappings = settings['role-mappings'].map(({ pattern, replacement }) => ({
    pattern: new RegExp(pattern),
    replacement,
  }));
  const rename = (role: string): string[] => {
    const renamed = mappings.flatMap(({ pattern, replacement }) => {
      const match = pattern.exec(role);
      if (!match) return [];
      return [role.slice(0, match.index) + expand(replacement, match) + role.slice(match.index + match[0].length)];
    });
    return renamed.length ? renamed : [role];
  };
  return (roles) => [...new Set(roles.filter((role) => filter.test(role)).flatMap(rename))];
}
