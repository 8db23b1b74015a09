// Takes the place of import-module.ts in the CommonJS build, since Jest refuses `import()`.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { constants, runInThisContext } from 'node:vm';

/** Node's own `import()`, outside any test runner's sandbox. */
function importByNode(specifier: string): Promise<Record<string, unknown>> {
  const options = { importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER };
  return runInThisContext('(specifier) => import(specifier)', options)(specifier);
}

/** `require` comes first, so that a test and the enforcer share the module, mocked or compiled as it may be. */
export async function importModule(specifier: string): Promise<Record<string, unknown>> {
  if (!specifier.startsWith('file:')) return importByNode(specifier);
  try {
    const exported = createRequire(specifier)(fileURLToPath(specifier));
    return exported?.__esModule ? exported : { default: exported };
  } catch (error) {
    const { code, name } = error as NodeJS.ErrnoException;
    if (code === 'ERR_REQUIRE_ESM' || name === 'SyntaxError') return importByNode(specifier);
    throw error;
  }
}
