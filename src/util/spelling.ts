import { ConfigError } from '../errors.ts';
import { isObject } from './json.ts';

const letters = (name: string): string => name.toLowerCase().replace(/[^a-z0-9]/g, '');

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++)
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1)));
    row = next;
  }
  return row[b.length] ?? 0;
}

/** The known name that `name` is most likely a typo of. */
export function closestName(name: string, known: readonly string[]): string | undefined {
  const typed = letters(name);
  let best: string | undefined;
  let limit = typed.length > 5 ? 2 : 1;
  for (const candidate of known) {
    const distance = editDistance(typed, letters(candidate));
    if (distance > limit) continue;
    best = candidate;
    limit = distance - 1;
  }
  return best;
}

export function adviseName(name: string, known: readonly string[]): string {
  const meant = closestName(name, known);
  return meant ? `Did you mean "${meant}"?` : `Use one of: ${known.join(', ')}.`;
}

/** Throws unless `options` is an object that holds only `known` keys: a misspelt option must not weaken a guard. */
export function checkOptions(where: string, options: unknown, known: readonly string[]): void {
  if (!isObject(options)) throw new ConfigError(`${where}: the options must be an object.`);
  for (const name of Object.keys(options))
    if (!known.includes(name)) throw new ConfigError(`${where}: unknown option "${name}". ${adviseName(name, known)}`);
}

/** Programs written for keycloak-connect pass options that mean nothing, so only a likely typo is an error. */
export function checkTypos(where: string, options: object, known: readonly string[]): void {
  for (const name of Object.keys(options)) {
    const meant = known.includes(name) ? undefined : closestName(name, known);
    if (meant) throw new ConfigError(`${where}: unknown option "${name}". Did you mean "${meant}"?`);
  }
}
