// Joins the source into few files, unminified, because Node takes about a millisecond for each module that it imports.
// tsc checks the source and writes the declarations.
import { readFileSync } from 'node:fs';
import { build } from 'rolldown';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const ENTRIES = ['index', 'dev-server/testing', 'store/redis', 'cli/main', 'compat/uuid', 'internal'];

await build({
  input: {
    ...Object.fromEntries(ENTRIES.map((name) => [name, `src/${name}.ts`])),
    'compat/deep': 'src/deep-imports.ts',
  },
  platform: 'node',
  external: (id) => id.split('/')[0] in dependencies,
  output: { dir: 'dist', chunkFileNames: 'parts/[name].js' },
});
