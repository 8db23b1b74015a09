// Lets a fresh clone work: installs if needed, then builds.
// With --prepare it is npm's prepare script, which `npm install PATH` runs in a clone that has no node_modules.
import { execSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';

const changed = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// npm may be in the middle of an install of its own when it prepares, so then only missing tools count.
const installed = process.argv.includes('--prepare')
  ? existsSync('node_modules/rolldown')
  : changed('node_modules/.package-lock.json') >= changed('package-lock.json');

// The flags undo settings that an outer npm hands down, which are meant for the application.
const INSTALL = 'npm ci --prefix . --no-global --include=dev --include=optional --ignore-scripts --no-audit --no-fund';
try {
  if (!installed) execSync(INSTALL, { stdio: 'inherit' });
  execSync('npm run --prefix . --silent build', { stdio: 'inherit' });
} catch {
  process.exit(1);
}
