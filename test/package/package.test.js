// The package as its users get it: packed or from git, and installed outside the checkout.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/manual.js';

const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-'));
const tool = (name) => `${ROOT}node_modules/.bin/${name}`;
let tarball;

function run(cwd, command, ...args) {
  // npm's own variables would point a nested npm back at the checkout.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(config_local_prefix|package_|lifecycle_)/.test(name)),
  );
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, env, encoding: 'utf8', timeout: 170_000 });
  expect(status, `${command} ${args.join(' ')}\n${stdout}\n${stderr}`).toBe(0);
  return stdout.trim();
}

function install(name, spec) {
  const project = join(folder, name);
  cpSync(`${ROOT}test/package/consumer`, project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  run(project, 'npm', 'install', '--omit=dev', '--prefer-offline', spec);
  return project;
}

/** A repository of the files as they are now, committed or not. */
function repository() {
  const copy = join(folder, 'repository');
  for (const file of run(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard')
    .split('\n')
    .filter((name) => existsSync(ROOT + name))) {
    mkdirSync(dirname(join(copy, file)), { recursive: true });
    cpSync(ROOT + file, join(copy, file));
  }
  run(copy, 'git', 'init', '--quiet');
  run(copy, 'git', 'add', '.');
  run(
    copy,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '--quiet',
    '--message=Snapshot',
  );
  return `git+file://${copy}`;
}

beforeAll(() => {
  run(ROOT, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder);
  tarball = join(folder, readdirSync(folder)[0]);
});
afterAll(() => rmSync(folder, { recursive: true }));

test('publint finds nothing', () => {
  expect(run(folder, tool('publint'), '--strict', tarball)).toContain('All good');
});

test('the types are right for every way of importing that Node has', () => {
  expect(run(ROOT, tool('attw'), tarball)).toContain('No problems found');
});

describe.each([
  ['packed', () => tarball],
  ['from git', repository],
])('%s', (name, spec) => {
  let project;
  beforeAll(() => {
    project = install(name.replace(' ', '-'), spec());
  });

  test('it brings its dependencies alone, and none has an install script', () => {
    const { packages } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8'));
    const installed = Object.entries(packages).filter(([path]) => path !== '');
    expect(installed.map(([path]) => path.replace('node_modules/', '')).sort()).toEqual([
      'cookie',
      'jose',
      'jsonc-parser',
      'keycloak-enforcer',
      'lru-cache',
      'oauth4webapi',
      'openid-client',
      'undici',
      'zod',
    ]);
    expect(installed.filter(([, { hasInstallScript }]) => hasInstallScript)).toEqual([]);
    expect(readdirSync(join(project, 'node_modules/keycloak-enforcer'))).not.toContain('test');
  });

  test.each(['esm.mjs', 'commonjs.cjs'])('%s enforces, and the process ends by itself', (file) => {
    expect(run(project, process.execPath, file)).toBe('200 403 401');
  });

  test('TypeScript compiles against it, libraries checked, and enforces', () => {
    const compilerOptions = {
      module: 'nodenext',
      strict: true,
      types: ['node'],
      typeRoots: [`${ROOT}node_modules/@types`],
    };
    writeFileSync(
      join(project, 'tsconfig.json'),
      JSON.stringify({ compilerOptions, files: ['typed-esm.mts', 'typed-commonjs.cts'] }),
    );
    run(project, tool('tsc'));
    for (const file of ['typed-esm.mjs', 'typed-commonjs.cjs'])
      expect(run(project, process.execPath, file)).toBe('200 403 401');
  });

  test('the command runs', () => {
    expect(run(project, join(project, 'node_modules/.bin/keycloak-enforcer'), '--help')).toContain('explain');
  });
});

test('require() gives the class, with every named export as a static', () => {
  const script = `const Keycloak = require('keycloak-enforcer');
    import('keycloak-enforcer').then(({ 'module.exports': _, ...named }) => console.log(String(Object.keys(named).filter((name) => Keycloak[name] === named[name]).length), Object.keys(named).join(' ')));`;
  const [mirrored, ...names] = run(ROOT, process.execPath, '-e', script).split(' ');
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
])('the file that require() resolves %s to can be imported by name', (entry, name) => {
  const script = `import(url.pathToFileURL(require.resolve('${entry}'))).then(({ ${name} }) => console.log(typeof ${name}))`;
  expect(run(ROOT, process.execPath, '-e', script)).toBe('function');
});

test('importing it loads neither the embedded server nor what only some applications need', () => {
  const hook = `import { writeSync } from 'node:fs'; export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`;
  const script = `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)}); await import('keycloak-enforcer');`;
  const loaded = run(ROOT, process.execPath, '--input-type=module', '-e', script).split('\n');
  // The build marks each source file in the code that it joins.
  const code = loaded
    .filter((url) => url.startsWith(`${pathToFileURL(ROOT)}dist/`))
    .map((url) => readFileSync(new URL(url), 'utf8'));
  const parts = [...loaded, ...code.join('').match(/(?<=^\/\/ )src\/.*/gm)];
  expect(parts).toContain('src/keycloak.ts');
  expect(
    parts.filter((part) =>
      /\/(dev-server|policy|cli|undici|jose|openid-client|@opentelemetry)\/|store\/redis|login\/callback/.test(part),
    ),
  ).toEqual([]);
});
