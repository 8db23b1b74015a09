// The packed package in test runners, bundlers and other runtimes, each with its default settings.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { ROOT } from '../support/manual.js';
import { startRedis } from '../support/redis.js';
import { manifest, NPM_FLAGS, pack, run, temporaryFolder } from './support.js';

const [project, bare] = [temporaryFolder(), temporaryFolder()];
const tool = (name) => join(project, 'node_modules/.bin', name);
const load = createRequire(join(project, 'package.json'));
const TOUR = JSON.parse(readFileSync(new URL('toolchains/tour.json', import.meta.url), 'utf8'));
const toured = async (...command) => JSON.parse(await run(...command));

/** One export of each entry that has no default one. */
const NAMED = {
  testing: 'startDevServer',
  redis: 'redisStore',
  fastify: 'enforcer',
  koa: 'enforcer',
  hono: 'enforcer',
  fetch: 'enforcer',
};

/** Two modules that give one value of every entry: one by `import`, one by `require`. */
function writeEntries() {
  const deep = ['middleware', 'stores'].flatMap((folder) =>
    readdirSync(ROOT + folder, { recursive: true })
      .filter((file) => file.endsWith('.js'))
      .flatMap((file) => [`./${folder}/${file}`, `./${folder}/${file.slice(0, -3)}`]),
  );
  const entries = [...Object.keys(manifest.exports).filter((key) => !/\*|\.json$/.test(key)), ...deep].map(
    (key, index) => ({ id: `keycloak-enforcer${key.slice(1)}`, name: NAMED[key.slice(2)], local: `entry${index}` }),
  );
  const each = (line) => entries.map(line).join('\n');
  const imports = each(({ id, name = 'default', local }) => `import { ${name} as ${local} } from '${id}';`);
  const imported = each(({ id, local }) => `'${id}': ${local},`);
  const required = each(({ id, name }) => `'${id}': require('${id}')${name ? `.${name}` : ''},`);
  writeFileSync(join(project, 'entries.mjs'), `${imports}\nexport default { ${imported} };`);
  writeFileSync(join(project, 'entries.cjs'), `module.exports = { ${required} };`);
}

beforeAll(async () => {
  cpSync(`${ROOT}test/package/toolchains`, project, { recursive: true });
  cpSync(`${ROOT}test/package/consumer/keycloak.json`, join(project, 'keycloak.json'));
  cpSync(`${ROOT}examples/acme-realm.json`, join(project, 'realm.json'));
  for (const file of ['keycloak.json', 'realm.json', 'region.mjs', 'risk.cjs'])
    cpSync(join(project, file), join(bare, file));
  writeEntries();
  const [tarball] = await Promise.all([pack(project), run(project, 'npm', 'ci', ...NPM_FLAGS)]);
  await run(project, 'npm', 'install', ...NPM_FLAGS, tarball, `keycloak-connect@file:${tarball}`);
});

test('Jest', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.close());
  vi.stubEnv('REDIS_URL', `redis://127.0.0.1:${redis.port}`);
  cpSync(join(project, 'jest.spec.cjs'), join(project, 'jest.test.js'));
  await expect(run(project, tool('jest'), 'jest.test.js')).resolves.toBe('');
});

test.each([
  ['imports.mjs', 'cjs', true],
  ['imports.mjs', 'esm', false],
  ['requires.cjs', 'cjs', false],
  ['requires.cjs', 'esm', true],
])('esbuild bundles %s as %s, minified: %s, to run without node_modules', async (entry, format, minify) => {
  const outfile = join(bare, `esbuild.${format === 'esm' ? 'mjs' : 'cjs'}`);
  const options = { entryPoints: [join(project, entry)], bundle: true, platform: 'node', format, minify, outfile };
  expect((await load('esbuild').build(options)).warnings).toEqual([]);
  expect(await toured(bare, process.execPath, outfile)).toEqual(TOUR);
});

test('webpack bundles it without a warning, to run without node_modules', async () => {
  const stats = await promisify(load('webpack'))({
    mode: 'production',
    // Minifying takes most of the time, and esbuild's test covers it.
    optimization: { minimize: false },
    target: 'node',
    context: project,
    entry: './imports.mjs',
    output: { path: join(bare, 'webpack') },
  });
  expect(stats.toString('errors-warnings')).toBe('webpack compiled successfully');
  expect(await toured(bare, process.execPath, 'webpack/main.js')).toEqual(TOUR);
});

test.each([
  ['Node', () => [process.execPath, 'imports.mjs']],
  ['Node without require(esm)', () => [process.execPath, '--no-experimental-require-module', 'requires.cjs']],
  ['Bun', () => [tool('bun'), '--no-install', 'imports.mjs']],
  ['Deno', () => [tool('deno'), 'run', '--allow-all', '--no-lock', 'imports.mjs']],
])('%s runs it', async (_name, command) => {
  vi.stubEnv('DO_NOT_TRACK', '1');
  vi.stubEnv('DENO_NO_UPDATE_CHECK', '1');
  expect(await toured(project, ...command())).toEqual(TOUR);
});

test.each([
  // Bun resolves dot segments before its `fetch` sees them, and after its `routes` have matched them.
  ['Bun', () => [tool('bun'), '--no-install'], { dots: '200 /health', routes: ['500', '403', '200 /orders/7'] }],
  ['Deno', () => [tool('deno'), 'run', '--allow-all', '--no-lock'], { dots: '400' }],
])("the entry for fetch handlers guards %s's own server", async (_name, command, expected) => {
  vi.stubEnv('DO_NOT_TRACK', '1');
  vi.stubEnv('DENO_NO_UPDATE_CHECK', '1');
  expect(await toured(project, ...command(), 'serves.mjs')).toEqual({
    admin: '403',
    bodies: ['200 /downloads 127.0.0.1 {"country":"DE"}', '403'],
    ...expected,
  });
});
