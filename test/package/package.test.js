// The package as its users get it: packed, from git or from a clone, and installed outside the checkout.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { httpSchema } from '../../src/claims/http-call.ts';
import { exportedTypes } from '../support/exported-types.js';
import { PAGES, ROOT } from '../support/manual.js';
import { NPM_FLAGS, pack, run, temporaryFolder } from './support.js';

const folder = temporaryFolder();
const tool = (name) => `${ROOT}node_modules/.bin/${name}`;
let tarball;

async function install(name, spec) {
  const project = join(folder, name);
  cpSync(`${ROOT}test/package/consumer`, project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await run(project, 'npm', 'install', '--omit=dev', ...NPM_FLAGS, spec);
  return project;
}

/** What a fresh clone would hold if the files were committed as they are now. */
async function clone(name) {
  const copy = join(folder, name);
  const files = await run(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\n').filter((each) => existsSync(ROOT + each))) {
    mkdirSync(dirname(join(copy, file)), { recursive: true });
    cpSync(ROOT + file, join(copy, file));
  }
  return copy;
}

async function repository() {
  const copy = await clone('repository');
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  await run(copy, 'git', 'init', '--quiet');
  await run(copy, 'git', 'add', '.');
  await run(copy, 'git', ...author, 'commit', '--quiet', '--message=Snapshot');
  return `git+file://${copy}`;
}

/** Checks the libraries too, with no types at hand but Node's. */
function compile(project, files, options) {
  const compilerOptions = {
    module: 'nodenext',
    strict: true,
    resolveJsonModule: true,
    types: ['node'],
    typeRoots: [`${ROOT}node_modules/@types`],
    ...options,
  };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  return run(project, tool('tsc'));
}

beforeAll(async () => {
  tarball = await pack(folder);
});

test('publint finds nothing', async () => {
  expect(await run(folder, tool('publint'), '--strict', tarball)).toContain('All good');
});

test('the types are right for every way of importing that Node has', async () => {
  expect(await run(ROOT, tool('attw'), tarball)).toContain('No problems found');
});

describe.each([
  ['packed', () => tarball],
  ['from git', repository],
])('%s', (name, spec) => {
  let project;
  beforeAll(async () => {
    project = await install(name.replace(' ', '-'), await spec());
  });

  test('it brings its dependencies alone, and none has an install script', () => {
    const { packages } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8'));
    const installed = Object.entries(packages).filter(([path]) => path !== '');
    expect(installed.map(([path]) => path.replace('node_modules/', '')).sort()).toEqual([
      '@fastify/busboy',
      'cookie',
      'jose',
      'jsonc-parser',
      'jsonpointer',
      'keycloak-enforcer',
      'lru-cache',
      'oauth4webapi',
      'openid-client',
      'path-to-regexp',
      're2js',
      'undici',
      'zod',
    ]);
    expect(installed.filter(([, { hasInstallScript }]) => hasInstallScript)).toEqual([]);
    expect(readdirSync(join(project, 'node_modules/keycloak-enforcer'))).not.toContain('test');
  });

  test.each(['esm.mjs', 'commonjs.cjs'])('%s enforces, and the process ends by itself', async (file) => {
    expect(await run(project, process.execPath, file)).toBe('200 403 401');
  });

  test('TypeScript compiles against it, libraries checked, and enforces', async () => {
    await compile(project, ['typed-esm.mts', 'typed-commonjs.cts']);
    for (const file of ['typed-esm.mjs', 'typed-commonjs.cjs'])
      expect(await run(project, process.execPath, file)).toBe('200 403 401');
  });

  test('it holds the manual', () => {
    expect(PAGES.filter((page) => !existsSync(join(project, 'node_modules/keycloak-enforcer', page)))).toEqual([]);
  });

  test('a configuration compiles in every form, but not with a misspelt key', async () => {
    const http = JSON.stringify(Object.fromEntries(Object.keys(httpSchema.shape).map((key) => [key, null])));
    const source = `import { enforcer } from 'keycloak-enforcer'; enforcer({ config: { 'claim-information-point': { http: ${http} } } });`;
    writeFileSync(join(project, 'http-keys.mts'), source);
    expect(await compile(project, ['configurations.mts', 'http-keys.mts'])).toBe('');
  });

  test('the command runs', async () => {
    expect(await run(project, join(project, 'node_modules/.bin/keycloak-enforcer'), '--help')).toContain('explain');
  });
});

test('each entry for a host is typed for it, by import and by require', async () => {
  const project = await install('with-hosts', tarball);
  for (const name of ['fastify', 'hono', '@types'])
    symlinkSync(`${ROOT}node_modules/${name}`, join(project, 'node_modules', name));
  for (const file of ['hosts.mts', 'hosts.cts']) {
    cpSync(join(project, 'hosts.ts'), join(project, file));
    // @types/koa does not pass a check of its own.
    expect(await compile(project, [file], { skipLibCheck: true })).toBe('');
  }
});

test.each(['dev-server/testing', 'store/redis', 'fastify', 'koa', 'hono', 'fetch'])(
  'require() gets every type of src/%s.ts',
  (entry) => {
    const typesOf = (file) => exportedTypes(pathToFileURL(ROOT + file));
    expect(typesOf(`commonjs/${basename(entry)}.d.cts`)).toEqual(typesOf(`src/${entry}.ts`));
  },
);

test('the path of a fresh clone installs, and enforces', { timeout: 180_000 }, async () => {
  const project = await install('from-clone', await clone('clone'));
  expect(await run(project, process.execPath, 'esm.mjs')).toBe('200 403 401');
  expect(await run(project, join(project, 'node_modules/.bin/keycloak-enforcer'), '--help')).toContain('explain');
});

test('require() gives the class, with every named export as a static', async () => {
  const script = `const Keycloak = require('keycloak-enforcer');
    import('keycloak-enforcer').then(({ 'module.exports': _, ...named }) => console.log(String(Object.keys(named).filter((name) => Keycloak[name] === named[name]).length), Object.keys(named).join(' ')));`;
  const [mirrored, ...names] = (await run(ROOT, process.execPath, '-e', script)).split(' ');
  expect(names).toEqual([
    'ConfigError',
    'EnforcerError',
    'Keycloak',
    'KeycloakError',
    'checkConfig',
    'compilePlaceholders',
    'default',
    'enforcer',
  ]);
  expect(Number(mirrored)).toBe(names.length);
});

test.each([
  ['keycloak-enforcer', 'enforcer'],
  ['keycloak-enforcer/testing', 'startDevServer'],
  ['keycloak-enforcer/redis', 'redisStore'],
])('the file that require() resolves %s to can be imported by name', async (entry, name) => {
  const script = `import(url.pathToFileURL(require.resolve('${entry}'))).then(({ ${name} }) => console.log(typeof ${name}))`;
  expect(await run(ROOT, process.execPath, '-e', script)).toBe('function');
});

test('importing it loads neither the embedded server nor what only some applications need', async () => {
  const hook = `import { writeSync } from 'node:fs'; export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`;
  const script = `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)}); await import('keycloak-enforcer');`;
  const loaded = (await run(ROOT, process.execPath, '--input-type=module', '-e', script)).split('\n');
  // The build marks each source file in the code that it joins.
  const code = loaded
    .filter((url) => url.startsWith(`${pathToFileURL(ROOT)}dist/`))
    .map((url) => readFileSync(new URL(url), 'utf8'));
  const parts = [...loaded, ...code.join('').match(/(?<=^\/\/ )src\/.*/gm)];
  expect(parts).toContain('src/keycloak.ts');
  expect(
    parts.filter((part) =>
      /\/(dev-server|policy|cli|undici|jose|openid-client|@opentelemetry)\/|src\/(fastify|koa|hono|fetch)\.ts|store\/redis|login\/callback/.test(
        part,
      ),
    ),
  ).toEqual([]);
});
