// Made-up paths that stand for a pattern, so that the enforcer's own matching can be asked about it.
import { foldCase, type Pattern } from '../paths/pattern.ts';
import { PatternIndex } from '../paths/pattern-index.ts';
import type { Reading } from '../paths/request-path.ts';

/** No pattern can spell it, so only a parameter or a wildcard matches it. */
const ANYTHING = '\x03';

/** Deeper than the templates of any real application. */
const DEEP: readonly string[] = Array(16).fill(ANYTHING);

const isOpen = ({ kind }: Pattern): boolean => kind === 'suffix' || kind === 'wildcard';

function toReading(values: readonly string[]): Reading {
  return { values, keys: values.map(foldCase), asciiCaseOnly: false };
}

function textAt({ segments }: Pattern, position: number): string | undefined {
  const segment = segments[position];
  return segment && 'text' in segment ? segment.text : undefined;
}

/** The least particular path that both patterns would match, if there is any. */
export function sampleOf(a: Pattern, b: Pattern = a): Reading {
  const closed = [a, b].find((pattern) => !isOpen(pattern));
  const length = closed?.segments.length ?? Math.max(a.segments.length, b.segments.length);
  const values = Array.from({ length }, (_, position) => textAt(a, position) ?? textAt(b, position) ?? ANYTHING);
  if (!closed) values.push(...DEEP);
  if (values.at(-1) === ANYTHING)
    values[values.length - 1] += a.extension.length > b.extension.length ? a.extension : b.extension;
  return toReading(values);
}

function matches(pattern: Pattern, reading: Reading): boolean {
  const index = new PatternIndex();
  index.add({ pattern });
  return index.match(reading).length > 0;
}

/** A path that both patterns match, if there is one. */
export function overlapOf(a: Pattern, b: Pattern): Reading | undefined {
  const clash = a.segments.some((segment, position) => {
    const other = b.segments[position];
    return other !== undefined && 'key' in segment && 'key' in other && segment.key !== other.key;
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
