// Keycloak's lookup of resources by URI, with its flaws: the enforcer must be safe against them, and so must tests.
import { posix } from 'node:path';
import type { Resource } from '../../policy/model.ts';

/** Why Keycloak would refuse to save the URI, if it would. */
export function uriProblem(uri: string): string | undefined {
  if (/[{}]/.test(uri.replace(/\{[^{}/]+\}/g, ''))) return 'its braces do not each enclose a parameter name';
  if (uri.replace(/\/\*(?:\.[^*/]+)?$/, '').includes('*'))
    return "wildcard '*' is only supported as trailing '/*' or as a suffix pattern '/*.ext'";
  return undefined;
}

export function hasUri({ uris }: Resource, uri: string): boolean {
  return uris.some((own) => own.toLowerCase() === uri.toLowerCase());
}

function normalize(uri: string): string | undefined {
  const plain = uri.replace(/;[^/]*/g, '');
  // What java.net.URI cannot parse.
  if (/[\s"<>\\^`|\p{Cc}]|%(?![\da-f]{2})/iu.test(plain)) return undefined;
  const path = plain.replace(/[?#].*/s, '');
  if (/[[\]]/.test(path)) return undefined;
  const bytes = (escapes: string): string => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString();
  // A `..` that would climb above the root stays.
  const folded = path.startsWith('/') ? `/${posix.normalize(`.${path}`).replace(/^\.(?:\/|$)/, '')}` : path;
  return folded
    .replace(/(?:%[\da-f]{2})+/gi, bytes)
    .replace(/\/{2,}/g, '/')
    .replace(/(?<=.)\/$/, '');
}

const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** How well a pattern fits a path, to be compared from the left. Undefined if it does not fit. */
function rank(pattern: string, path: string): number[] | undefined {
  if (pattern === path) return [5];
  // For its own directory, a wildcard beats a template.
  if (pattern === `${path}/*`) return [4];
  const depth = pattern.split('/').length;
  const suffix = /\/\*(\..*)$/.exec(pattern)?.[1];
  // The directory of a suffix pattern counts for nothing.
  if (suffix !== undefined) return path.endsWith(suffix) ? [2] : undefined;
  const wildcard = pattern.endsWith('/*');
  const literals = (wildcard ? pattern.slice(0, -2) : pattern).split(/\{[^}]*\}/);
  const source = `^${literals.map(escapeRegExp).join('[^/]+')}${wildcard ? '(?:/.*)?' : ''}$`;
  if (!new RegExp(source, 's').test(path)) return undefined;
  return [wildcard ? 1 : 3, depth, -literals.length];
}

function compareRanks(first: readonly number[], second: readonly number[]): number {
  return first.map((value, position) => value - (second[position] ?? 0)).find((difference) => difference !== 0) ?? 0;
}

/** The one resource whose pattern fits best: a literal, a template, a suffix, then the longest wildcard. */
export function matchByPattern<Found extends Resource>(candidates: readonly Found[], uri: string): Found[] {
  const path = normalize(uri);
  if (path === undefined) return [];
  let best: { resource: Found; rank: number[] } | undefined;
  for (const resource of candidates) {
    for (const pattern of resource.uris) {
      const fit = rank(pattern, path);
      // Of resources with the same pattern, the last by name stands.
      if (fit && (!best || compareRanks(fit, best.rank) >= 0)) best = { resource, rank: fit };
    }
  }
  return best ? [best.resource] : [];
}

export function sortedByName<Named extends { readonly name: string }>(items: readonly Named[]): Named[] {
  return items.toSorted((first, second) => Number(first.name > second.name) - Number(first.name < second.name));
}
