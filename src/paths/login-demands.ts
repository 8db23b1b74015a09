import { demandsLogin, type LoginDemand } from '../config/login-demand.ts';
import type { PathRules, Route } from './path-rules.ts';

/**
 * What the entries ask of the login, or undefined for nothing. Every entry that matches counts, not only the one that
 * wins: adding a narrower rule must not weaken the login of what is below a wider one.
 */
export function loginDemandsOf(rules: PathRules, routes: readonly Route[], method: string): LoginDemand[] | undefined {
  if (!rules.demandsLogin) return undefined;
  const demands = routes
    // A strict reading matches no rule that the lenient one does not.
    .flatMap(({ reading }) => (reading ? rules.index.matchAll({ ...reading, minded: undefined }) : []))
    .flatMap(({ entries }) => entries)
    .flatMap((entry) => [
      entry,
      // Routers hand HEAD to the handler of GET.
      ...entry.methods.filter((each) => each.method === method || (each.method === 'GET' && method === 'HEAD')),
    ])
    .filter(demandsLogin);
  return demands.length > 0 ? demands : undefined;
}
