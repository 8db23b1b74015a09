/** Imports a module that is named at run time. The comments tell bundlers to leave the call as it is. */
export function importModule(specifier: string): Promise<Record<string, unknown>> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ specifier);
}
