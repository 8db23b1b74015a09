// Writes the JSON Schemas from the validators' own schemas.
import { execSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { buildFileSchemas } from './file-schemas.mjs';
import { buildSchema } from './schema-builder.mjs';

execSync('npm run --silent build', { stdio: 'inherit' });
const internals = await import('../dist/internal.js');
const schemas = { 'keycloak.schema.json': buildSchema(internals), ...buildFileSchemas(internals) };
for (const [name, schema] of Object.entries(schemas)) {
  writeFileSync(new URL(`../${name}`, import.meta.url), `${JSON.stringify(schema, undefined, 2)}\n`);
  console.log(`Wrote ${name}.`);
}
