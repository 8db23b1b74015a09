import { readFileSync } from 'node:fs';

/** The names of the types and classes that a source file exports, through `export *` too. */
export function exportedTypes(file = new URL('../../src/index.ts', import.meta.url)) {
  const source = readFileSync(file, 'utf8');
  const listed = [...source.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, names]) => names.split(','));
  const declared = [...source.matchAll(/^export (?:interface|type|class) (\w+)/gm)].map(([, name]) => name);
  const passedOn = [...source.matchAll(/^export \* from '(.+)'/gm)].flatMap(([, path]) =>
    exportedTypes(new URL(path, file)),
  );
  const names = [...listed.map((name) => name.trim().split(' ').at(-1)), ...declared, ...passedOn];
  return [...new Set(names.filter((name) => /^[A-Z]/.test(name)))].sort();
}
