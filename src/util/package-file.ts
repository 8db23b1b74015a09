import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

/** A file of this package, by its path from the root. The package finds itself by name, under an alias too. */
export function packageFile(path: string): URL {
  return new URL(path, pathToFileURL(createRequire(import.meta.url).resolve('keycloak-enforcer/package.json')));
}
