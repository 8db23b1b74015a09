import fc from 'fast-check';
import { expect, test } from 'vitest';
import { guessPatterns } from '../../../src/paths/guess.ts';
import { down, plannerFor, resource } from './planner-support.js';

const SEED = 20_261_221;
const segments = (...choices) => fc.array(fc.constantFrom(...choices), { minLength: 1, maxLength: 3 });
const pattern = fc
  .tuple(segments('a', 'a', 'b', '{}', '{}'), fc.constantFrom('', '/*'), fc.nat(9))
  .map(([parts, end, dice]) =>
    dice ? parts.map((part, n) => `/${part.replace('{}', `{p${n}}`)}`).join('') + end : '/*',
  );
const shapeOf = (source) => source.replace(/\{\w+\}/g, '{}');
const mode = fc.constantFrom(undefined, undefined, 'PERMISSIVE', 'DISABLED');

const world = fc.record({
  lazy: fc.boolean(),
  global: fc.constantFrom('ENFORCING', 'PERMISSIVE'),
  entries: fc.uniqueArray(fc.record({ path: pattern, name: fc.constantFrom(undefined, 'N', 'N', 'Gone'), mode }), {
    maxLength: 3,
    selector: ({ path }) => shapeOf(path),
  }),
  uris: fc.array(pattern, { minLength: 1, maxLength: 10, size: 'max' }),
  path: segments('a', 'a', 'b').map((parts) => `/${parts.join('/')}`),
});

function start({ lazy, global, entries, uris }, more = []) {
  const paths = entries.map(({ path, name, mode }) => ({ path, name, 'enforcement-mode': mode }));
  const settings = { 'lazy-load-paths': lazy, 'enforcement-mode': global, paths, 'path-cache': { lifespan: -1 } };
  return plannerFor(settings, [...more, resource('N', []), ...uris.map((uri, n) => resource(`R${n}`, [uri]))]);
}

/** docs/paths.md, sentence by sentence. */
function reference({ lazy, global, entries, uris, path }) {
  const parts = (source) => shapeOf(source).replace(/\/\*$/, '').split('/').slice(1);
  const isOpen = (source) => source.endsWith('*');
  const isExact = (source) => !/[{*]/.test(source);
  const covers = (source) =>
    new RegExp(`^${shapeOf(source).replaceAll('{}', '\\w+').replace('/*', '(/.*)?')}$`).test(path);
  const score = (source) => {
    const fixed = parts(source).map((part) => Number(part !== '{}'));
    return [Number(!isOpen(source)), fixed.length, fixed.filter(Boolean).length, ...fixed].join('');
  };
  const best = (sources) => sources.filter(covers).sort((a, b) => score(b).localeCompare(score(a)))[0];
  const having = (source) => uris.flatMap((uri, n) => (source && shapeOf(uri) === shapeOf(source) ? `R${n}` : []));
  const reach = (source) => (source ? parts(source).lastIndexOf('{}') + 1 : 0);

  const urisAreRules = lazy || entries.every(({ mode }) => mode === 'DISABLED');
  const entry = entries.find((each) => each.path === best(entries.map((other) => other.path)));
  const isPublic = entry?.mode === 'DISABLED';
  const nothing = (entry ? entry.mode : global) === 'PERMISSIVE' ? 'permissive' : 'unmapped';
  if (!entry && !urisAreRules) return nothing;
  const hasDirectory = entry && parts(entry.path).length > 0 && reach(entry.path) === 0;
  if (isPublic && (!urisAreRules || isExact(entry.path) || (lazy && hasDirectory))) return 'public';
  if (entry?.name === 'Gone' && !isPublic) return 'resource-not-found';

  const server = best(uris.filter((uri) => !isExact(uri)));
  const yields = urisAreRules ? !entry || !isExact(entry.path) : reach(entry.path) > 0;
  const narrower = yields && server && (!entry || score(server) > score(entry.path));
  const hasOwn = entry && (entry.name || (!isExact(entry.path) && having(entry.path).length > 0));
  const byServer = !hasOwn && !isPublic;
  const upTo = (length) => `/${parts(path).slice(0, length).join('/')}`;
  if ((yields || byServer) && having(path).length) return having(path).sort();
  const reaches = (source) => (source ? parts(source).flatMap((part, at) => (part === '{}' ? at + 1 : [])) : []);
  const lengths = yields || byServer ? [...reaches(entry?.path), ...reaches((narrower || byServer) && server)] : [];
  const instance = Math.max(0, ...lengths.filter((length) => length && having(upTo(length)).length));
  const replaced = (source) =>
    instance > 0 &&
    isOpen(source) &&
    (parts(source).length < instance || (parts(source).length === instance && reach(source) === instance));

  const needs = instance ? having(upTo(instance)) : [];
  if ((narrower || byServer) && server && !replaced(server)) needs.push(...having(server));
  if (hasOwn && !isPublic && !(narrower && urisAreRules) && !replaced(entry.path))
    needs.push(...(entry.name ? [entry.name] : having(entry.path)));
  const deciding = narrower ? server : yields && entry?.path;
  const crosses = (uri) => !isExact(uri) && reaches(deciding).some((length) => /\w/.test(parts(uri)[length - 1] ?? ''));
  needs.push(...having(best(uris.filter(crosses))));
  return needs.length ? [...new Set(needs)].sort() : isPublic ? 'public' : nothing;
}

test('the ranking agrees with the manual', async () => {
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(world, async (given) => {
      const { ask } = start(given);
      // What is remembered of other paths must not leak into this one.
      for (const other of ['/c/c/c', '/a/c', '/a/a/c', '/b/c']) await ask(other);
      const found = await ask(given.path);
      expect(found).toEqual(reference(given));
      seen.add(Array.isArray(found) ? Math.min(found.length, 2) : found);
    }),
    { seed: SEED, numRuns: 1500 },
  );
  expect(seen).toEqual(new Set([1, 2, 'public', 'permissive', 'unmapped', 'resource-not-found']));
}, 60_000);

/** Whether everyone whom `after` admits was admitted by `before`. */
function admitsNoMore(before, after) {
  if (['unknown', 'unmapped', 'resource-not-found'].includes(after) || before === 'public') return true;
  if (before === 'permissive') return after !== 'public';
  return Array.isArray(before) && Array.isArray(after) && before.every((name) => after.includes(name));
}

const FILLERS = Array.from({ length: 247 }, (_, n) => resource(`Filler ${n}`, []));

/** Each gives the outcome with one input unknown. */
const faults = {
  'a call that fails'(given, pick) {
    const { server, ask } = start(given);
    server.alter = () => (server.calls.length === (pick % 8) + 1 ? down() : undefined);
    return ask(given.path);
  },
  'a page that comes short'(given, pick) {
    const { server, ask } = start(given, FILLERS);
    server.alter = ({ first }, page) => (first === String((pick % 2) * 250) ? page.slice(0, pick % 3) : undefined);
    return ask(given.path);
  },
  'a URI that is not understood'(given, pick) {
    const garble = [(uri) => uri.slice(1), (uri) => `${uri}?q`, (uri) => uri.replace(/\w(?=\/|$)|\{\w+\}/, '{x:.}')][
      pick % 3
    ];
    const uris = given.uris.map((uri, n) => (n === pick % given.uris.length ? garble(uri) : uri));
    return start({ ...given, uris }).ask(given.path);
  },
  async 'a change that cannot be read'(given, pick) {
    const { server, ask, announce } = start(given);
    const [made] = server.resources.splice(1 + (pick % given.uris.length), 1);
    await ask(given.path);
    server.resources.push(made);
    server.alter = down;
    announce(made.id, made.uris);
    return ask(given.path);
  },
};

test.each(Object.keys(faults))(
  '%s never turns a refusal into a grant',
  async (name) => {
    let guarded = 0;
    await fc.assert(
      fc.asyncProperty(world, fc.nat(1000), async (given, pick) => {
        const [before, after] = [await start(given).ask(given.path), await faults[name](given, pick)];
        expect(admitsNoMore(before, after), JSON.stringify({ before, after })).toBe(true);
        if (Array.isArray(before)) guarded++;
      }),
      { seed: SEED, numRuns: name.includes('page') ? 150 : 700 },
    );
    expect(guarded).toBeGreaterThan(50);
  },
  60_000,
);

test('any URI can be listed, and gets a guess unless it is blank', async () => {
  const piece = fc.constantFrom(
    '/',
    '*',
    '{',
    '}',
    '{a}',
    ':',
    '.',
    '..',
    '%',
    '%0A',
    '?',
    '#',
    '\\',
    ' ',
    'a',
    '(',
    '\ud800',
  );
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: piece, maxLength: 10 }), async (uri) => {
      expect(guessPatterns(uri).length > 0).toBe(uri.trim() !== '');
      expect(await start({ entries: [], uris: [uri] }).ask('/a/a.a')).not.toBe('unknown');
    }),
    { seed: SEED, numRuns: 700 },
  );
});
