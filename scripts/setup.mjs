// Lets `npm start` and `npm test` work in a fresh clone: installs if needed, then builds.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';

const changed = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// `npm ci` builds through the prepare script.
const installed = changed('node_modules/.package-lock.json') >= changed('package-lock.json');
try {
  execSync(installed ? 'npm run --silent build' : 'npm ci --include=dev', { stdio: 'inherit' });
} catch {
  process.exit(1);
}
