import { readAll, whenKnown } from './at-once.ts';
import type { Rendered, Template } from './placeholders.ts';
import type { EnforcerRequest, ProviderFactory } from './provider.ts';
import { claimMap, templates } from './template-schema.ts';

export const claimsSchema = claimMap(templates).describe('Claims from fixed text and placeholders.');

/** The `claims` provider. */
export const claimsProviderFactory: ProviderFactory<Record<string, Template>> = {
  name: 'claims',
  configSchema: claimsSchema,
  create(config) {
    const names = Object.keys(config);
    const compiled = Object.values(config);
    const byName = (values: Rendered[]): Record<string, Rendered> => {
      const claims: Record<string, Rendered> = {};
      for (const [index, name] of names.entries()) claims[name] = values[index];
      return claims;
    };
    const fill = (request: EnforcerRequest) => readAll(compiled, (template) => template(request));
    return { resolve: (request) => whenKnown(fill(request), byName) };
  },
};
