import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadConfig } from '../../../src/config/config.ts';
import { PathRules } from '../../../src/paths/path-rules.ts';

const pattern = fc
  .tuple(
    fc.array(fc.constantFrom('a', 'A', 'b', 'x.css', '{}', '{}'), { maxLength: 3 }),
    fc.constantFrom('', '/', '/*', '/*.css', '/*.min.css'),
  )
  .map(
    ([segments, end]) =>
      segments.map((segment, index) => `/${segment.replace('{}', `{p${index}}`)}`).join('') + end || '/',
  );

const path = fc
  .tuple(
    fc.array(fc.constantFrom('a', 'A', 'b', 'c', 'x.css', 'X.min.CSS'), { maxLength: 4 }),
    fc.constantFrom('', '/'),
  )
  .map(([segments, end]) => segments.map((segment) => `/${segment}`).join('') + end || '/');

const normalise = (source) =>
  source
    .toLowerCase()
    .replace(/\{\w+\}/g, '{}')
    .replace(/\/$/, '');

/** Scans every pattern with a regular expression, and sorts the matches by a rank that is spelt out as text. */
function reference(sources, request) {
  const ranked = sources.map(normalise).flatMap((source) => {
    const [, directory, star, extension = ''] = /^(.*?)(\/\*(\..*)?)?$/.exec(source);
    const quote = (text) => text.replaceAll('.', '\\.');
    const tail = extension ? `/.*${quote(extension)}` : star ? '(/.*)?' : '';
    if (!new RegExp(`^${quote(directory).replaceAll('{}', '[^/]+')}${tail}$`).test(normalise(request))) return [];
    const fixed = directory
      .split('/')
      .slice(1)
      .map((segment) => Number(segment !== '{}'));
    const rank = [
      Number(!star),
      fixed.length,
      Number(extension !== ''),
      fixed.filter(Boolean).length,
      ...fixed,
      extension.length,
    ];
    return [{ source, rank: rank.join('') }];
  });
  return ranked.sort((a, b) => b.rank.localeCompare(a.rank))[0]?.source;
}

function winner(sources, request) {
  const rules = new PathRules(loadConfig({ paths: sources.map((source) => ({ path: source })) }).enforcer);
  const [route, ...others] = rules.routes('GET', request);
  expect(others).toEqual([]);
  return route.rule?.pattern.source;
}

test('the matcher agrees with a scan of the rules, in any order of entries', () => {
  const entries = fc
    .array(pattern, { minLength: 1, maxLength: 12, size: 'max' })
    .chain((list) => fc.tuple(fc.constant(list), fc.shuffledSubarray(list, { minLength: list.length })));
  let matched = 0;
  fc.assert(
    fc.property(entries, path, ([sources, shuffled], request) => {
      const found = winner(sources, request);
      expect(found && normalise(found)).toBe(reference(sources, request));
      expect(winner(shuffled, request)).toBe(found);
      if (found) matched++;
    }),
    { seed: 20_261_220, numRuns: 2000 },
  );
  expect(matched).toBeGreaterThan(700);
});

test.each([
  ['/a/b.css', ['/a/b.css', '/a/{x}', '/{x}/{y}', '/a/b.css/*', '/a/*.css', '/a/*', '/{x}/*', '/*.css', '/*']],
  ['/a/b/c', ['/{x}/b/c', '/a/{x}/{y}', '/a/b/*', '/a/{x}/*', '/{x}/b/*', '/a/*']],
])('for %s the order is %j', (request, order) => {
  expect(order.map((_, index) => winner(order.slice(index), request))).toEqual(order);
});
