// Writes keycloak.schema.json from the validator's own schemas.
import { execSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { buildSchema } from './schema-builder.mjs';

execSync('npm run --silent build', { stdio: 'inherit' });
const schema = buildSchema(await import('../dist/internal.js'));
writeFileSync(new URL('../keycloak.schema.json', import.meta.url), `${JSON.stringify(schema, undefined, 2)}\n`);
console.log('Wrote keycloak.schema.json.');
