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

/** A parameter takes the rest of its segment, and only the first may start inside one. Any other never matches. */
function fitsTemplate(template: string, path: string): boolean {
  const below = template.endsWith('/*');
  // A star without a slash adds nothing, and takes one character after a parameter with it.
  const [first = '', ...others] = template.replace(/\/\*$|(?<=\})[^/]\*$|\*$/, '').split(/\{[^}/]*\}/);
  const between = others.slice(0, -1);
  if (!others.every((text) => text === '' || text.startsWith('/')) || !between.every((text) => text.endsWith('/')))
    return false;
  const source = `^${[first, ...others].map(escapeRegExp).join('[^/]*')}${below ? '(?:/.*)?' : ''}$`;
  return path.length > first.length && new RegExp(source, 's').test(path);
}

/** With braces as plain text. */
function fitsPlainly(pattern: string, path: string): boolean {
  // A final star stands for any rest, and the character before it may be missing.
  if (pattern.endsWith('*')) return path.startsWith(pattern.slice(0, -1)) || path === pattern.slice(0, -2);
  const suffix = /\/\*(\..*)$/.exec(pattern)?.[1];
  // The directory of a suffix pattern counts for nothing.
  return suffix === undefined ? pattern === path : path.endsWith(suffix);
}

/** Keycloak tries the patterns in the order of a Java HashMap, which decides between those that overlap. */
function placeInMap(pattern: string, size: number): number {
  let hash = 0;
  for (let index = 0; index < pattern.length; index++) hash = (Math.imul(hash, 31) + pattern.charCodeAt(index)) | 0;
  const buckets = 2 ** Math.max(4, Math.ceil(Math.log2(size / 0.75)));
  return (hash ^ (hash >>> 16)) & (buckets - 1);
}

/** The one resource whose pattern fits best: a literal, a template, a suffix, then the longest wildcard. */
export function matchByPattern<Found extends Resource>(candidates: readonly Found[], uri: string): Found[] {
  const path = normalize(uri);
  if (path === undefined) return [];
  // Of resources with the same pattern, the last by name stands.
  const owners = new Map(
    candidates.flatMap((resource) => resource.uris.filter(Boolean).map((pattern) => [pattern, resource])),
  );
  const depth = (pattern: string): number => pattern.split('/').length;
  const parameters = (pattern: string): number => pattern.split('{').length;
  const best: { template?: string; whole?: string; suffix?: string; wildcard?: string } = {};
  for (const pattern of [...owners.keys()].sort((a, b) => placeInMap(a, owners.size) - placeInMap(b, owners.size))) {
    const { template, wildcard } = best;
    const isBetter = !template || depth(pattern) > depth(template) || parameters(pattern) < parameters(template);
    const isFilled = isBetter && pattern.includes('{') && fitsTemplate(pattern, path);
    if (isFilled) best.template = pattern;
    else if (!fitsPlainly(pattern, path)) continue;
    const isOpen = pattern.endsWith('*');
    const directory = pattern.replace(/(?:\/\*|\{).*/s, '') || '/';
    if ((isFilled && !isOpen) || directory === path) {
      best.whole = pattern;
      if (!best.template) break;
    } else if (!isOpen) best.suffix = pattern;
    else if (!wildcard || depth(pattern) > depth(wildcard)) best.wildcard = pattern;
  }
  const found = owners.get(best.whole ?? best.suffix ?? best.wildcard ?? '');
  return found ? [found] : [];
}

export function sortedByName<Named extends { readonly name: string }>(items: readonly Named[]): Named[] {
  return items.toSorted((first, second) => Number(first.name > second.name) - Number(first.name < second.name));
}
