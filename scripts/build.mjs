// Joins the source into few files, unminified, because Node takes about a millisecond for each module that it imports.
// tsc checks the source and writes the declarations. "exports" and "imports" in package.json say who gets which build.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { build } from 'rolldown';

const read = (file) => readFileSync(file, 'utf8');
const { dependencies, imports } = JSON.parse(read('package.json'));

const entries = (...names) => Object.fromEntries(names.map((name) => [name, `src/${name}.ts`]));
const LIBRARY = {
  ...entries('index', 'dev-server/testing', 'store/redis', 'compat/uuid', 'fastify', 'koa', 'hono', 'fetch'),
  'compat/deep': 'src/deep-imports.ts',
};

/** Dependencies that Jest cannot load, since they are ES modules alone. */
const ESM_ONLY = ['jose', 'openid-client', 'oauth4webapi', 'path-to-regexp'];

/**
 * Dependencies that get a copy as one ES module. CommonJS breaks in a bundle that is an ES module, jsonc-parser's UMD
 * in any bundle, and Bun puts a stub in undici's place.
 */
const VENDORED = Object.keys(imports)
  .filter((name) => name.startsWith('#vendor/'))
  .map((name) => name.slice('#vendor/'.length));

const packageOf = (id) => /^(@[^/]+\/)?[^/]*/.exec(id)[0];
const isDependency = (id) => packageOf(id) in dependencies;

/** A bundle has no files beside it, so the example realm goes into the code. */
const exampleRealm = {
  name: 'example-realm',
  transform: {
    filter: { code: "packageFile('examples/acme-realm.json')" },
    handler: (code) =>
      code.replace("packageFile('examples/acme-realm.json')", () => `(${read('examples/acme-realm.json')})`),
  },
};

const esModules = () =>
  build({
    input: { ...LIBRARY, ...entries('cli/main', 'internal') },
    platform: 'node',
    external: isDependency,
    plugins: [exampleRealm],
    output: {
      dir: 'dist',
      chunkFileNames: 'parts/[name].js',
      paths: Object.fromEntries(VENDORED.map((name) => [name, `#vendor/${name}`])),
    },
  });

const vendored = (name) =>
  build({
    input: 'vendored',
    platform: 'node',
    resolve: { mainFields: ['module', 'main'] },
    transform: { define: { __filename: 'undefined' } },
    plugins: [
      {
        name: 'named-exports',
        resolveId: (id) => (id === 'vendored' ? id : undefined),
        async load(id) {
          if (id !== 'vendored') return undefined;
          const names = Object.keys(await import(name)).filter((key) => /^(?!default$|__)\w+$/.test(key));
          return `export { ${names.join(', ')} } from '${name}';`;
        },
      },
    ],
    output: {
      file: `dist/vendor/${name}.js`,
      // Only Node's own modules are left to require, and a bundler cannot see this way of getting them.
      polyfillRequire: false,
      intro: 'const require = (name) => process.getBuiltinModule(name);',
      comments: { jsdoc: false },
    },
  });

/** For loaders that have no ES modules, such as Jest's. NAME.commonjs.ts takes the place of NAME.ts. */
const commonJs = () =>
  build({
    input: LIBRARY,
    platform: 'node',
    external: (id) => isDependency(id) && !ESM_ONLY.includes(packageOf(id)),
    plugins: [exampleRealm],
    resolve: { extensionAlias: { '.ts': ['.commonjs.ts', '.ts'] } },
    output: {
      dir: 'dist/commonjs',
      format: 'cjs',
      exports: 'named',
      strict: true,
      entryFileNames: '[name].cjs',
      chunkFileNames: 'parts/[name].cjs',
      dynamicImportInCjs: false,
      comments: { jsdoc: false },
    },
  });

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** Each of keycloak-connect's deep imports is one export, which `require` must give bare. */
function writeDeepImports(folder) {
  for (const file of readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'))) {
    const [, name] = /(\w+) as default/.exec(read(`${folder}/${file}`));
    write(
      `dist/require/${folder}/${file.replace(/js$/, 'cjs')}`,
      `module.exports = require('#dist/compat/deep').${name};\n`,
    );
  }
}

function licenceOf(name) {
  const file = readdirSync(`node_modules/${name}`).find((each) => /^licen[cs]e/i.test(each));
  return `# ${name}\n\n${read(`node_modules/${name}/${file}`)}`;
}

await Promise.all([esModules(), commonJs(), ...VENDORED.map(vendored)]);
for (const folder of ['middleware', 'stores']) writeDeepImports(folder);
write('dist/LICENSES.md', [...ESM_ONLY, ...VENDORED].map(licenceOf).join('\n'));
