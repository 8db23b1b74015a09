// How long a new process takes to import the package, beside Express.
import { execFileSync } from 'node:child_process';
import { median } from './support.js';

const times = { express: [], 'keycloak-enforcer': [] };
for (let round = 0; round < 21; round++)
  for (const name of Object.keys(times)) {
    const script = `const start = performance.now(); await import('${name}'); console.log(String(performance.now() - start));`;
    times[name].push(
      Number(execFileSync(process.execPath, ['--input-type=module', '-e', script], { cwd: import.meta.dirname })),
    );
  }
console.table(
  Object.entries(times).map(([name, ms]) => ({
    import: name,
    ms: Math.round(median(ms)),
    'times Express': Number((median(ms) / median(times.express)).toFixed(2)),
  })),
);
