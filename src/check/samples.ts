// Made-up paths that stand for a pattern, so that the enforcer's own matching can be asked about it.
import { foldCase, type Pattern } from '../config/pattern.ts';
import { isClosed, matches } from '../paths/pattern.ts';
import type { Reading } from '../paths/request-path.ts';

/** No pattern can spell it, so only a parameter or a wildcard matches it. */
const ANYTHING = '\x03';

/** Deeper than the templates of any real application. */
const DEEP: readonly string[] = Array(16).fill(ANYTHING);

function toReading(values: readonly string[]): Reading {
  return { id: JSON.stringify(values), values, keys: values.map(foldCase), asciiCaseOnly: false };
}

function textAt(patterns: readonly Pattern[], position: number): string {
  const segments = patterns.flatMap(({ segments }) => segments[position] ?? []);
  for (const segment of segments) if (!segment.names) return segment.text;
  const texts = segments.map((segment) => (segment.names ? segment.texts : []));
  const longest = (each: (string | undefined)[]): string =>
    each.reduce<string>((a, b = '') => (b.length > a.length ? b : a), '');
  const start = longest(texts.map((each) => each[0]));
  const end = longest(texts.map((each) => each.slice(1).at(-1)));
  return [start, ...new Set(texts.map((each) => each.slice(1, -1).join(ANYTHING)).filter(Boolean)), end].join(ANYTHING);
}

/** The least particular path that both patterns would match, if there is any. */
export function sampleOf(a: Pattern, b: Pattern = a): Reading {
  const closed = [a, b].find(isClosed);
  const length = closed?.segments.length ?? Math.max(a.segments.length, b.segments.length);
  const values = Array.from({ length }, (_, position) => textAt([a, b], position));
  if (!closed) values.push(...DEEP);
  if (values.at(-1)?.endsWith(ANYTHING))
    values[values.length - 1] += a.extension.length > b.extension.length ? a.extension : b.extension;
  return toReading(values);
}

/** A path that both patterns match, if there is one. */
export function overlapOf(a: Pattern, b: Pattern): Reading | undefined {
  const clash = a.segments.some((segment, position) => {
    const other = b.segments[position];
    return other !== undefined && !segment.names && !other.names && segment.key !== other.key;
  });
  if (clash) return undefined;
  const sample = sampleOf(a, b);
  return matches(a, sample) && matches(b, sample) ? sample : undefined;
}

export function contains(outer: Pattern, inner: Pattern): boolean {
  return matches(outer, sampleOf(inner));
}

/** For messages. */
export function showSample({ values }: Reading): string {
  return `/${values.join('/')}`.replace(`/${DEEP.join('/')}`, '/x').replaceAll(ANYTHING, 'x');
}
