import { demandsLogin, type LoginDemand } from '../config/login-demand.ts';
import type { PathRules, Route } from './path-rules.ts';
import type { Rule } from './rule.ts';

/** The method's own, and then the entries'. Routers hand HEAD to the handler of GET. */
function layersOf({ entries }: Rule, method: string): (readonly LoginDemand[])[] {
  const applies = (listed: string): boolean => listed === method || (listed === 'GET' && method === 'HEAD');
  return [entries.flatMap(({ methods }) => methods.filter((each) => applies(each.method))), entries];
}

/** Levels have no order, so the narrowest place that names some decides. Of the ages, the shortest will. */
function demandsIn(layers: readonly (readonly LoginDemand[])[]): LoginDemand[] {
  const withLevels = layers.find((layer) => layer.some((demand) => demand['acr-values']));
  return layers.flatMap((layer) =>
    layer === withLevels ? layer : layer.map((each) => ({ 'max-age': each['max-age'] })),
  );
}

/**
 * What the entries ask of the login, or undefined for nothing. Wider entries count too: adding a narrower rule that is
 * silent on the login must not weaken it.
 */
export function loginDemandsOf(rules: PathRules, routes: readonly Route[], method: string): LoginDemand[] | undefined {
  if (!rules.demandsLogin) return undefined;
  const demands = routes
    .flatMap(({ reading }) =>
      reading ? demandsIn(rules.matching(reading).flatMap((rule) => layersOf(rule, method))) : [],
    )
    .filter(demandsLogin);
  return demands.length > 0 ? demands : undefined;
}
