// `npm run bench` runs the comparison; `npm run bench -- NAME [FLAGS]` runs bench/NAME.js.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const NEED_KEYCLOAK = ['throughput', 'start', 'tenants', 'recovery', 'invalidation', 'filter'];
const STAND_ALONE = ['matching', 'memory', 'import', 'dev-server', 'policies'];
const file = (path) => fileURLToPath(new URL(path, import.meta.url));

const args = process.argv.slice(2);
const name = args[0] === undefined || args[0].startsWith('-') ? 'throughput' : args.shift();
if (![...NEED_KEYCLOAK, ...STAND_ALONE].includes(name)) {
  console.error(`There is no benchmark "${name}". Use one of: ${[...NEED_KEYCLOAK, ...STAND_ALONE].join(', ')}.`);
  process.exit(2);
}
const wrapper = NEED_KEYCLOAK.includes(name) ? [file('../scripts/keycloak.mjs'), process.execPath] : [];
const { status } = spawnSync(process.execPath, [...wrapper, '--expose-gc', file(`${name}.js`), ...args], {
  stdio: 'inherit',
});
process.exit(status ?? 1);
