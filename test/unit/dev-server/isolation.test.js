import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const SOURCE = new URL('../../../src/', import.meta.url);

/** Every source file that `entry` imports, directly or not, as a path below src/. */
function reachedFrom(entry, imports = /(?:from |import\(?\s?)'(\.[^']+\.ts)'/g) {
  const files = new Set([new URL(entry, SOURCE).href]);
  for (const file of files)
    for (const [, path] of readFileSync(new URL(file), 'utf8').matchAll(imports)) files.add(new URL(path, file).href);
  return [...files].map((file) => file.slice(SOURCE.href.length));
}

test('the main entry does not load the embedded server, nor the test kit the main entry before its first table', () => {
  const main = reachedFrom('index.ts');
  const kit = reachedFrom('dev-server/testing.ts', /(?:from |import )'(\.[^']+\.ts)'/g);
  expect([main.includes('keycloak.ts'), kit.includes('policy/evaluate.ts')]).toEqual([true, true]);
  expect(main.filter((file) => file.startsWith('dev-server/'))).toEqual([]);
  expect(kit).not.toContain('keycloak.ts');
});
